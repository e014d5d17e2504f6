//! What is kept of an identified call (TS 24.616 4.5.2.5). Only the operator may see it.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::body::Supplied;
use crate::labels::labels;
use crate::saved::saved;
use crate::services::Context;
use crate::sip::{Headers, Name, syntax};

/// Of each header, so that a caller cannot fill the disk.
const MAX_TEXT: usize = 2048;

labels! {
    #[derive(Deserialize)]
    Invocation {
        Permanent = "permanent",
        /// By re-INVITE.
        InCall = "in_call",
        /// By dial code.
        LastCall = "last_call",
    }
}

saved!(word Invocation);

/// The headers are as they came, whatever Privacy asks for.
#[derive(Clone, Deserialize, Serialize)]
pub struct Identification {
    /// Of this format.
    pub version: u8,
    pub served_user: String,
    /// The same, unless the call was for another of their MSP profiles.
    pub subscriber: String,
    pub invocation: Invocation,
    pub invoked: Timestamp,
    pub started: Timestamp,
    pub icid: String,
    pub call: String,
    pub request_uri: String,
    pub asserted_identity: Option<String>,
    pub privacy: Option<String>,
    pub from: Option<String>,
    pub to: Option<String>,
    pub contact: Option<String>,
    pub history_info: Option<String>,
    pub diversion: Option<String>,
    pub referred_by: Option<String>,
    /// The answer to our identity request.
    pub supplied: Option<Supplied>,
}

saved!(Identification {
    version,
    served_user,
    subscriber,
    invocation,
    invoked,
    started,
    icid,
    call,
    request_uri,
    asserted_identity,
    privacy,
    from,
    to,
    contact,
    history_info,
    diversion,
    referred_by,
    supplied,
});

/// So that no log or panic shows the caller.
impl fmt::Debug for Identification {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Identification(..)")
    }
}

fn bounded(text: &str) -> String {
    text[..text.floor_char_boundary(MAX_TEXT)].into()
}

impl Identification {
    /// Of the call that is being set up.
    pub(super) fn of(cx: &Context<'_>) -> Self {
        let (state, invite) = (&*cx.state, &*cx.state.setup().request);
        let header = |name| invite.has(name).then(|| bounded(&syntax::join(invite.lines(name))));
        Self {
            version: 1,
            served_user: state.served.to_string(),
            subscriber: state.subscriber().to_string(),
            invocation: Invocation::Permanent,
            invoked: cx.around.wall,
            started: cx.around.wall,
            icid: bounded(state.icid()),
            call: bounded(invite.call_id()),
            request_uri: bounded(invite.uri().as_str()),
            // A long display name must not push the identities out.
            asserted_identity: invite.address(Name::PAssertedIdentity).map(|_| {
                let uris = invite.addresses(Name::PAssertedIdentity).map(|it| it.uri.as_str());
                bounded(&syntax::join(uris))
            }),
            privacy: header(Name::Privacy),
            from: header(Name::From),
            to: header(Name::To),
            contact: header(Name::Contact),
            history_info: header(Name::HistoryInfo),
            diversion: header(Name::Diversion),
            referred_by: header(Name::ReferredBy),
            supplied: None,
        }
    }
}
