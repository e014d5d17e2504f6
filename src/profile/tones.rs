//! The choices for customised alerting tones (CAT) and ringing signals (CRS). Of these TS 29.364
//! holds only whether CAT is provisioned.

use smol_str::SmolStr;

use super::control::Denial;
use super::{Profile, Provision, quoted};

const MAX_NAME: usize = 32;

/// What the subscriber's callers hear.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ToneChoice {
    /// Without one, the standard tone.
    pub name: Option<SmolStr>,
    /// The user's switch.
    pub active: bool,
}

impl Default for ToneChoice {
    fn default() -> Self {
        Self { name: None, active: true }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RingingSignal {
    pub provision: Provision,
    /// What the phones of those whom the subscriber calls ring with.
    pub outgoing: Option<SmolStr>,
    /// What their own phone rings with, whatever the caller has chosen.
    pub incoming: Option<SmolStr>,
    pub refuses_callers: bool,
}

/// The two services in which a user chooses a tone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Toned {
    Alerting,
    Ringing,
}

/// A name for the catalogue, which only the server's settings have.
pub fn tone_name(text: &str) -> Result<SmolStr, String> {
    let is_plain = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-');
    match (1..=MAX_NAME).contains(&text.len()) && text.bytes().all(is_plain) {
        true => Ok(text.into()),
        false => Err(format!("{} is not a name of 1 to 32 of a-z, 0-9 and -", quoted(text))),
    }
}

impl Toned {
    /// The operator's say and the user's.
    pub fn provision(self, profile: &Profile) -> Provision {
        match self {
            Self::Alerting => Provision {
                authorised: profile.alerting_tone.runs(),
                active: profile.rare.tone_choice.active,
            },
            Self::Ringing => profile.rare.ringing_signal.provision,
        }
    }

    pub fn chosen(self, profile: &Profile) -> Option<&SmolStr> {
        match self {
            Self::Alerting => profile.rare.tone_choice.name.as_ref(),
            Self::Ringing => profile.rare.ringing_signal.outgoing.as_ref(),
        }
    }

    /// Makes all the choices that are the user's.
    pub fn choose(
        self,
        profile: &mut Profile,
        active: bool,
        name: Option<SmolStr>,
    ) -> Result<(), Denial> {
        self.provision(profile).authorised.then_some(()).ok_or(Denial::NotAuthorised)?;
        match self {
            Self::Alerting => profile.rare.tone_choice = ToneChoice { name, active },
            Self::Ringing => {
                let signal = &mut profile.rare.ringing_signal;
                (signal.provision.active, signal.outgoing) = (active, name);
            }
        }
        Ok(())
    }

    /// Copies those choices from one profile to another, as far as that one allows them.
    pub fn copy_choices(from: &Profile, to: &mut Profile) {
        for service in [Self::Alerting, Self::Ringing] {
            let _ =
                service.choose(to, service.provision(from).active, service.chosen(from).cloned());
        }
    }
}
