//! A request outside a dialog: it is refused or answered here, or else given to whatever serves it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::session::Stimulus;
use super::{Engine, QUEUE_SHARD, Report, SessionCase, Trouble};
use crate::call::Call;
use crate::conference::is_for_focus;
use crate::numbering::Location;
use crate::services::{Served, loose_uri};
use crate::sip::syntax::Params;
use crate::sip::{
    self, Address, Flow, Headers, Message, Method, Name, Response, Scheme, ServerId, Uri,
};

const ALLOW: &str = "INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, INFO, REFER, NOTIFY, SUBSCRIBE, PUBLISH, MESSAGE, OPTIONS, REGISTER";
/// What we act on ourselves. Any other extension is for the two ends to agree on.
const SUPPORTED: [&str; 9] = [
    "100rel",
    "timer",
    "199",
    "precondition",
    "histinfo",
    "from-change",
    "replaces",
    "tdialog",
    "path",
];

/// `sec-agree` is between a phone and its P-CSCF, and some of those leave it in.
const PROXY_EXTENSIONS: [&str; 2] = ["privacy", "sec-agree"];

impl Engine {
    /// Takes a request outside a dialog. Its transaction has no owner yet that a timer would end.
    pub(super) fn admit(&mut self, id: ServerId, flow: Flow, request: &Arc<Message>) {
        if catch_unwind(AssertUnwindSafe(|| self.place(id, flow, request))).is_err() {
            let cause = "a request was refused";
            self.report(Report::Trouble { kind: Trouble::Panic, source: None, cause });
            self.sip.respond(id, &Response::new(500));
        }
    }

    fn place(&mut self, id: ServerId, flow: Flow, request: &Arc<Message>) {
        #[cfg(all(debug_assertions, not(fuzzing)))]
        super::session::panic_if_asked(request);
        if is_for_focus(request, &self.sip) {
            return self.ask_focus(id, request);
        }
        let response = refusal(&self.settings, request).or_else(|| match request.method() {
            Method::Options => Some(capabilities()),
            Method::Register => Some(self.register(request)),
            // It has not been readdressed, and would only go round (RFC 3891 3).
            Method::Invite if self.replaces_at_our_contact(request).is_some() => {
                Some(Response::explained(481, "No Such Call To Replace"))
            }
            _ => None,
        });
        if let Some(response) = response {
            return self.sip.respond(id, &response);
        } else if self.shard.index == QUEUE_SHARD && self.is_for_queues(request) {
            return self.admit_to_queues(id, flow, request);
        }
        if let Some((owner, leg)) = self.referred_call(request) {
            return self.stimulate(owner, Stimulus::Refer(leg, id, flow, request.clone()));
        }
        let (own, route) = self.split_route(request);
        if let Some(token) = self.token_of(request) {
            return self.redeem(token, id, flow, request, route);
        }
        let served = Served::of(request, own, &self.settings.plan);
        self.open(id, flow, request.clone(), served, route, |_| {});
    }

    /// For a request that has not been admitted yet.
    pub(super) fn session_case(&self, request: &Message) -> SessionCase {
        let route = request.address(Name::Route).map(|route| route.uri);
        Served::of(request, route, &self.settings.plan).case
    }

    /// Our own Route entry, and the way on: the others as they came, or else the S-CSCF.
    ///
    /// The operator may call us by any name in an iFC, so the first entry is taken to be ours
    /// unless it stands alone and is the address of somebody else.
    fn split_route<'a>(&self, request: &'a Message) -> (Option<Uri<'a>>, String) {
        let mut hops: Vec<_> = request.values(Name::Route).collect();
        let is_ours = |uri: &Uri<'_>| {
            hops.len() > 1
                || sip::ip_address(uri.host).is_none()
                || self.sip.is_local(uri.host, uri.port)
        };
        let own = hops
            .first()
            .and_then(|first| Address::parse(first))
            .map(|first| first.uri)
            .filter(is_ours);
        hops.drain(..usize::from(own.is_some()));
        (own, if hops.is_empty() { self.scscf_route() } else { hops.join(", ") })
    }

    pub(super) fn scscf_route(&self) -> String {
        format!("<{}>", self.scscf_uri())
    }

    pub(super) fn scscf_uri(&self) -> String {
        loose_uri(&self.settings.scscf)
    }
}

fn refusal(settings: &super::Settings, request: &Message) -> Option<Response<'static>> {
    let method = request.method();
    let ends_here = matches!(method, Method::Options | Method::Register);
    let (demands, known) = if ends_here {
        (Name::Require, &SUPPORTED[..])
    } else {
        (Name::ProxyRequire, &PROXY_EXTENSIONS[..])
    };
    if request.uri().scheme == Scheme::Other {
        Some(Response::new(416))
    } else if let Some(refusal) = Response::unsupported(request, demands, known) {
        Some(refusal)
    } else if matches!(method, Method::Bye | Method::Prack | Method::Update | Method::Info) {
        Some(Response::new(481))
    } else if !ends_here && request.max_forwards() == 0 {
        Some(Response::new(483))
    } else if method != Method::Invite {
        None
    } else if request.has(Name::Accept)
        && !request.values(Name::Accept).any(accepts_sdp)
        && !settings.plan.is_emergency(&request.uri(), Location::Home)
    {
        Some(Response::explained(400, "Accept Must Allow application/sdp"))
    } else {
        Call::refusal(&settings.calls, request)
    }
}

fn accepts_sdp(range: &str) -> bool {
    ["application/sdp", "application/*", "*/*"]
        .iter()
        .any(|known| Params::after(range).0.eq_ignore_ascii_case(known))
}

fn capabilities() -> Response<'static> {
    Response::new(200)
        .with(Name::Allow, ALLOW)
        .with(Name::Accept, "application/sdp, multipart/mixed")
        .with(Name::Supported, SUPPORTED.join(", "))
}
