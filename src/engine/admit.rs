//! The way in: from bytes to the shard that owns them, and from a new request to a session.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::fast::FixedState;

use super::interface::{Arrival, Parcel};
use super::session::{Session, Stimulus};
use super::{Engine, Handover, Output, QUEUE_SHARD, Report, SessionCase, Trouble};
use crate::call::{Call, LegId};
use crate::conference::is_for_focus;
use crate::numbering::Location;
use crate::services::{Served, loose_uri};
use crate::sip::syntax::Params;
use crate::sip::{
    self, Address, Flow, Headers, Lineage, Malformed, Message, Method, Moment, Name, Response,
    Scheme, ServerId, Uri,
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

/// Headers that name another dialog, with their parameters for the recipient's tag and the other.
pub(super) const REFERENCES: [(Name, &str, &str); 3] = [
    (Name::Replaces, "to-tag", "from-tag"),
    (Name::Join, "to-tag", "from-tag"),
    (Name::TargetDialog, "local-tag", "remote-tag"),
];

impl Engine {
    fn is_trusted(&self, flow: Flow) -> bool {
        let address = flow.remote.ip().to_canonical();
        self.settings.trusted.iter().any(|network| network.contains(&address))
    }

    fn trusts(&mut self, flow: Flow) -> bool {
        let trusted = self.is_trusted(flow);
        if !trusted {
            self.report(Report::Trouble {
                kind: Trouble::Untrusted,
                source: Some(flow.remote),
                cause: "not in sip.trusted",
            });
        }
        trusted
    }

    pub(super) fn receive(&mut self, flow: Flow, bytes: &[u8], arrived: Moment) {
        // Keep-alives over UDP are line breaks or zeros.
        if bytes.iter().all(|byte| b"\r\n\0 ".contains(byte)) || self.sip.absorb(bytes) {
            return;
        }
        if self.is_refusing() && self.is_trusted(flow) && self.refuse_at_sight(flow, bytes) {
            return;
        }
        match Message::parse(bytes) {
            Err(malformed) => self.malformed(flow, &malformed),
            Ok(message) if self.trusts(flow) => {
                let journey = Default::default();
                self.sort(Arrival { flow, message, arrived, translated: false, journey })
            }
            Ok(request) if request.is_request() && request.method() != Method::Ack => {
                self.sip.refuse(flow, &request, &Response::explained(403, "Untrusted Source"));
            }
            Ok(_) => {}
        }
    }

    pub(super) fn malformed(&mut self, flow: Flow, malformed: &Malformed) {
        if self.trusts(flow) {
            self.report(Report::Trouble {
                kind: Trouble::Malformed,
                source: Some(flow.remote),
                cause: malformed.fault.cause,
            });
            self.sip.refuse_malformed(flow, malformed);
        }
    }

    /// A message belongs to the shard of its Call-ID, and a REGISTER to that of its user. One that
    /// names another dialog first visits the shard that may have it.
    pub(super) fn sort(&mut self, mut arrival: Arrival) {
        let shard = self.translate(&mut arrival);
        let shard = shard.unwrap_or_else(|| self.lineage(&arrival.message).shard(self.shard.count));
        if shard == self.shard.index {
            return if self.cluster.is_none() {
                self.enter(arrival)
            } else {
                self.enter_or_forward(arrival)
            };
        }
        self.note_handed_over(&arrival.message);
        self.outputs.push(Output::Handover {
            shard,
            message: Box::new(Handover(Parcel::Message(Box::new(arrival)))),
        });
    }

    fn lineage(&self, message: &Message) -> Lineage {
        match message.method() {
            _ if self.shard.count == 1
                || self.is_for_queues(message)
                || is_for_focus(message, &self.sip) =>
            {
                Lineage(QUEUE_SHARD as u64)
            }
            Method::Register => Lineage(
                FixedState::default().hash_one(self.settings.plan.identity(&message.to().uri)),
            ),
            Method::Notify | Method::Subscribe
                if let Some(shard) = Call::shard_of(message.local_tag())
                    && shard < self.shard.count =>
            {
                Lineage(shard as u64)
            }
            _ => Lineage::of(message.call_id()),
        }
    }

    /// Makes a reference to one of our dialogs name the dialog across that call, as often as the
    /// call passes through us. Returns the shard to do it, if that is another, or this one if the
    /// message is for that call itself.
    fn translate(&mut self, arrival: &mut Arrival) -> Option<usize> {
        let message = &arrival.message;
        if let Some(token) = self.token_of(message).filter(|_| !arrival.translated) {
            let issuer = self.send_ticket_ahead(token, message);
            arrival.translated = issuer.is_none();
            return issuer;
        }
        let &(name, recipient, other) =
            REFERENCES.iter().find(|(name, ..)| !arrival.translated && message.has(*name))?;
        let value = message.header(name).filter(|_| !is_for_focus(message, &self.sip))?;
        let shard = Lineage::of(Params::after(value).0).shard(self.shard.count);
        if shard != self.shard.index || self.referred_call(message).is_some() {
            return Some(shard);
        }
        let last = self.passes(value.to_owned(), recipient, other).last();
        let readdressed = self.readdress(message, &mut arrival.journey);
        let message = readdressed.as_ref().unwrap_or(message);
        if let Some(translated) = last.and_then(|(.., value)| message.with_value(name, &value)) {
            arrival.message = translated;
        }
        arrival.translated = true;
        None
    }

    /// Follows a reference to one of our dialogs through each pass of its call. Gives the pass, the
    /// leg that it leads out by, and the reference as the party there knows it.
    pub(super) fn passes<'a>(
        &'a self,
        reference: String,
        recipient: &'a str,
        other: &'a str,
    ) -> impl Iterator<Item = (&'a Session, LegId, String)> {
        let across = move |value: &str| {
            let (call_id, params) = Params::after(value);
            let (ours, theirs) = (params.get(recipient)?, params.get(other)?);
            let session = &**self.sessions.get(&Call::owner_of(ours)?)?;
            let dialog = session.call()?.counterpart(call_id, ours, theirs)?;
            let mut value = format!(
                "{};{recipient}={};{other}={}",
                dialog.call_id, dialog.their_tag, dialog.our_tag
            );
            params.write_without(&[recipient, other], &mut value);
            Some((session, dialog.leg, value))
        };
        // Max-Forwards keeps a chain shorter than this.
        std::iter::successors(across(&reference), move |(.., value)| across(value))
            .take(u8::MAX.into())
    }

    /// Takes a request outside a dialog.
    pub(super) fn admit(&mut self, id: ServerId, flow: Flow, request: &Arc<Message>) {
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
