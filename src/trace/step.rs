//! One event, as the admin API gives it: a row of a ladder, or a line of a live trace.

use std::net::SocketAddr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::entry::{Passage, Protocol, Ruling, Time, Verdict};
use crate::ladder;
use crate::numbering::Identity;
use crate::sip::Message;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Sip,
    Sh,
    Decision,
    /// The first line of a live trace.
    Started,
    /// A gap in it.
    Missed,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Step {
    pub time: Timestamp,
    pub kind: Kind,
    pub label: String,
    #[serde(flatten)]
    pub message: Option<Carried>,
    #[serde(flatten)]
    pub decision: Option<Ruled>,
    /// Of the events that were missed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub count: Option<u64>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Carried {
    pub direction: String,
    pub transport: String,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub call_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
    /// In base64.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Ruled {
    pub service: String,
    pub outcome: String,
    pub clause: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub served_user: Option<String>,
    pub session_case: String,
}

impl Carried {
    pub fn is_sent(&self) -> bool {
        self.direction == super::entry::Direction::Sent.as_str()
    }
}

impl Step {
    fn new(time: Time, kind: Kind, label: String) -> Self {
        Self { time: time.stamp(), kind, label, message: None, decision: None, count: None }
    }

    pub fn started(identity: &Identity) -> Self {
        Self::new(Time::now(), Kind::Started, format!("tracing {}", identity.short()))
    }

    pub(super) fn missed(count: u64) -> Self {
        let label = format!("{count} events were missed, since the trace was read too slowly");
        Self { count: Some(count), ..Self::new(Time::now(), Kind::Missed, label) }
    }

    pub(super) fn message(time: Time, passage: &Passage<'_>) -> Self {
        let Passage { protocol, way, gist, whole } = *passage;
        let lossy = |bytes| String::from_utf8_lossy(bytes).into_owned();
        let (kind, label, call_id, text) = match protocol {
            Protocol::Sh => (Kind::Sh, lossy(gist.head), None, super::sh::text(whole)),
            Protocol::Sip => {
                let label = match Message::parse(whole) {
                    Ok(message) => ladder::label(&message),
                    Err(_) if !gist.is_response() || gist.method() == b"INVITE" => lossy(gist.head),
                    Err(_) => {
                        let status = gist.head.get(..3).unwrap_or(gist.head);
                        format!("{} ({})", lossy(status), lossy(gist.method()))
                    }
                };
                let text = (!whole.is_empty()).then(|| lossy(whole));
                (Kind::Sip, label, Some(lossy(gist.subject)), text)
            }
        };
        let message = Carried {
            direction: way.direction.as_str().into(),
            transport: way.transport.as_str().into(),
            local: way.local,
            remote: way.remote,
            call_id,
            text,
            bytes: None,
        };
        Self { message: Some(message), ..Self::new(time, kind, label) }
    }

    pub(super) fn with_bytes(mut self, passage: &Passage<'_>) -> Self {
        if let Some(message) = self.message.as_mut().filter(|_| !passage.whole.is_empty()) {
            message.bytes = Some(STANDARD.encode(passage.whole));
        }
        self
    }

    pub(super) fn decision(time: Time, ruling: &Ruling<'_>) -> Self {
        let Verdict { service, outcome, clause, rule, reason } = ruling.verdict;
        let reason = Some(reason).filter(|reason| !reason.is_empty());
        let by = rule.map(|rule| format!("rule {rule} ")).unwrap_or_default();
        let why = reason.map(|reason| format!(": {reason}")).unwrap_or_default();
        let label = format!("{service}: {by}{outcome}{why} ({clause})");
        let decision = Ruled {
            service: service.into(),
            outcome: outcome.into(),
            clause: clause.into(),
            rule: rule.map(Into::into),
            reason: reason.map(Into::into),
            served_user: Some(ruling.served.into()),
            session_case: ruling.case.into(),
        };
        Self { decision: Some(decision), ..Self::new(time, Kind::Decision, label) }
    }
}
