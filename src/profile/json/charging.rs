//! The key `charging`.

use serde::Deserialize;
use serde_json::Value;

use super::field::Field;
use super::write::object;
use crate::profile::{Amount, Charging, Error};

pub fn read(field: Field<'_>) -> Result<Charging, Error> {
    field.expect_keys(&[&["tariff", "spending_limit"]])?;
    let amount = |it: Field<'_>| Amount::deserialize(it.value).map_err(|error| it.error(error));
    Ok(Charging {
        tariff: field.optional("tariff", |it| it.parse(Charging::tariff_name))?,
        spending_limit: field.optional("spending_limit", amount)?,
    })
}

pub fn write(charging: &Charging) -> Option<Value> {
    object()
        .with("tariff", charging.tariff.as_deref())
        .with("spending_limit", charging.spending_limit.map(|limit| limit.to_string()))
        .filled()
}
