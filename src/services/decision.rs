//! What a service decided and why. It feeds the log, the call record, the metrics and `explain`.

use std::borrow::Cow;
use std::fmt;

use serde::Serialize;
use smol_str::SmolStr;

use crate::labels::labels;
use crate::saved::saved;

labels! {
    /// A service, by the abbreviation in its standard.
    Service {
        /// Diversion as a whole, when no one kind of it is meant.
        Diversion = "cdiv",
        ForwardingUnconditional = "cfu",
        ForwardingOnBusy = "cfb",
        ForwardingOnNoReply = "cfnr",
        ForwardingOnNotReachable = "cfnrc",
        ForwardingOnNotLoggedIn = "cfnl",
        Deflection = "cd",
        IncomingBarring = "icb",
        OutgoingBarring = "ocb",
        AnonymousRejection = "acr",
        OperatorBarring = "odb",
        OriginatingPresentation = "oip",
        OriginatingRestriction = "oir",
        TerminatingPresentation = "tip",
        TerminatingRestriction = "tir",
        Waiting = "cw",
        NetworkBusy = "ndub",
        Hold = "hold",
        FlexibleAlerting = "fa",
        Transfer = "ect",
        MaliciousIdentification = "mcid",
        Conference = "conf",
        AlertingTone = "cat",
        RingingSignal = "crs",
        CompletionBusy = "ccbs",
        CompletionNoReply = "ccnr",
        CompletionNotLoggedIn = "ccnl",
        Profiles = "msp",
        AdviceOfCharge = "aoc",
        SpendingLimit = "acm",
        ClosedGroup = "cug",
        MessageWaiting = "mwi",
        PersonalNetwork = "pnm",
        DialCode = "code",
        Ussd = "ussd",
        Emergency = "emergency",
        PsapCallback = "psap-callback",
        /// The policy for a profile that cannot be read.
        Profile = "profile",
    }
}

saved!(word Service);

labels! {
    Outcome {
        Diverted = "diverted",
        Transferred = "transferred",
        Barred = "barred",
        Allowed = "allowed",
        Refused = "refused",
        Withheld = "withheld",
        Presented = "presented",
        Waiting = "waiting",
        Alerted = "alerted",
        Played = "played",
        Busy = "busy",
        Expired = "expired",
        Held = "held",
        Resumed = "resumed",
        Created = "created",
        Joined = "joined",
        Removed = "removed",
        Indicated = "indicated",
        Offered = "offered",
        Queued = "queued",
        Suspended = "suspended",
        Recalled = "recalled",
        Ended = "ended",
        Registered = "registered",
        Erased = "erased",
        Activated = "activated",
        Deactivated = "deactivated",
        Interrogated = "interrogated",
        Selected = "selected",
        Charged = "charged",
        /// Only `explain` asks for these.
        Skipped = "skipped",
    }
}

saved!(word Outcome);

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Decision {
    pub service: Service,
    /// The rule's id, the category of operator barring, or the name of a dial code.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule: Option<SmolStr>,
    pub clause: &'static str,
    pub outcome: Outcome,
    /// Never holds an identity.
    #[serde(skip_serializing_if = "str::is_empty")]
    pub reason: Cow<'static, str>,
}

saved!(Decision { service, rule, clause, outcome, reason });

impl Decision {
    pub fn new(service: Service, clause: &'static str, outcome: Outcome) -> Self {
        Self { service, rule: None, clause, outcome, reason: "".into() }
    }

    pub(super) fn by_rule(self, id: impl Into<SmolStr>) -> Self {
        Self { rule: Some(id.into()), ..self }
    }

    pub fn because(self, reason: impl Into<Cow<'static, str>>) -> Self {
        Self { reason: reason.into(), ..self }
    }
}

/// Such as `cdiv: rule cfb skipped: not authorised (TS 24.604 4.9.1)`.
impl fmt::Display for Decision {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: ", self.service.as_str())?;
        if let Some(rule) = &self.rule {
            write!(formatter, "rule {} ", rule.escape_debug())?;
        }
        formatter.write_str(self.outcome.as_str())?;
        if !self.reason.is_empty() {
            write!(formatter, ": {}", self.reason.replace(char::is_control, " "))?;
        }
        write!(formatter, " ({})", self.clause)
    }
}
