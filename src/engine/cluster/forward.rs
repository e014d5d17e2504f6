//! SIP requests that have reached another node than the one that can act on them.
//!
//! Responses need none of this, since Via names the node that waits for them.

use std::time::Duration;

use super::fading::Fading;
use super::{Estate, Mail, Membership, Post};
use crate::conference;
use crate::engine::interface::{Arrival, Parcel};
use crate::engine::sort::REFERENCES;
use crate::engine::{Engine, Output};
use crate::sip::syntax::Params;
use crate::sip::{
    Destination, Flow, Headers, Lineage, Message, Method, Moment, Name, Owner, Packet, Transport,
};

/// A reference is followed through as many nodes as its call passes.
const MAX_HOPS: u8 = 16;
/// Longer than a request in a dialog takes. A later response goes straight to where Via says.
const DETOUR_LIFETIME: Duration = Duration::from_secs(64);

/// What has happened to a request on its way through the cluster.
#[derive(Clone, Copy, Debug, Default)]
pub struct Journey {
    pub(super) hops: u8,
    /// The estate of the node that it first reached, and how it came there.
    pub(super) back: Option<(Estate, Flow)>,
    /// Whether its Request-URI was our Contact, and now names the far party as far as that is known.
    pub readdressed: bool,
}

impl Journey {
    /// The request is to be handled where it is.
    pub fn end(&mut self) {
        self.hops = MAX_HOPS;
    }
}

/// By their branches, the requests whose responses go back through the node that they reached.
pub(super) type Detours = Fading<Lineage, (Estate, Flow)>;

/// The same for a request and its responses.
fn transaction(message: &Message) -> Option<Lineage> {
    Params::after(message.values(Name::Via).next()?).1.get("branch").map(Lineage::of)
}

impl Membership {
    /// Sends a packet, unless it is a response that another node has to send.
    pub(in crate::engine) fn route(&self, packet: Packet, now: Moment) -> Output {
        let back = (!self.detours.is_empty(now) && packet.is_response())
            .then(|| self.detours.get(&transaction(&Message::lenient(&packet.bytes))?, now))
            .flatten();
        let Some((estate, mut flow)) = back else { return Output::Send(packet) };
        flow.remote = packet.flow.remote;
        let mail = Mail::Response { flow, listening_port: packet.listening_port };
        Output::Post(Box::new(Post::new(estate, &mail, &packet.bytes, None)))
    }
}

impl Engine {
    /// Takes a message on the shard that it belongs to.
    pub(in crate::engine) fn enter_or_forward(&mut self, arrival: Arrival) {
        let (now, message) = (self.sip.now(), &arrival.message);
        if self.is_left_from_a_pause(&arrival) {
            return;
        }
        let holder = message.is_request().then(|| self.holder_of(&arrival)).flatten();
        let Journey { hops, back, readdressed } = arrival.journey;
        let Some(cluster) = self.cluster.as_mut().filter(|_| holder.is_some() || back.is_some())
        else {
            return self.enter(arrival);
        };
        let (from, flow) = back.unwrap_or((cluster.own, arrival.flow));
        let Some(to) = holder else {
            // A connection is the other node's, and so is the address that RFC 3581 wants as the source.
            let is_bound = flow.transport != Transport::Udp
                || message.asks_for_rport()
                || self.settings.sip.listeners[usize::from(arrival.flow.listener)].transport
                    != flow.transport;
            if is_bound
                && !cluster.held.contains(&from)
                && let Some(branch) = transaction(message)
            {
                cluster.detours.insert(branch, (from, flow), now, DETOUR_LIFETIME);
            }
            return self.enter(arrival);
        };
        if message.method() == Method::Invite && message.recipient_tag().is_empty() {
            let lifetime = self.settings.calls.ring_limit + DETOUR_LIFETIME;
            cluster.followed.insert(Lineage::of(message.call_id()), to, now, lifetime);
        }
        let mail = Mail::Request { flow, from, hops: hops.saturating_add(1), readdressed };
        let mut post = Post::new(to, &mail, message.bytes(), None);
        if to != Estate::QUEUES {
            let journey = Journey { hops: MAX_HOPS, ..arrival.journey };
            post.otherwise = Some(Parcel::Message(Box::new(Arrival { journey, ..arrival })));
        }
        self.outputs.push(Output::Post(Box::new(post)));
    }

    /// A new call that lay in the socket while this node lost its estate has gone to another node
    /// by now, or will be repeated.
    fn is_left_from_a_pause(&self, Arrival { message, flow, arrived, .. }: &Arrival) -> bool {
        self.cluster.as_ref().is_some_and(|it| *arrived + self.settings.sip.t1 < it.founded)
            && flow.transport == Transport::Udp
            && message.is_request()
            && message.method() == Method::Invite
            && message.recipient_tag().is_empty()
    }

    /// The estate that a request is for, unless this node is to handle it.
    fn holder_of(&self, Arrival { message: request, journey, .. }: &Arrival) -> Option<Estate> {
        let (cluster, tag) = (self.cluster.as_ref()?, request.recipient_tag());
        if !self.serves_queues() && self.is_for_queues(request) {
            return Some(Estate::QUEUES);
        }
        let named = match request.method() {
            _ if journey.hops >= MAX_HOPS => None,
            Method::Register => None,
            _ if let Some(estate) = Estate::in_tag(tag) => Some(estate),
            Method::Cancel | Method::Ack
                if !self.sip.has_begun(self.sip.transaction_of(request)) =>
            {
                cluster.followed.get(&Lineage::of(request.call_id()), self.sip.now())
            }
            _ if let Some(id) = conference::named_in(request, &self.sip) => {
                Some(Estate::of(Owner(id)))
            }
            _ if !tag.is_empty() => None,
            _ if let Some(token) = self.token_of(request) => Some(Estate::of(token.issuer())),
            _ => REFERENCES.iter().find_map(|(name, recipient, _)| {
                Estate::in_tag(Params::after(request.header(*name)?).1.get(recipient)?)
            }),
        };
        self.foreign(named.filter(|estate| *estate != Estate::QUEUES)?)
    }

    /// The same way with one of this node's listeners, if it has such a one.
    fn own_flow(&self, flow: Flow) -> Option<Flow> {
        let Flow { transport, listener, remote } = flow;
        let same = self.settings.sip.listeners.get(usize::from(listener));
        if same
            .is_some_and(|it| it.transport == transport && it.bound.is_ipv4() == remote.is_ipv4())
        {
            return Some(flow);
        }
        self.sip.flow_to(Destination { transport, address: remote })
    }

    /// The node that it reached has seen that its source is trusted.
    pub(super) fn take_forwarded(
        &mut self,
        flow: Flow,
        journey: Journey,
        bytes: &[u8],
        late: bool,
    ) {
        let is_due = |request: &Message| !late || request.method() == Method::Bye;
        let Some(message) = Message::parse(bytes).ok().filter(is_due) else { return };
        let flow = self.own_flow(flow).unwrap_or(Flow { listener: 0, ..flow });
        self.sort(Arrival { flow, message, arrived: self.sip.now(), translated: false, journey });
    }

    pub(super) fn send_back(&mut self, flow: Flow, listening_port: u16, response: &[u8]) {
        let packet = |flow| Packet { flow, listening_port, bytes: response.into() };
        self.outputs.extend(self.own_flow(flow).map(packet).map(Output::Send));
    }
}
