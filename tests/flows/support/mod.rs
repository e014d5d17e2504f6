//! The words that flow tests are written in.

mod cluster;
mod crash;
mod network;
mod phone;
mod raw;
mod robots;

pub use cluster::{Cluster, estate};
pub use network::{CLUSTER, MOMENT, Network, REACHED};
pub use phone::{Incoming, Line, Outgoing};
pub use raw::{PEER, Peer};
pub use robots::{Behaviour, Manner, Robots};
pub use serde_json::{Value, json};

pub use crate::sip::Method::{
    Ack as ACK, Bye as BYE, Cancel as CANCEL, Info as INFO, Invite as INVITE, Message as MESSAGE,
};
pub use crate::sip::Method::{
    Notify as NOTIFY, Prack as PRACK, Publish as PUBLISH, Refer as REFER, Subscribe as SUBSCRIBE,
    Update as UPDATE,
};
use crate::sip::{Content, Message};
pub use crate::sip::{Headers, Name};

pub const ALICE: &str = "+12125550100";
pub const BOB: &str = "+12125550101";
pub const CAROL: &str = "+12125550102";
pub const DAVE: &str = "+12125550103";
/// Its calls come from another network, so they have no originating pass.
pub const PSAP: &str = "+12125550911";
pub const LONDON: &str = "+442079460000";
pub const PARIS: &str = "+33199001234";
pub const TORONTO: &str = "+14165550123";

/// What a P-CSCF in Britain says of a visitor.
pub const IN_BRITAIN: &str = "P-Visited-Network-ID: ims.mnc015.mcc234.3gppnetwork.org";

pub fn sip(number: &str) -> String {
    format!("sip:{number}@ims.example.net;user=phone")
}

/// A description with an audio stream, and a video stream if a second direction is given.
pub fn sdp(version: u32, directions: &[&str]) -> String {
    let streams = ["audio", "video"]
        .iter()
        .zip(directions)
        .map(|(media, direction)| format!("m={media} 4000 RTP/AVP 96\r\na={direction}\r\n"));
    format!(
        "v=0\r\no=- 7 {version} IN IP4 192.0.2.3\r\ns=-\r\nc=IN IP4 192.0.2.3\r\nt=0 0\r\n{}",
        streams.collect::<String>()
    )
}

/// A profile with one diversion rule.
pub fn forwards(when: &[&str], target: &str) -> Value {
    json!({"diversion": {"rules": [{"id": "forward", "when": when, "to": target}]}})
}

/// One JSON value laid over another.
pub fn merged(mut base: Value, more: Value) -> Value {
    let Value::Object(more) = more else { return more };
    for (key, value) in more {
        base[&key] = merged(base[&key].take(), value);
    }
    base
}

/// Header lines and a body to put into a message.
#[derive(Clone, Default)]
pub struct Extra {
    lines: String,
    body: Vec<u8>,
}

/// Header lines, with `\n` between them.
pub fn with(lines: &str) -> Extra {
    Extra::default().and(lines)
}

pub fn offer(version: u32, directions: &[&str]) -> Extra {
    with("").sdp(&sdp(version, directions))
}

/// An offer that the media function can answer, with these lines at its end.
pub fn playable(version: u32, lines: &str) -> Extra {
    with("").sdp(
        &sdp(version, &["sendrecv"])
            .replace("192.0.2.3", "127.0.0.1")
            .replace("AVP 96", "AVP 0")
            .replace("a=sendrecv\r\n", &lines.replace('\n', "\r\n")),
    )
}

/// A body of these parts, each a media type and a text.
pub fn multipart(parts: &[(&str, &str)]) -> Extra {
    let part = |(media_type, text): &(_, _)| {
        format!("--b\r\nContent-Type: {media_type}\r\n\r\n{text}\r\n")
    };
    let body = parts.iter().map(part).collect::<String>() + "--b--\r\n";
    with("").body("multipart/mixed;boundary=b", body.as_bytes())
}

pub fn audio() -> Extra {
    offer(1, &["sendrecv"])
}

impl Extra {
    pub fn and(mut self, lines: &str) -> Self {
        self.lines
            .extend(lines.lines().filter(|line| !line.is_empty()).flat_map(|line| [line, "\r\n"]));
        self
    }

    pub fn body(self, media_type: &str, body: &[u8]) -> Self {
        Self { body: body.to_vec(), ..self.and(&format!("Content-Type: {media_type}")) }
    }

    pub fn sdp(self, sdp: &str) -> Self {
        self.body("application/sdp", sdp.as_bytes())
    }

    fn as_content<T>(&self, send: impl FnOnce(Content<'_>) -> T) -> T {
        let message =
            Message::lenient(&[b"start\r\n", self.lines.as_bytes(), b"\r\n", &self.body].concat());
        let mut content = Content::relayed(&message);
        for name in [Name::RSeq, Name::RAck, Name::SessionExpires, Name::MinSe, Name::RecordRoute] {
            content.copy(&message, name);
        }
        send(content)
    }
}

pub trait Text {
    fn text(&self) -> String;

    /// All lines of a header, joined; empty if there is none.
    fn all(&self, name: Name) -> String;

    fn body_text(&self) -> String;
}

impl Text for Message {
    fn text(&self) -> String {
        String::from_utf8_lossy(self.bytes()).into_owned()
    }

    fn all(&self, name: Name) -> String {
        self.lines(name).collect::<Vec<_>>().join(", ")
    }

    fn body_text(&self) -> String {
        String::from_utf8_lossy(self.body()).into_owned()
    }
}

/// Repeatable chance for tests (SplitMix64).
#[derive(Clone, Debug)]
pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ mixed >> 31) % bound as u64) as usize
    }

    pub fn one_in(&mut self, chances: usize) -> bool {
        self.below(chances) == 0
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }
}
