//! The table of codes, which is also the `[codes]` table of the settings.
//!
//! A new code is a row here. A new kind of code is also a [`Subject`], which `task` reads.

use std::time::Duration;

use serde::Deserialize;

use super::syntax::is_service_code;
use crate::profile::Toned;
use crate::profile::control::Forwarding::{self, Always, Busy, NoReply, NotReachable};
use crate::profile::control::Programme::{
    self, Incoming, IncomingRoaming, International, InternationalExceptHome, Outgoing,
};
use crate::profile::control::Simple;
use crate::profile::{PROFILE_IDS, Profile};

const OFF: &str = "off";

/// What a code is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    Forwarding(&'static [Forwarding]),
    Barring(&'static [Programme]),
    Password,
    Simple(Simple),
    Completion,
    Profiles,
    Groups,
    MaliciousCall,
    Tone(Toned),
    Menu,
}

/// The first level of the USSD menu.
pub const SECTIONS: [&str; 7] =
    [FORWARDING, BARRING, WAITING, IDENTITY, COMPLETION, PROFILES, RINGING];
const FORWARDING: &str = "Forwarding";
const BARRING: &str = "Barring";
const WAITING: &str = "Call waiting";
const IDENTITY: &str = "Caller ID";
const COMPLETION: &str = "Call back";
const PROFILES: &str = "Profiles";
const RINGING: &str = "Ringing";

#[derive(Debug)]
pub struct Entry {
    /// With the name of its table, as in `codes.waiting`.
    key: &'static str,
    pub subject: Subject,
    pub section: &'static str,
    /// Its line in that section of the menu.
    pub label: &'static str,
}

macro_rules! table {
    ($($key:ident = $code:expr, $subject:expr, $section:expr, $label:literal;)+) => {
        const TABLE: &[Entry] = &[$(Entry {
            key: concat!("codes.", stringify!($key)),
            subject: $subject,
            section: $section,
            label: $label,
        },)+];

        #[derive(Clone, Debug, PartialEq, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct Settings {
            $(pub $key: String,)+
            /// How long a question by USSD waits for its answer.
            #[serde(with = "humantime_serde")]
            pub ussd_timeout: Duration,
        }

        impl Default for Settings {
            fn default() -> Self {
                Self { $($key: $code.into(),)+ ussd_timeout: Duration::from_secs(60) }
            }
        }

        impl Settings {
            /// The rows that are not switched off, each with its service code.
            pub(super) fn entries(&self) -> impl Iterator<Item = (&'static Entry, &str)> {
                TABLE.iter().zip([$(self.$key.as_str(),)+]).filter(|(_, code)| *code != OFF)
            }
        }
    };
}

// TS 22.030 annex B.
table! {
    forward_always = "21", Subject::Forwarding(&[Always]), FORWARDING, "Always";
    forward_busy = "67", Subject::Forwarding(&[Busy]), FORWARDING, "When busy";
    forward_no_reply = "61", Subject::Forwarding(&[NoReply]), FORWARDING, "On no reply";
    forward_not_reachable = "62",
        Subject::Forwarding(&[NotReachable]), FORWARDING, "When not reachable";
    forward_conditional = "004",
        Subject::Forwarding(&[Busy, NoReply, NotReachable]), FORWARDING, "All but always";
    forward_all = "002",
        Subject::Forwarding(&[Always, Busy, NoReply, NotReachable]), FORWARDING, "All";
    bar_outgoing = "33", Subject::Barring(&[Outgoing]), BARRING, "Outgoing";
    bar_international = "331", Subject::Barring(&[International]), BARRING, "International";
    bar_international_except_home = "332",
        Subject::Barring(&[InternationalExceptHome]), BARRING, "International except home";
    bar_incoming = "35", Subject::Barring(&[Incoming]), BARRING, "Incoming";
    bar_incoming_roaming = "351",
        Subject::Barring(&[IncomingRoaming]), BARRING, "Incoming when roaming";
    bar_any_outgoing = "333",
        Subject::Barring(&[Outgoing, International, InternationalExceptHome]),
        BARRING, "Any outgoing";
    bar_any_incoming = "353",
        Subject::Barring(&[Incoming, IncomingRoaming]), BARRING, "Any incoming";
    bar_any = "330",
        Subject::Barring(
            &[Outgoing, International, InternationalExceptHome, Incoming, IncomingRoaming]
        ),
        BARRING, "Any";
    password = "03", Subject::Password, BARRING, "Password";
    waiting = "43", Subject::Simple(Simple::Waiting), WAITING, "Call waiting";
    oip = "30", Subject::Simple(Simple::Oip), IDENTITY, "Show who calls";
    oir = "31", Subject::Simple(Simple::Oir), IDENTITY, "Hide my number when calling";
    tip = "76", Subject::Simple(Simple::Tip), IDENTITY, "Show who answers";
    tir = "77", Subject::Simple(Simple::Tir), IDENTITY, "Hide my number when answering";
    completion = "37", Subject::Completion, COMPLETION, "Call back";
    profiles = "59", Subject::Profiles, PROFILES, "Profiles";
    flexible_alerting = "47", Subject::Groups, RINGING, "Group ringing";
    malicious_identification = "57", Subject::MaliciousCall, IDENTITY, "Report the last call";
    alerting_tone = "48", Subject::Tone(Toned::Alerting), RINGING, "Alerting tone";
    ringing_signal = "49", Subject::Tone(Toned::Ringing), RINGING, "Ringing signal";
    menu = OFF, Subject::Menu, "", "";
}

impl Subject {
    pub fn is_authorised(self, profile: &Profile) -> bool {
        match self {
            Self::Forwarding(_) => profile.diversion.provision.authorised,
            Self::Barring(programmes) => {
                programmes.iter().any(|programme| programme.service(profile).provision.authorised)
            }
            Self::Password => profile.barring_password().is_some(),
            Self::Simple(service) => service.provision(profile).authorised,
            Self::Completion => [
                profile.completion_busy,
                profile.completion_no_reply,
                profile.completion_not_logged_in,
            ]
            .iter()
            .any(|provision| provision.authorised),
            Self::Profiles => profile.multiple().is_some(),
            Self::Groups => profile.rare.flexible_alerting.has_switches(),
            Self::MaliciousCall => profile.malicious_identification.provision.runs(),
            Self::Tone(service) => service.provision(profile).authorised,
            Self::Menu => true,
        }
    }
}

impl Entry {
    /// Whether a service code is this row's, if the row has `code`. A profile's digit may follow it.
    fn answers_to(&self, code: &str, service: &str) -> bool {
        let is_profile = |digit: &str| digit.parse().is_ok_and(|id| PROFILE_IDS.contains(&id));
        let rest = service.strip_prefix(code);
        rest.is_some_and(|rest| {
            rest.is_empty() || self.subject == Subject::Profiles && is_profile(rest)
        })
    }

    /// What decisions call it.
    pub fn name(&self) -> &'static str {
        self.key.trim_start_matches("codes.")
    }
}

impl Settings {
    pub(super) fn find(&self, service: &str) -> Option<&'static Entry> {
        self.entries().find(|(entry, code)| entry.answers_to(code, service)).map(|(entry, _)| entry)
    }

    /// The first key that cannot be used, and why.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let usual = Self::default();
        for (entry, code) in self.entries() {
            if !is_service_code(code) {
                return Err((entry.key, "must be two or three digits, or \"off\""));
            } else if entry.subject == Subject::Profiles && code.len() != 2 {
                return Err((entry.key, "must be two digits, or \"off\""));
            }
            // Of two alike, the one that the operator has written is the one with a line to name.
            let is_changed = usual.find(code).is_none_or(|usual| usual.key != entry.key);
            let clashes = |(other, its): &(&Entry, &str)| {
                other.answers_to(its, code) || entry.answers_to(code, its)
            };
            if is_changed && self.entries().filter(clashes).count() > 1 {
                return Err((entry.key, "is the code of another service too"));
            }
        }
        if !(Duration::from_secs(5)..=Duration::from_secs(600)).contains(&self.ussd_timeout) {
            return Err(("codes.ussd_timeout", "must be from 5s to 10m"));
        }
        Ok(())
    }
}
