//! The element `charging` of the extension document.

use super::extension::element;
use super::node::Element;
use super::tree::Tree;
use crate::profile::{Amount, Charging, Error};

pub const NAME: &str = "charging";

pub fn read(element: Element<'_>) -> Result<Charging, Error> {
    let (tariff, limit) = (element.attribute("tariff"), element.attribute("spending-limit"));
    Ok(Charging {
        tariff: tariff.map(|it| it.parse(Charging::tariff_name)).transpose()?,
        spending_limit: limit.map(|it| it.parse(Amount::parse)).transpose()?,
    })
}

pub fn write(charging: &Charging) -> Option<Tree> {
    let limit = charging.spending_limit.map(|limit| limit.to_string());
    let attributes = [("tariff", charging.tariff.as_deref()), ("spending-limit", limit.as_deref())];
    (*charging != Charging::default()).then(|| element(NAME, &attributes))
}
