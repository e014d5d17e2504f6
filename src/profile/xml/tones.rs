//! The elements `alerting-tone` and `ringing-signal` of the extension document.

use smol_str::SmolStr;

use super::extension::element;
use super::node::{Element, flag};
use super::tree::Tree;
use crate::profile::tones::{RingingSignal, ToneChoice, tone_name};
use crate::profile::{Error, Provision};

pub const CHOICE: &str = "alerting-tone";
pub const SIGNAL: &str = "ringing-signal";

fn name(element: Element<'_>, attribute: &str) -> Result<Option<SmolStr>, Error> {
    element.attribute(attribute).map(|name| name.parse(tone_name)).transpose()
}

pub fn read_choice(element: Element<'_>) -> Result<ToneChoice, Error> {
    Ok(ToneChoice {
        name: name(element, "name")?,
        active: flag(element.attribute("active"), true)?,
    })
}

pub fn read_signal(element: Element<'_>) -> Result<RingingSignal, Error> {
    let is = |attribute| flag(element.attribute(attribute), false);
    Ok(RingingSignal {
        provision: Provision { authorised: is("authorised")?, active: is("active")? },
        outgoing: name(element, "outgoing")?,
        incoming: name(element, "incoming")?,
        refuses_callers: is("refuses-callers")?,
    })
}

pub fn write_choice(choice: &ToneChoice) -> Option<Tree> {
    let attributes =
        [("name", choice.name.as_deref()), ("active", (!choice.active).then_some("false"))];
    (*choice != ToneChoice::default()).then(|| element(CHOICE, &attributes))
}

pub fn write_signal(signal: &RingingSignal) -> Option<Tree> {
    let attributes = [
        ("authorised", signal.provision.authorised.then_some("true")),
        ("active", signal.provision.active.then_some("true")),
        ("outgoing", signal.outgoing.as_deref()),
        ("incoming", signal.incoming.as_deref()),
        ("refuses-callers", signal.refuses_callers.then_some("true")),
    ];
    (*signal != RingingSignal::default()).then(|| element(SIGNAL, &attributes))
}
