//! The shortcuts of alerting tones and ringing signals.

use super::{Shortcut, Switch, switch};
use crate::profile::tones::{RingingSignal, ToneChoice, Toned, tone_name};
use crate::profile::{Profile, Provision};

const REFUSE: &str = "refuse";

pub const ALERTING: Shortcut = Shortcut {
    name: "alerting_tone",
    values: "NAME|on|off|none",
    help: "What callers hear while the phone rings (CAT); with on, the standard or the chosen tone",
    get: |profile| in_force(Toned::Alerting, profile),
    set: |profile, value, _| {
        let choice = &mut profile.rare.tone_choice;
        match switch(value) {
            Ok(Switch::On) => choice.active = true,
            Ok(Switch::Off) => {}
            Ok(Switch::None) => *choice = ToneChoice::default(),
            Err(_) => *choice = ToneChoice { name: Some(tone_name(value)?), active: true },
        }
        profile.alerting_tone = Provision::both(matches!(switch(value), Ok(Switch::On) | Err(_)));
        Ok(())
    },
};

pub const OUTGOING: Shortcut = Shortcut {
    name: "ringing_signal",
    values: "NAME|on|off|none",
    help: "What the phones that this user calls ring with (CRS)",
    get: |profile| in_force(Toned::Ringing, profile),
    set: |profile, value, _| {
        let signal = &mut profile.rare.ringing_signal;
        match switch(value) {
            Ok(Switch::None) => *signal = RingingSignal::default(),
            Ok(switch) => switch.apply(&mut signal.provision),
            Err(_) => {
                (signal.outgoing, signal.provision) = (Some(tone_name(value)?), Provision::ACTIVE)
            }
        }
        Ok(())
    },
};

pub const INCOMING: Shortcut = Shortcut {
    name: "ringing_signal_incoming",
    values: "NAME|refuse|none",
    help: "What this user's own phone rings with; refuse keeps callers' signals out",
    get: |profile| {
        let signal = Some(&profile.rare.ringing_signal).filter(|it| it.provision.runs())?;
        signal.incoming.as_deref().or(signal.refuses_callers.then_some(REFUSE)).map(String::from)
    },
    set: |profile, value, _| {
        let signal = &mut profile.rare.ringing_signal;
        (signal.incoming, signal.refuses_callers) = match (value, switch(value)) {
            (_, Ok(Switch::Off | Switch::None)) => (None, false),
            (REFUSE, _) => (None, true),
            (name, _) => (Some(tone_name(name)?), false),
        };
        if signal.incoming.is_some() || signal.refuses_callers {
            signal.provision = Provision::ACTIVE;
        }
        Ok(())
    },
};

fn in_force(service: Toned, profile: &Profile) -> Option<String> {
    let name = service.chosen(profile).map_or("on", |name| name);
    service.provision(profile).runs().then(|| name.into())
}
