//! Whom a request is about that may be addressed to this server instead of to a user.

use super::{Identity, Plan};
use crate::sip::{Message, Stack, syntax};

impl Plan {
    /// The user in the Request-URI, or else the one in To.
    pub fn addressee(&self, request: &Message, sip: &Stack) -> Identity {
        let uri = request.uri();
        match self.parse(&syntax::unescape(uri.user)) {
            _ if uri.user.is_empty() => self.identity(&request.to().uri),
            Ok(named) if sip.is_local(uri.host, uri.port) => named,
            Err(_) if sip.is_local(uri.host, uri.port) => self.identity(&request.to().uri),
            _ => self.identity(&uri),
        }
    }
}
