//! The profile, and the services whose data is only a few options (TS 29.364 6.1.2).

use smol_str::{SmolStr, ToSmolStr};

use super::other_services::{AdviceOfCharge, MaliciousIdentification};
use super::rare::Sparse;
use super::words::words;
use super::{Access, Barring, BarringPassword, Diversion, OperatorBarring};
use crate::numbering::{BadAddress, Identity, Location, Plan};
use crate::sip::Uri;

/// Everything the services know about one subscriber. Millions are held in memory, so what few
/// subscribers have is boxed.
#[derive(Clone, Debug, PartialEq)]
pub struct Profile {
    /// Originating identification presentation.
    pub oip: Presentation,
    /// Originating identification restriction.
    pub oir: Restriction,
    /// Terminating identification presentation.
    pub tip: Presentation,
    /// Terminating identification restriction.
    pub tir: Restriction,
    pub diversion: Diversion,
    pub incoming_barring: Barring,
    pub outgoing_barring: Barring,
    pub operator_barring: OperatorBarring,
    pub waiting: Waiting,
    pub hold: Provision,
    pub malicious_identification: MaliciousIdentification,
    pub completion_busy: Provision,
    pub completion_no_reply: Provision,
    pub completion_not_logged_in: Provision,
    /// The user's one switch for the three (TS 24.642 4.9.2).
    pub completion_active: bool,
    /// How many callers may wait for this user, if fewer than the configured number.
    pub completion_queue: Option<u8>,
    pub message_waiting: Provision,
    pub conference: Provision,
    pub transfer: Provision,
    pub alerting_tone: Provision,
    pub advice_of_charge: AdviceOfCharge,
    pub rare: Sparse,
    pub access: Option<Box<Access>>,
}

impl Profile {
    /// No service at all, not even OIP and TIP.
    pub fn empty() -> Self {
        Self {
            oip: Presentation::default(),
            oir: Restriction::default(),
            tip: Presentation::default(),
            tir: Restriction::default(),
            diversion: Diversion::default(),
            incoming_barring: Barring::default(),
            outgoing_barring: Barring::default(),
            operator_barring: OperatorBarring::default(),
            waiting: Waiting::default(),
            hold: Provision::NONE,
            malicious_identification: MaliciousIdentification::default(),
            completion_busy: Provision::NONE,
            completion_no_reply: Provision::NONE,
            completion_not_logged_in: Provision::NONE,
            completion_active: true,
            completion_queue: None,
            message_waiting: Provision::NONE,
            conference: Provision::NONE,
            transfer: Provision::NONE,
            alerting_tone: Provision::NONE,
            advice_of_charge: AdviceOfCharge::default(),
            rare: Sparse::default(),
            access: None,
        }
    }

    /// What an edit starts from when there is no profile. A user without one may hold, and must not
    /// lose that by gaining a setting.
    pub fn initial() -> Self {
        Self { hold: Provision::ACTIVE, ..Self::default() }
    }

    /// Whether the operator lets the user ask for any kind of call completion.
    pub fn has_completion(&self) -> bool {
        let kinds = [self.completion_busy, self.completion_no_reply, self.completion_not_logged_in];
        kinds.iter().any(|kind| kind.runs())
    }

    pub fn barring_password(&self) -> Option<&BarringPassword> {
        self.access.as_ref()?.barring_password.as_ref()
    }
}

/// The profile of a served user who has none: OIP and TIP.
impl Default for Profile {
    fn default() -> Self {
        let presented = Presentation { provision: Provision::ACTIVE, overrides: false };
        Self { oip: presented, tip: presented, ..Self::empty() }
    }
}

/// The operator's and the user's say in whether a service runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Provision {
    pub authorised: bool,
    pub active: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    NotAuthorised,
    NotActive,
    Running,
}

impl Provision {
    pub const NONE: Self = Self { authorised: false, active: false };
    pub const ACTIVE: Self = Self { authorised: true, active: true };

    pub fn both(on: bool) -> Self {
        Self { authorised: on, active: on }
    }

    pub fn status(self) -> Status {
        match (self.authorised, self.active) {
            (false, _) => Status::NotAuthorised,
            (true, false) => Status::NotActive,
            (true, true) => Status::Running,
        }
    }

    /// Authorised and active.
    pub fn runs(self) -> bool {
        self == Self::ACTIVE
    }

    /// Why the service does not run.
    pub fn why_not(self) -> Option<&'static str> {
        match self.status() {
            Status::NotAuthorised => Some("not authorised"),
            Status::NotActive => Some("not active"),
            Status::Running => None,
        }
    }
}

/// OIP or TIP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Presentation {
    pub provision: Provision,
    /// The user sees identities that their owners withhold.
    pub overrides: bool,
}

/// OIR or TIR.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Restriction {
    pub provision: Provision,
    pub mode: Mode,
    /// What temporary mode does when the user says nothing.
    pub default_behaviour: DefaultBehaviour,
    /// TIR has only the default level.
    pub level: RestrictionLevel,
}

words! {
    #[derive(Default)]
    Mode {
        Permanent = "permanent",
        #[default]
        Temporary = "temporary",
    }
}

words! {
    #[derive(Default)]
    DefaultBehaviour {
        #[default]
        Restricted = "restricted" | "presentation-restricted",
        NotRestricted = "not-restricted" | "presentation-not-restricted",
    }
}

words! {
    #[derive(Default)]
    RestrictionLevel {
        /// The asserted identity: `Privacy: id`.
        #[default]
        Identity = "identity" | "only-identity",
        /// All private information in headers: `Privacy: header`.
        Headers = "headers" | "all-private-information",
    }
}

/// Communication waiting (CW).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Waiting {
    pub provision: Provision,
    pub notify_caller: bool,
}

/// A URI in a profile, as it was written. It always parses, so it is safe in a header.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address(SmolStr);

impl Address {
    /// Keeps a URI as it is, and makes a tel URI of a number.
    pub fn parse(text: &str, plan: &Plan) -> Result<Self, BadAddress> {
        let (text, identity) = (text.trim(), plan.parse(text)?);
        Ok(Self(if Uri::parse(text).is_some() { text.into() } else { identity.to_smolstr() }))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn uri(&self) -> Uri<'_> {
        Uri::parse(&self.0).expect("an address is checked when it is made")
    }

    /// National numbers in a profile are the home country's, wherever the user is.
    pub fn identity(&self, plan: &Plan) -> Identity {
        plan.dialled(&self.uri(), Location::Home)
    }

    /// A plain global number without its scheme, and any other URI whole.
    pub fn short(&self) -> &str {
        let is_plain = |number: &&str| {
            number.strip_prefix('+').is_some_and(|it| it.bytes().all(|byte| byte.is_ascii_digit()))
        };
        self.0.strip_prefix("tel:").filter(is_plain).unwrap_or(&self.0)
    }
}
