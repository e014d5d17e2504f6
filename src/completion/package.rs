//! The bodies of the call-completion event package (RFC 6910 10) and of its suspensions (PIDF).

use crate::sip::syntax::{self, Params};
use crate::sip::{Headers, Message, Name, Uri};

pub const EVENT: &str = "call-completion";
pub const MEDIA_TYPE: &str = "application/call-completion";
pub const PIDF: &str = "application/pidf+xml";
const MAX_BODY: usize = 8192;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Queued,
    Ready,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Notification {
    pub state: Option<State>,
    pub retention: bool,
    pub uri: Option<String>,
}

pub fn is_terminated(notify: &Message) -> bool {
    notify
        .header(Name::SubscriptionState)
        .is_some_and(|state| Params::after(state).0.eq_ignore_ascii_case("terminated"))
}

impl Notification {
    /// Also reads the spellings of the drafts, and of the examples in TS 24.642.
    pub fn read(body: &[u8]) -> Self {
        let text = String::from_utf8_lossy(&body[..body.len().min(MAX_BODY)])
            .replace("\r\n ", " ")
            .replace("\r\n\t", " ");
        let mut read = Self::default();
        for line in text.lines() {
            let (name, value) = line.split_once(':').unwrap_or((line, "true"));
            let (name, value) = (syntax::trim(name).to_ascii_lowercase(), syntax::trim(value));
            match (&*name, &*value.to_ascii_lowercase()) {
                ("cc-state" | "call-completion-state", "queued") => {
                    read.state = Some(State::Queued)
                }
                ("cc-state" | "call-completion-state", "ready" | "ready-for-call-completion") => {
                    read.state = Some(State::Ready)
                }
                ("cc-service-retention" | "cc-service retention" | "service-retention", "true") => {
                    read.retention = true
                }
                ("cc-uri" | "uri", _) => {
                    let inside = value
                        .strip_prefix('<')
                        .and_then(|rest| rest.split('>').next())
                        .unwrap_or(value);
                    read.uri = Uri::parse(inside)
                        .filter(|_| inside.len() <= 512)
                        .map(|uri| uri.without_headers().to_owned());
                }
                _ => {}
            }
        }
        read
    }

    pub fn write(&self) -> Vec<u8> {
        let state = self.state.map(|state| {
            format!("cc-state: {}\r\n", if state == State::Ready { "ready" } else { "queued" })
        });
        let retention = self.retention.then(|| "cc-service-retention: true\r\n".to_owned());
        [state, retention, self.uri.as_ref().map(|uri| format!("cc-URI: {uri}\r\n"))]
            .into_iter()
            .flatten()
            .collect::<String>()
            .into_bytes()
    }
}

pub fn presence(entity: &str, open: bool) -> Vec<u8> {
    let (entity, basic) = (entity.replace('&', "&amp;"), if open { "open" } else { "closed" });
    let tuple = format!("<tuple id=\"cc\"><status><basic>{basic}</basic></status></tuple>");
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" entity=\"{entity}\">{tuple}</presence>\r\n").into_bytes()
}

/// Whether a presence document says "open". A DTD is refused.
pub fn is_open(document: &[u8]) -> Option<bool> {
    // The parser recurses, so the number of elements bounds its depth.
    let text = str::from_utf8(document)
        .ok()
        .filter(|text| text.len() <= MAX_BODY && text.matches('<').count() <= 128)?;
    let document = roxmltree::Document::parse(text.trim_start()).ok()?;
    let basic = document
        .descendants()
        .find(|node| node.has_tag_name(("urn:ietf:params:xml:ns:pidf", "basic")))?;
    [("open", true), ("closed", false)]
        .into_iter()
        .find(|(word, _)| basic.text().map(str::trim) == Some(word))
        .map(|(_, open)| open)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_notification_is_read() {
        let expected = Notification {
            state: Some(State::Ready),
            retention: true,
            uri: Some("sip:q@h;x".into()),
        };
        let bodies = [
            &expected.write()[..],
            b"CC-State :\r\n READY\r\nx-new: 1\r\ncc-service retention\r\ncc-URI: <sip:q@h;x>;p=1\r\n",
            b"call-completion-state: ready-for-call-completion\nservice-retention\nURI: sip:q@h;x",
        ];
        for body in bodies {
            assert_eq!(Notification::read(body), expected);
        }
        assert_eq!(
            Notification::read(b"cc-state: soon\r\ncc-URI: no uri"),
            Notification::default()
        );
    }

    #[test]
    fn presence_is_open_closed_or_unreadable() {
        assert_eq!(
            [true, false].map(|open| is_open(&presence("sip:a&b@h", open))),
            [Some(true), Some(false)]
        );
        assert_eq!(is_open(b"<basic>open</basic>"), None);
        assert_eq!(is_open("<a>".repeat(2000).as_bytes()), None);
    }
}
