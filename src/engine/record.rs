//! Call records: one for each leg, written when it ends.

use std::num::NonZero;

use jiff::Timestamp;
use serde::Serialize;

use super::{Decision, SessionCase};
use crate::call::Cause;
use crate::labels::labels;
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
