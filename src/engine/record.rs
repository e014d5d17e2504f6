//! Records: one for each leg of a call, written when it ends, and one for each decision outside calls.

use std::num::NonZero;

use jiff::Timestamp;
use serde::Serialize;

use super::{Decided, Decision, Engine, Report, SessionCase};
use crate::call::Cause;
use crate::labels::labels;
use crate::numbering::Identity;
use crate::services::charge::Charged;
use crate::sip::Owner;

labels! {
    Role {
        Incoming = "incoming",
        Outgoing = "outgoing",
    }
}

labels! {
    CallOutcome {
        Answered = "answered",
        Cancelled = "cancelled",
        Busy = "busy",
        /// No answer, or nobody to ring.
        Unavailable = "unavailable",
        Barred = "barred",
        Rejected = "rejected",
        /// A 5xx, ours or another server's.
        Failed = "failed",
        /// A dial code or USSD of ours. The decision says what came of it.
        Code = "code",
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Record {
    /// Of this format.
    pub version: u8,
    #[serde(skip)]
    pub owner: Owner,
    pub icid: String,
    pub session_case: SessionCase,
    pub served_user: String,
    /// The served user's MSP profile.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub profile: Option<NonZero<u8>>,
    /// The incoming leg's Call-ID, which joins the records of one call.
    pub call: String,
    /// 0 for the incoming leg.
    pub leg: u8,
    pub role: Role,
    pub call_id: String,
    /// The asserted identity, or else From.
    pub caller: String,
    /// Whether the caller's identity must not be shown to the callee, as on an itemised bill.
    pub caller_withheld: bool,
    /// The Request-URI, without the fields of a dial code.
    pub target: String,
    pub started: Timestamp,
    pub answered: Option<Timestamp>,
    pub ended: Timestamp,
    pub status: u16,
    pub outcome: CallOutcome,
    pub ended_by: Cause,
    /// On the leg that answered, if the served user has advice of charge or a spending limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub charge: Option<Box<Charged>>,
    /// All that the services had decided when the leg ended.
    pub decisions: Vec<Decision>,
}

/// A decision that no call's record holds.
#[derive(Clone, Debug, Serialize)]
pub struct Event {
    /// Of this format.
    pub version: u8,
    pub time: Timestamp,
    pub served_user: String,
    #[serde(flatten)]
    pub decision: Decision,
}

impl Engine {
    pub(super) fn decide_outside_calls(
        &mut self,
        served: Identity,
        case: SessionCase,
        decision: Decision,
    ) {
        let (time, served_user) = (self.wall, served.to_string());
        let event = Event { version: 1, time, served_user, decision: decision.clone() };
        self.report(Report::Event(Box::new(event)));
        let (icid, call) = Default::default();
        self.report(Report::Decided(Box::new(Decided { served, case, icid, call, decision })));
    }
}
