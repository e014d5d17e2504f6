//! Turning a request away for less than a transaction would cost (RFC 3261 8.2.7).

use std::sync::LazyLock;

use memchr::memmem::Finder;

use super::server::packet;
use super::{Count, Key, ServerId, Stack};
use crate::sip::{Flow, Headers, Message, Method, Name, Response, ids, push_hex};

/// Starts the To-tag of a refusal, by which its ACK is known without being parsed.
const MARK: &str = "mmtel-shed-";
static FIND_MARK: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(MARK));

impl Stack {
    /// The transaction that a request starts or repeats; for a CANCEL, the one that it cancels.
    pub fn transaction_of(&self, request: &Message) -> ServerId {
        let method = request.method();
        self.server_id(request, if method == Method::Cancel { Method::Invite } else { method })
    }

    pub fn has_begun(&self, id: ServerId) -> bool {
        self.servers.contains_key(&id) || self.finished.get(Key::Server(id)).is_some()
    }

    /// Whether this is a request of our own, which the network has sent back for another user.
    pub fn is_spiral(&self, request: &Message) -> bool {
        // Our INVITEs have our Call-IDs, which spares most refusals the search.
        (request.method() != Method::Invite || request.call_id().ends_with(ids::MARK))
            && request.lines(Name::Via).any(|vias| self.has_branch_in(vias))
    }

    pub fn shed(&mut self, flow: Flow, id: ServerId, request: &Message, response: &Response<'_>) {
        let (mut tag, method) = (String::with_capacity(MARK.len() + 16), request.method());
        tag.push_str(MARK);
        push_hex(&mut tag, id.0);
        self.out.count(Count::Received { method, status: 0 });
        self.out.send(packet(flow, request, response, &tag), method, response.status);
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
