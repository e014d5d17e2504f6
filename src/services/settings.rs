//! The operator's choices: the `[diversion]`, `[barring]`, `[identity]`, `[waiting]` and `[hold]`
//! tables. `config/mmtel.toml` explains each key.

use std::time::Duration;

use serde::Deserialize;

use crate::profile::{OnInvocation, OnRejection};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    pub diversion: DiversionSettings,
    pub barring: BarringSettings,
    pub identity: IdentitySettings,
    pub waiting: WaitingSettings,
    pub hold: HoldSettings,
    pub transfer: super::transfer::Settings,
    pub malicious_identification: super::malicious::Settings,
    pub completion: super::completion::Settings,
    pub conference: super::conference::Settings,
    pub codes: super::codes::Settings,
    pub charging: super::charge::Settings,
    pub multiple_profiles: super::ProfilesSettings,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DiversionSettings {
    /// This and the next four apply where a profile is silent.
    #[serde(with = "humantime_serde")]
    pub no_reply_timer: Duration,
    #[serde(with = "humantime_serde")]
    pub indication_timer: Duration,
    pub limit: u16,
    pub on_invocation: OnInvocation,
    pub on_rejection: OnRejection,
    pub at_limit: AtLimit,
    pub busy_statuses: Vec<u16>,
    pub not_reachable_statuses: Vec<u16>,
    /// Whether a user of whose registration nothing is known is taken to be registered.
    pub assume_registered: bool,
    pub diversion_header: bool,
    pub exempt_psap_callbacks: bool,
}

/// What becomes of a call that has been diverted too often, or would loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AtLimit {
    Reject,
    /// It stays with the served user, as if they had no diversion.
    Deliver,
}

impl Default for DiversionSettings {
    fn default() -> Self {
        Self {
            no_reply_timer: Duration::from_secs(20),
            indication_timer: Duration::ZERO,
            limit: 5,
            on_invocation: OnInvocation::Clear,
            on_rejection: OnRejection::NoAction,
            at_limit: AtLimit::Reject,
            busy_statuses: vec![486],
            not_reachable_statuses: vec![408, 500, 503],
            assume_registered: true,
            diversion_header: false,
            exempt_psap_callbacks: true,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct BarringSettings {
    /// Whether rules also see From, which the caller chooses, when no identity is asserted.
    pub match_from: bool,
    pub exempt_psap_callbacks: bool,
    /// When the served user's profile cannot be read, so that barring and privacy are unknown.
    pub originating_without_profile: Admission,
    pub terminating_without_profile: Admission,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Admission {
    Pass,
    Reject,
}

impl Default for BarringSettings {
    fn default() -> Self {
        Self {
            match_from: false,
            exempt_psap_callbacks: true,
            originating_without_profile: Admission::Reject,
            terminating_without_profile: Admission::Pass,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct IdentitySettings {
    /// A caller without OIR who asks to be withheld.
    pub unsubscribed_restriction: Admission,
    /// Leaves a withheld P-Asserted-Identity for the P-CSCF to remove.
    pub keep_withheld_for_edge: bool,
    pub anonymise_from_without_oip: bool,
    /// Replaces a From that is not one of the served user's identities.
    pub screen_from: bool,
}

impl Default for IdentitySettings {
    fn default() -> Self {
        Self {
            unsubscribed_restriction: Admission::Pass,
            keep_withheld_for_edge: false,
            anonymise_from_without_oip: false,
            screen_from: false,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WaitingSettings {
    /// Whether the server counts a user's calls, or leaves busy and waiting to the phone.
    pub network_based: bool,
    /// The calls at which a user with CW is busy.
    pub limit: u8,
    /// The same for a subscriber who is not authorised for CW; 0 leaves it to the phone.
    pub limit_unsubscribed: u8,
    /// T_AS-CW; 0 for none.
    #[serde(with = "humantime_serde")]
    pub timer: Duration,
}

impl Default for WaitingSettings {
    fn default() -> Self {
        Self {
            network_based: true,
            limit: 2,
            limit_unsubscribed: 0,
            timer: Duration::from_secs(60),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HoldSettings {
    /// A hold by a subscriber whose profile does not authorise it.
    pub unauthorised: Admission,
    pub psap_callbacks: Admission,
}

impl Default for HoldSettings {
    fn default() -> Self {
        Self { unauthorised: Admission::Reject, psap_callbacks: Admission::Pass }
    }
}

impl Settings {
    /// The first key that is out of bounds, and why.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let within = |timer: Duration, least, most| {
            (Duration::from_secs(least)..=Duration::from_secs(most)).contains(&timer)
        };
        let are_failures =
            |statuses: &[u16]| statuses.iter().all(|status| (400..700).contains(status));
        let (diversion, waiting) = (&self.diversion, &self.waiting);
        let checks = [
            (
                within(diversion.no_reply_timer, 1, 180),
                "diversion.no_reply_timer",
                "must be from 1s to 180s",
            ),
            (
                diversion.indication_timer.is_zero()
                    || within(diversion.indication_timer, 1, 24 * 3600),
                "diversion.indication_timer",
                "must be 0s, or from 1s to 24h",
            ),
            ((1..=50).contains(&diversion.limit), "diversion.limit", "must be from 1 to 50"),
            (
                are_failures(&diversion.busy_statuses),
                "diversion.busy_statuses",
                "must be from 400 to 699",
            ),
            (
                are_failures(&diversion.not_reachable_statuses),
                "diversion.not_reachable_statuses",
                "must be from 400 to 699",
            ),
            (waiting.limit >= 2, "waiting.limit", "must be at least 2"),
            (
                waiting.timer.is_zero() || within(waiting.timer, 30, 120),
                "waiting.timer",
                "must be 0s, or from 30s to 120s",
            ),
        ];
        self.completion.check()?;
        self.conference.check()?;
        self.codes.check()?;
        self.charging.check()?;
        self.multiple_profiles.check()?;
        self.transfer.check()?;
        self.malicious_identification.check()?;
        checks
            .into_iter()
            .find(|(holds, ..)| !holds)
            .map_or(Ok(()), |(_, key, why)| Err((key, why)))
    }
}
