//! Whom a request is served for, and in which role (TS 24.229 5.7.1.3A, RFC 5502, RFC 8498).

use crate::labels::labels;
use crate::numbering::{Identity, Plan};
use crate::saved::saved;
use crate::sip::history::History;
use crate::sip::syntax::Params;
use crate::sip::{Headers, Message, Name, Uri};

labels! {
    SessionCase {
        Originating = "originating",
        Terminating = "terminating",
        /// The served user has diverted or transferred the call, which now leaves on their behalf.
        Diverted = "diverted",
    }
}

saved!(word SessionCase);

#[derive(Clone, Debug)]
pub struct Served {
    pub case: SessionCase,
    pub identity: Identity,
    /// What the S-CSCF says of the user's registration.
    pub registered: Option<bool>,
}

impl SessionCase {
    /// The case that a URI or header marks, as a flag or as the value of `sescase`.
    fn marked(params: Params<'_>, user: &str) -> Option<Self> {
        let cases = [
            ("orig-cdiv", Self::Diverted),
            ("orig", Self::Originating),
            ("term", Self::Terminating),
        ];
        let words = params.iter().map(|param| {
            if param.name.eq_ignore_ascii_case("sescase") { param.value } else { param.name }
        });
        let marked =
            words.filter_map(|word| cases.iter().position(|it| it.0.eq_ignore_ascii_case(word)));
        let first = marked.chain(cases.iter().position(|it| it.0 == user)).min()?;
        Some(cases[first].1)
    }
}

impl Served {
    /// `own_route` is the Route entry that brought the request here. An operator whose S-CSCF
    /// sends no P-Served-User marks the case in it.
    pub fn of(request: &Message, own_route: Option<Uri<'_>>, plan: &Plan) -> Self {
        let header = request.address(Name::PServedUser);
        let case = header
            .and_then(|header| SessionCase::marked(header.params, ""))
            .or_else(|| own_route.and_then(|uri| SessionCase::marked(uri.params, uri.user)))
            .unwrap_or(SessionCase::Terminating);
        let caller = || {
            plan.identity(
                &request.address(Name::PAssertedIdentity).unwrap_or_else(|| request.from()).uri,
            )
        };
        // A dial code that comes back as a call to nobody must not take a password into the log.
        let named = |uri: Uri<'_>| {
            let code = super::codes::concealed(&uri);
            plan.identity(&code.as_deref().and_then(Uri::parse).unwrap_or(uri))
        };
        let identity = match (header, case) {
            (Some(header), _) => named(header.uri),
            (None, SessionCase::Originating) => caller(),
            (None, SessionCase::Terminating) => named(request.uri()),
            (None, SessionCase::Diverted) => {
                let history = History::of(request);
                let diverting = history.0.iter().rev().nth(1).and_then(|entry| entry.uri());
                diverting.map_or_else(caller, |uri| plan.identity(&uri))
            }
        };
        let state = header.and_then(|header| header.params.get("regstate"));
        Self { case, identity, registered: state.map(|state| !state.eq_ignore_ascii_case("unreg")) }
    }
}

/// A SIP URI for an identity: a number is given the home domain (RFC 3261 19.1.6).
pub fn sip_uri(identity: &Identity, plan: &Plan) -> String {
    let uri = identity.to_string();
    match uri.strip_prefix("tel:") {
        Some(number) => format!("sip:{number}@{};user=phone", plan.domain()),
        None => uri,
    }
}
