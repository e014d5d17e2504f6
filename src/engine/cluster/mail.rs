//! What the nodes write to each other's inboxes.
//!
//! It is a format byte, a line of JSON, and then any SIP message as it came. JSON lets two versions
//! understand each other during an upgrade, as long as a new field has a default.

use serde::{Deserialize, Serialize};

use super::Estate;
use crate::engine::interface::Parcel;
use crate::engine::transfers::Trace;
use crate::services::completion::{Notice, Reply};
use crate::services::transfer::Consulted;
use crate::sip::{Flow, Owner};

const FORMAT: u8 = 1;

/// Something for the holder of an estate.
#[derive(Debug)]
pub struct Post {
    pub to: Estate,
    pub bytes: Vec<u8>,
    /// Whether it is of no use once its sender has stopped waiting.
    pub perishable: bool,
    /// What becomes of it if there is no such estate.
    pub(super) otherwise: Option<Parcel>,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Mail {
    /// It came by this flow to the node that holds `from`.
    Request {
        flow: Flow,
        from: Estate,
        hops: u8,
        readdressed: bool,
    },
    /// To be sent the way that its request came.
    Response {
        flow: Flow,
        listening_port: u16,
    },
    /// `monitor` is the part of an invocation that is not stored.
    Notice {
        notice: Notice,
        monitor: Box<str>,
    },
    Trace(Trace),
    Answer {
        asker: (usize, Owner),
        answer: Answer,
    },
}

/// To something that a call has asked.
#[derive(Debug, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Answer {
    Queues(Reply),
    Traced(Box<Consulted>),
}

impl Post {
    pub(super) fn new(to: Estate, mail: &Mail, message: &[u8], otherwise: Option<Parcel>) -> Self {
        let mut bytes = Vec::with_capacity(192 + message.len());
        bytes.push(FORMAT);
        serde_json::to_writer(&mut bytes, mail).expect("it has no map, and memory takes any write");
        bytes.push(b'\n');
        bytes.extend(message);
        // A call that its party has left must end, however late we hear of it.
        let perishable = mail.is_perishable() && !message.starts_with(b"BYE ");
        Self { to, bytes, perishable, otherwise }
    }
}

impl Mail {
    pub fn notice(mut notice: Notice) -> Self {
        let monitor = match &mut notice {
            Notice::Invoke { invocation, .. } => std::mem::take(&mut invocation.monitor),
            _ => Box::default(),
        };
        Self::Notice { notice, monitor }
    }

    pub(super) fn is_perishable(&self) -> bool {
        match self {
            Self::Notice { notice, .. } => matches!(notice, Notice::Invoke { .. }),
            _ => true,
        }
    }

    pub(super) fn read(bytes: &[u8]) -> Result<(Self, &[u8]), &'static str> {
        let damaged = "something forwarded by another node is damaged, and is dropped";
        match bytes {
            [FORMAT, rest @ ..] => {
                let end = memchr::memchr(b'\n', rest).ok_or(damaged)?;
                Ok((serde_json::from_slice(&rest[..end]).map_err(|_| damaged)?, &rest[end + 1..]))
            }
            [] | [0, ..] => Err(damaged),
            _ => Err("something forwarded by another node has a newer format, and is dropped"),
        }
    }
}

/// Undoes [`Mail::notice`].
pub(super) fn completed(mut notice: Notice, monitor: Box<str>) -> Notice {
    if let Notice::Invoke { invocation, .. } = &mut notice {
        invocation.monitor = monitor;
    }
    notice
}

#[cfg(test)]
mod tests {
    use super::*;

    /// During an upgrade, nodes of two versions write to each other.
    #[test]
    fn each_kind_of_mail_of_format_1_is_read_and_written() {
        for line in include_str!("mail-format-1.jsonl").lines() {
            let sample = format!("\x01{line}\nBYE");
            let (mail, message) = Mail::read(sample.as_bytes()).expect(line);
            let written = Post::new(Estate::QUEUES, &mail, message, None).bytes;
            assert_eq!(String::from_utf8_lossy(&written), sample);
        }
    }
}
