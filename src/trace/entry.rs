//! What is noted of calls and messages, and its form in memory. None of it outlives the process.

use std::net::{IpAddr, SocketAddr};
use std::time::{SystemTime, UNIX_EPOCH};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::engine::{Began, Decided, Decision, Record, Role};
use crate::labels::labels;
use crate::sip::{Lineage, Transport};

/// Peers choose the length of most texts.
const LONGEST_TEXT: usize = u8::MAX as usize;

/// Nanoseconds since 1970.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Time(pub u64);

impl Time {
    pub fn now() -> Self {
        Self(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as u64)
    }

    pub fn of(time: Timestamp) -> Self {
        Self(time.as_nanosecond().try_into().unwrap_or_default())
    }

    /// The nanoseconds only keep events in order.
    pub fn stamp(self) -> Timestamp {
        Timestamp::from_microsecond((self.0 / 1000) as i64).unwrap_or_default()
    }
}

/// What the legs and passes of one call have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(pub u64);

impl Key {
    pub fn of(call_id: &str) -> Self {
        let call_id = clipped(call_id);
        match Lineage::of(call_id) {
            // All dialogs of the completion queues have this one, and belong to different users.
            Lineage(0) => Self(Lineage::of(call_id.get(1..).unwrap_or_default()).0),
            Lineage(lineage) => Self(lineage),
        }
    }
}

impl std::fmt::Display for Key {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{:016x}", self.0)
    }
}

labels! {
    Direction {
        Received = "received",
        Sent = "sent",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Sip,
    Sh,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Way {
    pub direction: Direction,
    pub transport: Transport,
    pub local: SocketAddr,
    pub remote: SocketAddr,
}

impl Way {
    pub fn source_and_destination(self) -> (SocketAddr, SocketAddr) {
        match self.direction {
            Direction::Received => (self.remote, self.local),
            Direction::Sent => (self.local, self.remote),
        }
    }
}

/// As much of a message as a ladder needs. It never holds a URI that was dialled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gist<'a> {
    /// A method, or a status and its phrase. For Sh, the label.
    pub head: &'a [u8],
    /// CSeq, or the End-to-End Identifier.
    pub sequence: &'a [u8],
    /// The Call-ID, or the user of an Sh request.
    pub subject: &'a [u8],
}

impl<'a> Gist<'a> {
    pub fn subject(&self) -> &'a str {
        str::from_utf8(self.subject).unwrap_or_default()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Passage<'a> {
    pub protocol: Protocol,
    pub way: Way,
    pub gist: Gist<'a>,
    /// The message with its secrets masked, or nothing.
    pub whole: &'a [u8],
}

/// A leg that has ended, or a call's incoming leg as it begins.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Leg<'a> {
    /// The Call-ID of its pass.
    pub call: &'a str,
    /// That of an outgoing leg.
    pub outgoing: Option<&'a str>,
    pub case: &'a str,
    pub served: &'a str,
    pub caller: &'a str,
    pub withheld: bool,
    pub target: &'a str,
    pub icid: &'a str,
    pub started: Time,
    pub end: Option<End<'a>>,
    /// Only an incoming leg's end has them, for a call that has outlasted its other entries.
    pub decisions: Vec<Verdict<'a>>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct End<'a> {
    pub answered: Option<Time>,
    pub ended: Time,
    pub status: u16,
    pub outcome: &'a str,
    pub by: &'a str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Verdict<'a> {
    pub service: &'a str,
    pub outcome: &'a str,
    pub clause: &'a str,
    pub rule: Option<&'a str>,
    pub reason: &'a str,
}

/// A decision, at the time when it was made.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Ruling<'a> {
    /// The Call-ID of its pass; empty outside a call.
    pub call: &'a str,
    pub case: &'a str,
    pub served: &'a str,
    pub verdict: Verdict<'a>,
}

impl<'a> Leg<'a> {
    pub fn begun(began: &'a Began) -> Self {
        Self {
            call: clipped(&began.call),
            outgoing: None,
            case: began.case.as_str(),
            served: clipped(&began.served),
            caller: clipped(&began.caller),
            withheld: began.caller_withheld,
            target: clipped(&began.target),
            icid: clipped(&began.icid),
            started: Time::of(began.started),
            end: None,
            decisions: Vec::new(),
        }
    }

    pub fn ended(record: &'a Record) -> Self {
        let is_incoming = record.role == Role::Incoming;
        let decisions = if is_incoming { &record.decisions[..] } else { &[] };
        Self {
            call: clipped(&record.call),
            outgoing: (!is_incoming).then(|| clipped(&record.call_id)),
            case: record.session_case.as_str(),
            served: clipped(&record.served_user),
            caller: clipped(&record.caller),
            withheld: record.caller_withheld,
            target: clipped(&record.target),
            icid: clipped(&record.icid),
            started: Time::of(record.started),
            end: Some(End {
                answered: record.answered.map(Time::of),
                ended: Time::of(record.ended),
                status: record.status,
                outcome: record.outcome.as_str(),
                by: record.ended_by.as_str(),
            }),
            decisions: decisions.iter().map(Verdict::of).collect(),
        }
    }

    pub fn call_id(&self) -> &'a str {
        self.outgoing.unwrap_or(self.call)
    }
}

impl<'a> Verdict<'a> {
    fn of(decision: &'a Decision) -> Self {
        Self {
            service: decision.service.as_str(),
            outcome: decision.outcome.as_str(),
            clause: decision.clause,
            rule: decision.rule.as_deref().map(clipped),
            reason: clipped(&decision.reason),
        }
    }
}

impl<'a> Ruling<'a> {
    pub fn of(decided: &'a Decided, served: &'a str) -> Self {
        Self {
            call: clipped(&decided.call),
            case: decided.case.as_str(),
            served: clipped(served),
            verdict: Verdict::of(&decided.decision),
        }
    }
}

fn clipped(text: &str) -> &str {
    &text[..text.floor_char_boundary(LONGEST_TEXT)]
}

#[derive(Clone, Debug)]
pub enum Entry<'a> {
    Message(Passage<'a>),
    Leg(Leg<'a>),
    Decision(Ruling<'a>),
}

const MESSAGE: u8 = 0;
const LEG: u8 = 1;
const DECISION: u8 = 2;
const TRANSPORTS: [Transport; 3] = [Transport::Udp, Transport::Tcp, Transport::Tls];

impl Entry<'_> {
    /// Appends its length, its time, its kind and the rest.
    pub fn write(&self, time: Time, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(&[0; 4]);
        out.extend_from_slice(&time.0.to_ne_bytes());
        match self {
            Self::Message(passage) => passage.write(out),
            Self::Leg(leg) => write_serde(&(LEG, leg), out),
            Self::Decision(ruling) => write_serde(&(DECISION, ruling), out),
        }
        let length = (out.len() - start - 4) as u32;
        out[start..start + 4].copy_from_slice(&length.to_ne_bytes());
    }
}

fn write_serde(value: &impl Serialize, out: &mut Vec<u8>) {
    *out = postcard::to_extend(value, std::mem::take(out)).expect("a vector has room");
}

/// All that [`Entry::write`] has put into these bytes.
pub fn entries(mut bytes: &[u8]) -> impl Iterator<Item = (Time, Entry<'_>)> {
    std::iter::from_fn(move || {
        let length = u32::from_ne_bytes(take(&mut bytes)?);
        let mut rest = bytes.split_off(..length as usize)?;
        let time = Time(u64::from_ne_bytes(take(&mut rest)?));
        let entry = match take(&mut rest)? {
            [MESSAGE] => Entry::Message(Passage::read(rest)?),
            [LEG] => Entry::Leg(postcard::from_bytes(rest).ok()?),
            _ => Entry::Decision(postcard::from_bytes(rest).ok()?),
        };
        Some((time, entry))
    })
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

/// These are written by hand, since there is one for every message.
impl<'a> Passage<'a> {
    fn write(&self, out: &mut Vec<u8>) {
        let Self { protocol, way, gist, whole } = *self;
        out.extend_from_slice(&[MESSAGE, protocol as u8, way.direction as u8, way.transport as u8]);
        for address in [way.local, way.remote] {
            let [high, low] = address.port().to_be_bytes();
            match address.ip() {
                IpAddr::V4(ip) => {
                    let [a, b, c, d] = ip.octets();
                    out.extend_from_slice(&[4, high, low, a, b, c, d]);
                }
                IpAddr::V6(ip) => {
                    out.extend_from_slice(&[6, high, low]);
                    out.extend_from_slice(&ip.octets());
                }
            }
        }
        for text in [gist.head, gist.sequence, gist.subject] {
            let length = text.len().min(LONGEST_TEXT);
            out.push(length as u8);
            out.extend_from_slice(&text[..length]);
        }
        out.extend_from_slice(whole);
    }

    fn read(mut bytes: &'a [u8]) -> Option<Self> {
        let [protocol, direction, transport] = take(&mut bytes)?.map(usize::from);
        let mut address = || {
            let [version, high, low] = take(&mut bytes)?;
            let ip = match version {
                4 => IpAddr::from(take::<4>(&mut bytes)?),
                _ => IpAddr::from(take::<16>(&mut bytes)?),
            };
            Some(SocketAddr::new(ip, u16::from_be_bytes([high, low])))
        };
        let (direction, transport) = (Direction::ALL[direction], TRANSPORTS[transport]);
        let way = Way { direction, transport, local: address()?, remote: address()? };
        let mut text = || {
            let [length] = take(&mut bytes)?;
            bytes.split_off(..usize::from(length))
        };
        let gist = Gist { head: text()?, sequence: text()?, subject: text()? };
        Some(Self { protocol: [Protocol::Sip, Protocol::Sh][protocol], way, gist, whole: bytes })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_are_read_back_and_a_long_call_id_keeps_its_key() {
        let (long, mut bytes) = ("x".repeat(300), Vec::new());
        let [local, remote] = ["[::1]:5061", "192.0.2.1:70"].map(|it| it.parse().unwrap());
        let passage = |transport, subject| Passage {
            protocol: Protocol::Sh,
            way: Way { direction: Direction::Sent, transport, local, remote },
            gist: Gist { head: b"BYE", sequence: b"2 BYE", subject },
            whole: b"\0all",
        };
        for transport in TRANSPORTS {
            Entry::Message(passage(transport, long.as_bytes())).write(Time(7), &mut bytes);
        }
        assert_eq!(entries(&bytes).count(), 3);
        for ((time, entry), transport) in entries(&bytes).zip(TRANSPORTS) {
            let Entry::Message(read) = entry else { panic!("{entry:?}") };
            assert_eq!((time, read), (Time(7), passage(transport, &long.as_bytes()[..255])));
            assert_eq!(Key::of(read.gist.subject()), Key::of(&long));
        }
    }

    #[test]
    fn legs_share_their_callers_key_and_the_dialogs_of_the_queues_do_not() {
        let mut ids = crate::sip::Ids::new(1);
        assert_eq!(Key::of(&ids.call_id(Lineage::of("theirs"))), Key::of("theirs"));
        assert_ne!(Key::of(&ids.call_id(Lineage(0))), Key::of(&ids.call_id(Lineage(0))));
    }
}
