//! Turning a request away for less than a transaction would cost (RFC 3261 8.2.7).

use std::sync::LazyLock;

use memchr::memmem::Finder;

use super::server::{addressed, packet};
use super::{Count, Key, ServerId, Stack};
use crate::sip::{Flow, Headers, Message, Method, Name, Outline, Packet, Response, ids, push_hex};

/// Starts the To-tag of a refusal, by which its ACK is known without being parsed.
const MARK: &str = "mmtel-shed-";
static FIND_MARK: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(MARK));

fn tag(id: ServerId) -> String {
    let mut tag = String::with_capacity(MARK.len() + 16);
    tag.push_str(MARK);
    push_hex(&mut tag, id.0);
    tag
}

impl Packet {
    /// Whether it may be such a refusal, which other messages are free to overtake.
    pub fn is_shed(&self) -> bool {
        self.bytes.starts_with(b"SIP/2.0 503 ")
    }
}

impl Stack {
    pub fn transaction_of_outline(&self, invite: &Outline<'_>) -> ServerId {
        self.id_of([invite.branch, invite.via.front, invite.call_id], invite.cseq, Method::Invite)
    }

    /// The transaction that a request starts or repeats; for a CANCEL, the one that it cancels.
    pub fn transaction_of(&self, request: &Message) -> ServerId {
        let method = request.method();
        self.server_id(request, if method == Method::Cancel { Method::Invite } else { method })
    }

    /// Whether its sender may still be waiting for a response. An INVITE's does until its ACK.
    pub fn is_open(&self, id: ServerId) -> bool {
        self.servers.contains_key(&id)
    }

    pub fn has_begun(&self, id: ServerId) -> bool {
        self.is_open(id) || self.finished.get(Key::Server(id)).is_some()
    }

    /// Whether this is a request of our own, which the network has sent back for another user.
    pub fn is_spiral(&self, request: &Message) -> bool {
        // Our INVITEs have our Call-IDs, which spares most refusals the search.
        (request.method() != Method::Invite || request.call_id().ends_with(ids::MARK))
            && request.lines(Name::Via).any(|vias| self.has_branch_in(vias))
    }

    /// Answers 503, with so many seconds in Retry-After.
    pub fn shed(&mut self, flow: Flow, id: ServerId, request: &Message, seconds: u64) {
        let refusal = Response::new(503).with(Name::RetryAfter, seconds.to_string());
        self.out.count(Count::Received { method: request.method(), status: 0 });
        self.out.send(packet(flow, request, &refusal, &tag(id)), request.method(), 503);
    }

    pub fn shed_outline(&mut self, flow: Flow, id: ServerId, invite: &Outline<'_>, seconds: u64) {
        let refusal = invite.refusal(flow.remote, &tag(id), seconds);
        self.out.count(Count::Received { method: Method::Invite, status: 0 });
        self.out.send(addressed(flow, Some(invite.sender), refusal), Method::Invite, 503);
    }

    /// Whether these bytes are the ACK of such a refusal, and so need nothing more.
    pub fn absorb(&mut self, bytes: &[u8]) -> bool {
        let absorbed = bytes.starts_with(b"ACK ") && FIND_MARK.find(bytes).is_some();
        if absorbed {
            self.out.count(Count::Received { method: Method::Ack, status: 0 });
        }
        absorbed
    }
}
