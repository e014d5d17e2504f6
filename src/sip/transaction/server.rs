//! The INVITE and non-INVITE server transactions (RFC 3261 17.2, RFC 6026 7.1).
//!
//! The standards leave repeating a 2xx (13.3.1.4) or a reliable provisional response (RFC 3262) to
//! the user agent. It is done here, where the bytes and the timers already are.

use std::sync::Arc;

use super::{Backoff, Count, Event, Key, Linger, Owner, Stack};
use crate::sip::ids::push_hex;
use crate::sip::via::Sender;
use crate::sip::warm::fetch;
use crate::sip::{
    Flow, Headers, Malformed, Message, Method, Moment, Name, Packet, Response, Transport,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ServerId(pub(super) u64);

#[derive(Debug)]
pub(super) struct Server {
    owner: Owner,
    armed: Moment,
    state: State,
}

#[derive(Debug)]
enum State {
    /// Trying and Proceeding: no final response yet.
    Proceeding(Box<Pending>),
    /// An INVITE failed: timers G and H run until the ACK.
    Rejected(Box<Repeating>),
    /// An INVITE succeeded: the 2xx is repeated until the ACK, and timer L runs.
    Accepted(Box<Repeating>),
}

#[derive(Debug)]
struct Pending {
    request: Arc<Message>,
    flow: Flow,
    last: Option<Packet>,
    /// The tag of the last response, which a CANCEL's 200 and a failure also take.
    tag: String,
    /// Reliable provisional responses that await PRACK, by tag and RSeq.
    reliable: Vec<((String, u32), Repeating)>,
}

#[derive(Debug)]
struct Repeating {
    packet: Packet,
    backoff: Backoff,
    until: Moment,
}

impl Repeating {
    fn due(&self) -> Moment {
        self.backoff.next.min(self.until)
    }
}

impl Pending {
    fn due(&self) -> Moment {
        self.reliable.iter().map(|(_, repeating)| repeating.due()).min().unwrap_or(Moment::NEVER)
    }
}

/// A response on its way to where the top Via and the source say (RFC 3261 18.2.2, RFC 3581).
pub(super) fn packet(flow: Flow, request: &Message, response: &Response<'_>, tag: &str) -> Packet {
    addressed(flow, request.sender(), response.write(request, Some(flow.remote), tag))
}

/// A response to a request that came by this flow.
pub(super) fn addressed(mut flow: Flow, sender: Option<Sender>, bytes: Arc<[u8]>) -> Packet {
    let listening_port = sender.map_or(flow.remote.port(), |sender| sender.port);
    if flow.transport == Transport::Udp && sender.is_some_and(|sender| !sender.rport) {
        flow.remote.set_port(listening_port);
    }
    Packet { flow, listening_port, bytes }
}

fn tag_from(number: u64) -> String {
    let mut tag = String::with_capacity(16);
    push_hex(&mut tag, number);
    tag
}

impl Stack {
    /// Besides the branch and the sender, this takes in what tells RFC 2543 requests apart.
    pub(super) fn server_id(&self, request: &Message, method: Method) -> ServerId {
        let sender = request.at(request.layout.sent_by);
        self.id_of([request.branch(), sender, request.call_id()], request.cseq(), method)
    }

    /// `names` are the branch, the sender and the Call-ID.
    pub(super) fn id_of(&self, names: [&str; 3], cseq: u32, method: Method) -> ServerId {
        ServerId(self.ids.digest((names[0], names[1], names[2], cseq, method)))
    }

    pub(super) fn receive_request(&mut self, flow: Flow, request: Message) {
        let method = request.method();
        if method == Method::Ack {
            return self.receive_ack(request);
        }
        let id = self.server_id(&request, method);
        if let Some(last) = self.last_response(id) {
            self.out.count(Count::RetransmissionReceived);
            return last.iter().for_each(|packet| self.out.resend(packet));
        }
        let request = Arc::new(request);
        let pending = Pending {
            request: request.clone(),
            flow,
            last: None,
            tag: String::new(),
            reliable: Vec::new(),
        };
        let state = State::Proceeding(Box::new(pending));
        self.servers.insert(id, Server { owner: Owner::NOBODY, armed: Moment::NEVER, state });
        match method {
            Method::Cancel => return self.receive_cancel(id, request),
            // At once: an S-CSCF that hears nothing goes on without us.
            Method::Invite => self.respond(id, &Response::new(100)),
            _ => {}
        }
        self.out.events.push_back(Event::Request { id, flow, request });
    }

    /// What answers a repeat of the request, if its transaction is known.
    fn last_response(&self, id: ServerId) -> Option<Option<Packet>> {
        Some(match self.servers.get(&id).map(|server| &server.state) {
            Some(State::Proceeding(pending)) => pending.last.clone(),
            Some(State::Rejected(repeating)) => Some(repeating.packet.clone()),
            Some(State::Accepted(_)) => None,
            None => self.finished.get(Key::Server(id))?.repeat,
        })
    }

    fn receive_ack(&mut self, ack: Message) {
        let id = self.server_id(&ack, Method::Invite);
        // Only a failure that has its ACK stays for T4 (timer I).
        let is_repeat =
            || self.finished.get(Key::Server(id)).is_some_and(|it| it.linger == Linger::T4);
        if let Some(Server { state: State::Rejected(_), .. }) = self.servers.get(&id) {
            self.retire(id, None, Some(Linger::T4));
        } else if !is_repeat() {
            self.out.events.push_back(Event::Ack(ack));
        }
    }

    /// Ends a transaction, but for absorbing or answering repeats until timer I, J or L.
    fn retire(&mut self, id: ServerId, repeat: Option<Packet>, linger: Option<Linger>) {
        let Some(Server { owner, mut armed, .. }) = self.servers.remove(&id) else { return };
        self.out.timers.set(Key::Server(id), &mut armed, Moment::NEVER);
        if let Some(linger) = linger {
            self.finish(Key::Server(id), owner, repeat, linger);
        }
    }

    fn receive_cancel(&mut self, own: ServerId, cancel: Arc<Message>) {
        let id = self.server_id(&cancel, Method::Invite);
        match self.servers.get(&id) {
            None if self.finished.get(Key::Server(id)).is_none() => {
                self.respond(own, &Response::new(481))
            }
            Some(Server { owner, state: State::Proceeding(invite), .. }) => {
                let (owner, tag) = (*owner, invite.tag.clone());
                self.respond_as(own, &tag, &Response::new(200));
                self.out.events.push_back(Event::Cancelled {
                    owner,
                    id,
                    cancel: Arc::unwrap_or_clone(cancel),
                });
            }
            // Too late to change anything (RFC 5407 3.1.2).
            _ => self.respond(own, &Response::new(200)),
        }
    }

    /// Asks for transactions that are about to be answered; see [`crate::sip::warm`].
    pub fn warm_servers(&self, ids: impl Iterator<Item = ServerId>) {
        for server in ids.filter_map(|id| self.servers.get(&id)) {
            if let State::Proceeding(pending) = &server.state {
                fetch(&**pending);
            }
        }
    }

    /// Names who hears of this transaction's CANCEL or missing ACK.
    pub fn adopt(&mut self, id: ServerId, owner: Owner) {
        if let Some(server) = self.servers.get_mut(&id) {
            server.owner = owner;
        }
    }

    /// Responds inside a dialog, or without making one. Nothing follows a final response.
    pub fn respond(&mut self, id: ServerId, response: &Response<'_>) {
        self.respond_as(id, "", response);
    }

    /// Responds with this tag in To. A provisional response with RSeq is repeated until
    /// [`Stack::provisional_acknowledged`], and a 2xx to INVITE until [`Stack::acknowledged`].
    pub fn respond_as(&mut self, id: ServerId, tag: &str, response: &Response<'_>) {
        let Some(server) = self.servers.get_mut(&id) else { return };
        let State::Proceeding(pending) = &mut server.state else { return };
        let (now, status, method) = (self.out.now, response.status, pending.request.method());
        if !tag.is_empty() {
            tag.clone_into(&mut pending.tag);
        } else if status > 100
            && pending.tag.is_empty()
            && pending.request.recipient_tag().is_empty()
        {
            pending.tag = tag_from(id.0);
        }
        let packet = packet(pending.flow, &pending.request, response, &pending.tag);
        let udp = pending.flow.transport == Transport::Udp;
        let repeating = |backoff| Repeating {
            packet: packet.clone(),
            backoff,
            until: now + self.settings.patience(),
        };
        let due = if status < 200 {
            if let Some(rseq) = response.content.number(Name::RSeq) {
                pending.reliable.push((
                    (pending.tag.clone(), rseq),
                    repeating(Backoff::start(now, self.settings.t1)),
                ));
            }
            pending.last = Some(packet.clone());
            pending.due()
        } else if method != Method::Invite {
            // The sender of a request that has timed out has given up by now (RFC 4320 4.2).
            let packet = Some(packet).filter(|_| status != 408);
            packet.iter().for_each(|packet| self.out.send(packet.clone(), method, status));
            return self.retire(id, packet, udp.then_some(Linger::Patience));
        } else {
            let repeating = Box::new(repeating(if udp || status < 300 {
                Backoff::start(now, self.settings.t1)
            } else {
                Backoff::STOPPED
            }));
            let due = repeating.due();
            server.state =
                if status < 300 { State::Accepted(repeating) } else { State::Rejected(repeating) };
            due
        };
        self.out.timers.set(Key::Server(id), &mut server.armed, due);
        self.out.send(packet, method, status);
    }

    /// Stops repeating the reliable provisional response with that tag and RSeq.
    pub fn provisional_acknowledged(&mut self, id: ServerId, tag: &str, rseq: u32) {
        if let Some(Server { armed, state: State::Proceeding(pending), .. }) =
            self.servers.get_mut(&id)
        {
            pending.reliable.retain(|((found, number), _)| (&found[..], *number) != (tag, rseq));
            self.out.timers.set(Key::Server(id), armed, pending.due());
        }
    }

    /// Stops repeating the 2xx.
    pub fn acknowledged(&mut self, id: ServerId) {
        if let Some(Server { state: State::Accepted(_), .. }) = self.servers.get(&id) {
            self.retire(id, None, Some(Linger::Patience));
        }
    }

    pub(super) fn expire_server(&mut self, id: ServerId) {
        let Some(server) = self.servers.get_mut(&id) else { return };
        let (now, owner) = (self.out.now, server.owner);
        server.armed = Moment::NEVER;
        let due = match &mut server.state {
            State::Proceeding(pending) => {
                if pending.reliable.iter().any(|(_, repeating)| repeating.until <= now) {
                    pending.reliable.clear();
                    self.out.count(Count::Timeout);
                    self.out.events.push_back(Event::Unacknowledged { owner, id });
                }
                for (_, repeating) in &mut pending.reliable {
                    if repeating.backoff.fire(now, self.settings.patience()) {
                        self.out.resend(&repeating.packet);
                    }
                }
                pending.due()
            }
            State::Rejected(repeating) | State::Accepted(repeating) if now < repeating.until => {
                repeating.backoff.fire(now, self.settings.t2());
                self.out.resend(&repeating.packet);
                repeating.due()
            }
            finished => {
                if matches!(finished, State::Accepted(_)) {
                    self.out.count(Count::Timeout);
                    self.out.events.push_back(Event::Unacknowledged { owner, id });
                }
                self.servers.remove(&id);
                return;
            }
        };
        self.out.timers.set(Key::Server(id), &mut server.armed, due);
    }

    pub(super) fn forget_servers(&mut self, owners: &std::collections::HashSet<Owner>) {
        for (id, mut server) in self.servers.extract_if(|_, it| owners.contains(&it.owner)) {
            self.out.timers.set(Key::Server(id), &mut server.armed, Moment::NEVER);
        }
    }

    pub(super) fn abandon_servers(&mut self, owner: Owner) {
        let owned: Vec<_> = self
            .servers
            .iter()
            .filter(|(_, server)| server.owner == owner)
            .map(|(id, _)| *id)
            .collect();
        for id in owned {
            self.respond(id, &Response::new(500));
        }
    }

    /// Answers a request without keeping anything (RFC 3261 8.2.7).
    pub fn refuse(&mut self, flow: Flow, request: &Message, response: &Response<'_>) {
        let tag = tag_from(self.ids.digest(request.header(Name::Via)));
        self.out.send(packet(flow, request, response, &tag), request.method(), response.status);
    }

    /// Answers a malformed request with its fault, if enough of it could be read.
    pub fn refuse_malformed(&mut self, flow: Flow, malformed: &Malformed) {
        if let Some(request) = &malformed.request {
            self.refuse(
                flow,
                request,
                &Response::explained(malformed.fault.status, malformed.fault.cause),
            );
        }
    }
}
