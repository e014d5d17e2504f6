//! The keys `alerting_tone_choice` and `ringing_signal`.

use serde_json::Value;

use super::field::Field;
use super::read::provision;
use super::write::object;
use crate::profile::Error;
use crate::profile::tones::{RingingSignal, ToneChoice, tone_name};

pub fn read_choice(field: Field<'_>) -> Result<ToneChoice, Error> {
    field.expect_keys(&[&["name", "active"]])?;
    Ok(ToneChoice {
        name: field.optional("name", |it| it.parse(tone_name))?,
        active: field.flag("active", true)?,
    })
}

pub fn read_signal(service: Field<'_>) -> Result<RingingSignal, Error> {
    Ok(RingingSignal {
        provision: provision(service, &["outgoing", "incoming", "refuses_callers"])?,
        outgoing: service.optional("outgoing", |it| it.parse(tone_name))?,
        incoming: service.optional("incoming", |it| it.parse(tone_name))?,
        refuses_callers: service.flag("refuses_callers", false)?,
    })
}

pub fn write_choice(choice: &ToneChoice) -> Option<Value> {
    object().with("name", choice.name.as_deref()).unless("active", choice.active, true).filled()
}

pub fn write_signal(signal: &RingingSignal) -> Value {
    object()
        .with("outgoing", signal.outgoing.as_deref())
        .with("incoming", signal.incoming.as_deref())
        .unless("refuses_callers", signal.refuses_callers, false)
        .service(signal.provision)
}
