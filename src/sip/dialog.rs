//! The state of one dialog (RFC 3261 12), as a plain value.

use std::borrow::Cow;

use super::syntax;
use super::warm::{Warm, reach};
use super::write::Envelope;
use super::{Address, Content, Headers, Message, Name, NextHop, Request};
use crate::saved::{Reader, Saved, Writer};

/// A server holds two for every call, so all its text shares one allocation.
#[derive(Clone, Debug)]
pub struct Dialog {
    text: Box<str>,
    /// Where each of the [`Parts`] but the last ends in `text`.
    ends: [u32; 5],
    local_cseq: u32,
    remote_cseq: Option<u32>,
}

#[derive(Clone, Copy, serde::Deserialize, serde::Serialize)]
struct Parts<Text> {
    call_id: Text,
    /// From and To of the requests that we send, tags included, and with a character for each byte.
    local: Text,
    remote: Text,
    remote_tag: Text,
    target: Text,
    /// The route set, with commas between its values.
    route: Text,
    local_cseq: u32,
    remote_cseq: Option<u32>,
}

impl Dialog {
    fn new(parts: Parts<impl AsRef<str>>) -> Self {
        let Parts { call_id, local, remote, remote_tag, target, route, .. } = &parts;
        let texts = [call_id, local, remote, remote_tag, target, route].map(AsRef::as_ref);
        let mut end = 0;
        let ends = std::array::from_fn(|at| {
            end += texts[at].len() as u32;
            end
        });
        let Parts { local_cseq, remote_cseq, .. } = parts;
        Self { text: texts.concat().into(), ends, local_cseq, remote_cseq }
    }

    #[inline(always)]
    fn parts(&self) -> Parts<&str> {
        let (text, [a, b, c, d, e]) = (&self.text, self.ends.map(|end| end as usize));
        Parts {
            call_id: &text[..a],
            local: &text[a..b],
            remote: &text[b..c],
            remote_tag: &text[c..d],
            target: &text[d..e],
            route: &text[e..],
            local_cseq: self.local_cseq,
            remote_cseq: self.remote_cseq,
        }
    }

    /// The dialog that our response with `tag` to this request makes.
    pub fn answering(request: &Message, tag: &str) -> Self {
        Self::serving(request, &[&party(request, Name::To), ";tag=", tag].concat(), 0)
    }

    /// The dialog that a NOTIFY makes for our SUBSCRIBE with that CSeq (RFC 6665 4.4.1).
    pub fn notified(notify: &Message, cseq: u32) -> Self {
        Self::serving(notify, &party(notify, Name::To), cseq)
    }

    fn serving(request: &Message, local: &str, local_cseq: u32) -> Self {
        Self::new(Parts {
            call_id: request.call_id(),
            local,
            remote: &party(request, Name::From),
            remote_tag: request.sender_tag(),
            target: target(request).unwrap_or_else(|| request.from().uri.without_headers()),
            route: &syntax::join(request.lines(Name::RecordRoute)),
            local_cseq,
            remote_cseq: Some(request.cseq()),
        })
    }

    /// The dialog that this response to our request makes.
    pub fn answered_by(response: &Message) -> Self {
        Self::new(Parts {
            call_id: response.call_id(),
            local: &party(response, Name::From)[..],
            remote: &party(response, Name::To),
            remote_tag: response.recipient_tag(),
            target: target(response).unwrap_or_else(|| response.to().uri.without_headers()),
            route: &reversed_route(response),
            local_cseq: response.cseq(),
            remote_cseq: None,
        })
    }

    /// Takes the route set and target anew from a later response to the initial INVITE.
    pub fn reroute(&mut self, response: &Message) {
        if response.status() >= 200 || response.has(Name::RecordRoute) {
            let route = &reversed_route(response)[..];
            if route != self.parts().route {
                *self = Self::new(Parts { route, ..self.parts() });
            }
        }
        self.retarget(response);
    }

    pub fn drop_first_hop(&mut self) {
        let route = syntax::trim(syntax::split_outside(self.parts().route, b',').1.unwrap_or(""));
        *self = Self::new(Parts { route, ..self.parts() });
    }

    /// Takes the remote target from a target refresh or its answer.
    pub fn retarget(&mut self, message: &Message) {
        if let Some(target) = target(message).filter(|target| *target != self.parts().target) {
            *self = Self::new(Parts { target, ..self.parts() });
        }
    }

    pub fn call_id(&self) -> &str {
        &self.text[..self.ends[0] as usize]
    }

    pub fn remote_tag(&self) -> &str {
        &self.text[self.ends[2] as usize..self.ends[3] as usize]
    }

    /// Whether a request that has our tag is the far side's, in this dialog.
    pub fn carries(&self, request: &Message) -> bool {
        request.call_id() == self.call_id() && request.sender_tag() == self.remote_tag()
    }

    pub fn next_hop(&self) -> NextHop {
        let Parts { target: uri, route, .. } = self.parts();
        super::Target { uri, route, max_forwards: 0 }.next_hop()
    }

    /// Notes a request's CSeq; false if it is out of order (RFC 3261 12.2.2).
    pub fn accept(&mut self, request: &Message) -> bool {
        let in_order = self.remote_cseq < Some(request.cseq());
        self.remote_cseq = self.remote_cseq.max(Some(request.cseq()));
        in_order
    }

    /// Takes a new remote URI from the From of a request (RFC 4916); false if it is the old one.
    pub fn rename_remote(&mut self, request: &Message) -> bool {
        let old = Address::parse(self.parts().remote);
        let changed = old.is_some_and(|old| old.uri.as_str() != request.from().uri.as_str());
        if changed {
            *self = Self::new(Parts { remote: &party(request, Name::From)[..], ..self.parts() });
        }
        changed
    }

    /// Sends from now on with the From of `content`, if it has one.
    pub fn rename_local(&mut self, content: &Content<'_>, tag: &str) {
        if content.has(Name::From) {
            let local = &widened(&content.party(Name::From, tag))[..];
            *self = Self::new(Parts { local, ..self.parts() });
        }
    }

    /// The CSeq of the last request that we sent. One counter serves all methods.
    pub fn cseq(&self) -> u32 {
        self.local_cseq
    }

    /// Leaves a gap in our CSeq, when the numbers already used are no longer known.
    pub fn skip(&mut self, numbers: u32) {
        self.local_cseq = self.local_cseq.saturating_add(numbers);
    }

    /// After a restart. Their last request may have got no answer, so its repeat is in order.
    pub fn resume(&mut self, unsaved_requests: u32) {
        self.skip(unsaved_requests);
        self.remote_cseq = self.remote_cseq.and_then(|last| last.checked_sub(1));
    }

    pub fn request(&mut self, method: &str, max_forwards: u8, content: &Content<'_>) -> Request {
        self.skip(1);
        self.write(method, self.local_cseq, max_forwards, content)
    }

    /// The ACK of a 2xx to our INVITE with that CSeq.
    pub fn ack(&self, cseq: u32, content: &Content<'_>) -> Request {
        self.write("ACK", cseq, 70, content)
    }

    fn write(&self, method: &str, cseq: u32, max_forwards: u8, content: &Content<'_>) -> Request {
        let Parts { call_id, local, remote, target: uri, route, .. } = self.parts();
        let (from, to) = (&narrowed(local)[..], &narrowed(remote)[..]);
        let envelope = Envelope { method, uri, route, max_forwards, from, to, call_id, cseq };
        let (first, rest) = syntax::split_outside(route, b',');
        let Some(Address { uri: router, .. }) = Address::parse(first) else {
            return envelope.seal(content);
        };
        if router.params.has("lr") {
            return envelope.seal_for(NextHop::of(&router), content);
        }
        // A strict router wants its own URI in the request line (RFC 3261 12.2.1.1).
        let route = &rest
            .map_or_else(|| format!("<{uri}>"), |rest| format!("{}, <{uri}>", syntax::trim(rest)));
        Envelope { uri: router.without_headers(), route, ..envelope }
            .seal_for(NextHop::of(&router), content)
    }
}

impl Warm for Dialog {
    fn warm(&self, depth: u8) {
        reach(&*self.text, depth);
    }
}

impl Saved for Dialog {
    fn save(&self, out: &mut Writer<'_>) {
        let Parts { call_id, local, remote, remote_tag, target, route, local_cseq, remote_cseq } =
            self.parts();
        [call_id, local, remote, remote_tag, target, route].iter().for_each(|text| out.text(text));
        (local_cseq, remote_cseq).save(out);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        Some(Self::new(Parts {
            call_id: from.text()?,
            local: from.text()?,
            remote: from.text()?,
            remote_tag: from.text()?,
            target: from.text()?,
            route: from.text()?,
            local_cseq: from.take()?,
            remote_cseq: from.take()?,
        }))
    }
}

impl serde::Serialize for Dialog {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.parts().serialize(serializer)
    }
}

impl<'de> serde::Deserialize<'de> for Dialog {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Parts::<String>::deserialize(deserializer).map(Self::new)
    }
}

fn target(message: &Message) -> Option<&str> {
    Some(message.address(Name::Contact)?.uri.without_headers())
}

fn reversed_route(response: &Message) -> String {
    syntax::join(response.values(Name::RecordRoute).collect::<Vec<_>>().into_iter().rev())
}

/// From or To, with a character for each byte that came.
fn party(message: &Message, name: Name) -> Cow<'_, str> {
    let text = message.header(name).unwrap_or("");
    let bytes = message.bytes_of(text);
    if bytes.is_ascii() { text.into() } else { widened(bytes).into() }
}

fn widened(bytes: &[u8]) -> String {
    bytes.iter().map(|&byte| char::from(byte)).collect()
}

/// Undoes [`widened`].
fn narrowed(text: &str) -> Cow<'_, [u8]> {
    match text.is_ascii() {
        true => text.as_bytes().into(),
        false => text.chars().map(|letter| u8::try_from(letter).unwrap_or(b'?')).collect(),
    }
}
