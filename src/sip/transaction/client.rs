//! The INVITE and non-INVITE client transactions (RFC 3261 17.1, RFC 6026 7.2), with CANCEL and
//! with failover to the next destination (RFC 3263 4.3).
//!
//! The ACK of a 2xx is no transaction, but it is kept here as one: it needs the same choice of
//! transport, and must answer each repeat of its 2xx after the call has gone.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;

use super::{Backoff, Count, Event, Key, Linger, Owner, Remains, Stack};
use crate::sip::ids::{push_hex, read_hex};
use crate::sip::warm::fetch;
use crate::sip::write::{with_via, without_via};
use crate::sip::{
    Content, Destination, Headers, Message, Method, Moment, Name, NextHop, Packet, Request,
    Response, Transport,
};

const COOKIE: &str = "z9hG4bK";
/// Destinations tried for one request.
const ATTEMPTS: u64 = 8;
/// Tells a CANCEL from the INVITE whose branch it shares.
const CANCEL: u64 = 8;

/// A request that we sent, through all its attempts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClientId(u64);

/// One attempt: the [`ClientId`], with the attempt's number and [`CANCEL`] in the low four bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Branch(pub u64);

impl Branch {
    fn first(number: u64) -> Self {
        Self(number & !15)
    }

    fn of(message: &Message) -> Option<Self> {
        let number = read_hex(message.branch().strip_prefix(COOKIE)?)?;
        Some(Self(if message.method() == Method::Cancel { number | CANCEL } else { number }))
    }

    fn id(self) -> ClientId {
        ClientId(self.0 & !15)
    }

    fn next(self) -> Option<Self> {
        (self.0 & 15 < ATTEMPTS - 1).then_some(Self(self.0 + 1))
    }
}

#[derive(Debug)]
pub(super) struct Client {
    owner: Owner,
    armed: Moment,
    state: State,
}

#[derive(Debug)]
enum State {
    Locating(Box<Request>),
    /// Calling, Trying and Proceeding: no final response yet.
    Waiting(Box<Attempt>),
}

#[derive(Debug)]
struct Attempt {
    method: Method,
    packet: Packet,
    untried: VecDeque<Destination>,
    backoff: Backoff,
    until: Moment,
    proceeding: bool,
    cancel: Cancel,
}

#[derive(Debug, PartialEq)]
enum Cancel {
    No,
    /// To be sent, with these Reason values, once a provisional response has come (9.1).
    Wanted(String),
    Sent,
}

impl Attempt {
    fn due(&self) -> Moment {
        self.backoff.next.min(self.until)
    }

    /// The CANCEL or ACK that goes the same way with the same Via.
    fn sibling(
        &self,
        method: Method,
        response: Option<&Message>,
        content: &Content<'_>,
    ) -> Option<Packet> {
        let invite = Message::envelope(&self.packet.bytes)?;
        let request = Request::sibling(method, &invite, response.unwrap_or(&invite), content);
        Some(Packet {
            bytes: with_via(&request.bytes, &[invite.header(Name::Via)?]),
            ..self.packet
        })
    }
}

impl Stack {
    /// Sends a request. Exactly one final response comes back to `owner`, and for an INVITE any
    /// further 2xx that has no ACK yet.
    pub fn send(&mut self, owner: Owner, request: Request) -> ClientId {
        let branch = Branch::first(self.ids.random());
        self.begin(branch, owner, request);
        branch.id()
    }

    /// Sends the ACK of the 2xx with that To-tag, and again for each repeat of the 2xx.
    pub fn acknowledge(&mut self, invite: ClientId, tag: &str, ack: Request) {
        self.begin(self.ack_branch(invite, tag), Owner::NOBODY, ack);
    }

    /// Whether a response is to a request that is still known.
    pub fn expects(&self, response: &Message) -> bool {
        Branch::of(response).is_some_and(|branch| {
            self.clients.contains_key(&branch) || self.finished.get(Key::Client(branch)).is_some()
        })
    }

    pub(super) fn client_key(response: &Message) -> Option<Key> {
        Branch::of(response).map(Key::Client)
    }

    pub(super) fn warm_client(&self, branch: Branch) {
        if let Some(Client { state: State::Waiting(attempt), .. }) = self.clients.get(&branch) {
            fetch(&**attempt);
        }
    }

    pub(super) fn forget_clients(&mut self, owners: &HashSet<Owner>) {
        for (branch, mut client) in self.clients.extract_if(|_, it| owners.contains(&it.owner)) {
            self.out.timers.set(Key::Client(branch), &mut client.armed, Moment::NEVER);
        }
    }

    /// Whether one of these Via values is that of a request of ours.
    pub(super) fn has_branch_in(&self, vias: &str) -> bool {
        let branches = vias.split('=').filter_map(|value| read_hex(value.strip_prefix(COOKIE)?));
        branches.map(Branch).any(|branch| self.clients.contains_key(&branch))
    }

    fn ack_branch(&self, invite: ClientId, tag: &str) -> Branch {
        Branch::first(self.ids.digest((invite.0, tag)))
    }

    fn begin(&mut self, branch: Branch, owner: Owner, request: Request) {
        let destinations = match &request.next_hop {
            NextHop::Address(destination) => Some([*destination].into()),
            NextHop::Unusable => Some(VecDeque::new()),
            NextHop::Name(query) => self.look_up(query, branch),
        };
        match destinations {
            Some(destinations) => self.launch(branch, owner, &request, destinations),
            None => self.keep(
                branch,
                owner,
                State::Locating(Box::new(request)),
                self.out.now + self.settings.patience(),
            ),
        }
    }

    pub(super) fn located(&mut self, branch: Branch, destinations: VecDeque<Destination>) {
        if let Some(Client { owner, state: State::Locating(request), .. }) = self.take(branch) {
            self.launch(branch, owner, &request, destinations);
        }
    }

    fn launch(
        &mut self,
        branch: Branch,
        owner: Owner,
        request: &Request,
        mut destinations: VecDeque<Destination>,
    ) {
        self.choose_transports(&mut destinations, request.bytes.len());
        if !self.attempt(branch, owner, request.method, &request.bytes, destinations) {
            self.out.count(Count::Unreachable);
            self.fail(branch, owner, &with_via(&request.bytes, &["SIP/2.0/UDP invalid"]), 503);
        }
    }

    /// Sends to the first destination; false if there is none.
    fn attempt(
        &mut self,
        branch: Branch,
        owner: Owner,
        method: Method,
        request: &[u8],
        mut untried: VecDeque<Destination>,
    ) -> bool {
        let Some(flow) = untried.pop_front().and_then(|destination| self.flow_to(destination))
        else {
            return false;
        };
        let mut number = String::with_capacity(16);
        push_hex(&mut number, branch.0);
        let sender = &self.settings.listeners[usize::from(flow.listener)].advertised;
        let via = [
            "SIP/2.0/",
            flow.transport.as_str(),
            " ",
            sender,
            ";branch=",
            COOKIE,
            &number,
            ";rport",
        ];
        let packet =
            Packet { flow, listening_port: flow.remote.port(), bytes: with_via(request, &via) };
        self.transmit(branch, owner, method, packet, untried);
        true
    }

    fn transmit(
        &mut self,
        branch: Branch,
        owner: Owner,
        method: Method,
        packet: Packet,
        untried: VecDeque<Destination>,
    ) {
        let (now, udp) = (self.out.now, packet.flow.transport == Transport::Udp);
        self.out.send(packet.clone(), method, 0);
        if method == Method::Ack && udp {
            return self.finish(Key::Client(branch), owner, Some(packet), Linger::Patience);
        }
        // Only an INVITE is answered at once, so only its silence shows early that a peer is down.
        let elsewhere = untried.iter().any(|next| next.address != packet.flow.remote);
        let until = now
            + if method == Method::Invite && elsewhere {
                self.settings.failover_after
            } else {
                self.settings.patience()
            };
        let backoff = if udp { Backoff::start(now, self.settings.t1) } else { Backoff::STOPPED };
        let attempt = Attempt {
            method,
            packet,
            untried,
            backoff,
            until,
            proceeding: false,
            cancel: Cancel::No,
        };
        self.wait(branch, owner, Box::new(attempt));
    }

    fn wait(&mut self, branch: Branch, owner: Owner, attempt: Box<Attempt>) {
        let due = attempt.due();
        self.keep(branch, owner, State::Waiting(attempt), due);
    }

    fn keep(&mut self, branch: Branch, owner: Owner, state: State, due: Moment) {
        let armed = self.clients.get(&branch).map_or(Moment::NEVER, |old| old.armed);
        let mut client = Client { owner, armed, state };
        self.out.timers.set(Key::Client(branch), &mut client.armed, due);
        self.clients.insert(branch, client);
    }

    fn take(&mut self, branch: Branch) -> Option<Client> {
        let mut client = self.clients.remove(&branch)?;
        self.out.timers.set(Key::Client(branch), &mut client.armed, Moment::NEVER);
        Some(client)
    }

    /// Takes out an attempt that has no final response yet.
    fn take_waiting(&mut self, branch: Branch) -> Option<(Owner, Box<Attempt>)> {
        matches!(self.clients.get(&branch)?.state, State::Waiting(_)).then_some(())?;
        match self.take(branch)? {
            Client { owner, state: State::Waiting(attempt), .. } => Some((owner, attempt)),
            _ => None,
        }
    }

    /// Gives the owner a response of our own making.
    fn fail(&mut self, branch: Branch, owner: Owner, request: &[u8], status: u16) {
        let write = |request| Response::new(status).write(&request, None, "");
        if let Some(response) = Message::envelope(request).and_then(|it| Message::own(&write(it))) {
            self.deliver(branch, owner, response);
        }
    }

    fn deliver(&mut self, branch: Branch, owner: Owner, response: Message) {
        self.deliver_with(branch, owner, response, None);
    }

    fn deliver_with(
        &mut self,
        branch: Branch,
        owner: Owner,
        response: Message,
        request: Option<Arc<[u8]>>,
    ) {
        // A 2xx to INVITE needs its ACK and BYE even when nobody waits for it.
        let answers_invite = response.method() == Method::Invite && response.status() / 100 == 2;
        if owner != Owner::NOBODY || answers_invite {
            self.out.events.push_back(Event::Response {
                owner,
                id: branch.id(),
                response,
                request,
            });
        }
    }

    /// Moves a request on to its next destination; false if it has none or is no longer wanted.
    fn fail_over(&mut self, branch: Branch, owner: Owner, attempt: &mut Attempt) -> bool {
        let (request, untried) =
            (without_via(&attempt.packet.bytes), std::mem::take(&mut attempt.untried));
        let next = if attempt.method == Method::Ack { Some(branch) } else { branch.next() };
        attempt.cancel == Cancel::No
            && next.is_some_and(|next| self.attempt(next, owner, attempt.method, &request, untried))
    }

    /// Cancels an INVITE. Its final response still comes, and may be a 2xx.
    pub fn cancel(&mut self, id: ClientId, reason: &str) {
        for branch in (0..ATTEMPTS).map(|attempt| Branch(id.0 + attempt)) {
            if let Some((owner, attempt)) = self.take_waiting(branch) {
                self.cancel_attempt(branch, owner, attempt, reason);
            } else if let Some(Client { state: State::Locating(_), .. }) = self.clients.get(&branch)
            {
                self.give_up_locating(branch, 487);
            }
        }
    }

    fn give_up_locating(&mut self, branch: Branch, status: u16) {
        if let Some(Client { owner, state: State::Locating(request), .. }) = self.take(branch) {
            self.fail(branch, owner, &with_via(&request.bytes, &["SIP/2.0/UDP invalid"]), status);
        }
    }

    fn cancel_attempt(
        &mut self,
        branch: Branch,
        owner: Owner,
        mut attempt: Box<Attempt>,
        reason: &str,
    ) {
        match attempt.cancel {
            Cancel::Sent => {}
            _ if attempt.proceeding => {
                let content = if reason.is_empty() {
                    Content::new()
                } else {
                    Content::new().with(Name::Reason, reason)
                };
                if let Some(cancel) = attempt.sibling(Method::Cancel, None, &content) {
                    self.transmit(
                        Branch(branch.0 | CANCEL),
                        Owner::NOBODY,
                        Method::Cancel,
                        cancel,
                        VecDeque::new(),
                    );
                }
                (attempt.cancel, attempt.until) =
                    (Cancel::Sent, self.out.now + self.settings.patience());
            }
            Cancel::No => attempt.cancel = Cancel::Wanted(reason.to_owned()),
            Cancel::Wanted(_) => {}
        }
        self.wait(branch, owner, attempt);
    }

    pub(super) fn receive_response(&mut self, response: Message) {
        // A second Via would mean that the response is for somebody else (RFC 3261 8.1.3.3).
        let branch = Branch::of(&response).filter(|_| response.values(Name::Via).nth(1).is_none());
        let Some(branch) = branch else { return self.out.count(Count::Stray) };
        match self.clients.get(&branch).map(|client| &client.state) {
            Some(State::Waiting(attempt)) if attempt.method == response.method() => {
                match response.status() {
                    ..200 => self.proceed(branch, response),
                    _ => self.complete(branch, response),
                }
            }
            Some(_) => self.out.count(Count::Stray),
            None => self.receive_late(branch, response),
        }
    }

    /// After the final response: repeats are absorbed, or get their ACK, until timer D, K or M.
    fn receive_late(&mut self, branch: Branch, response: Message) {
        let Some(Remains { owner, repeat, .. }) = self.finished.get(Key::Client(branch)) else {
            return self.out.count(Count::Stray);
        };
        let ack = match (response.method(), response.status()) {
            // Each fork's 2xx is passed up until it has an ACK, even after a failure (16.7).
            (Method::Invite, 200..300) => {
                let ack = self.ack_branch(branch.id(), response.recipient_tag());
                let live = self.clients.get(&ack).map(|ack| &ack.state);
                match (live, self.finished.get(Key::Client(ack))) {
                    (Some(State::Waiting(attempt)), _) => Some(attempt.packet.clone()),
                    (Some(State::Locating(_)), _) => None,
                    (None, Some(sent)) => sent.repeat,
                    (None, None) => return self.deliver(branch, owner, response),
                }
            }
            (_, status) => repeat.filter(|_| status >= 300),
        };
        self.out.count(Count::RetransmissionReceived);
        ack.iter().for_each(|ack| self.out.resend(ack));
    }

    fn proceed(&mut self, branch: Branch, response: Message) {
        let Some(Client { owner, armed, state: State::Waiting(attempt) }) =
            self.clients.get_mut(&branch)
        else {
            return;
        };
        let owner = *owner;
        if attempt.method != Method::Invite {
            attempt.backoff.interval = self.settings.t2();
        } else if !attempt.proceeding {
            (attempt.backoff, attempt.until) =
                (Backoff::STOPPED, self.out.now + self.settings.ring_limit);
            self.out.timers.set(Key::Client(branch), armed, attempt.due());
        }
        attempt.proceeding = true;
        if let Cancel::Wanted(reason) = &mut attempt.cancel {
            let reason = std::mem::take(reason);
            if let Some((owner, attempt)) = self.take_waiting(branch) {
                self.cancel_attempt(branch, owner, attempt, &reason);
            }
        }
        if response.status() > 100 {
            self.deliver(branch, owner, response);
        }
    }

    fn complete(&mut self, branch: Branch, response: Message) {
        let Some((mut owner, mut attempt)) = self.take_waiting(branch) else { return };
        let (ack, linger) = match (attempt.method, response.status()) {
            (Method::Invite, ..300) => (None, Linger::Patience),
            (Method::Invite, _) => {
                let ack = attempt.sibling(Method::Ack, Some(&response), &Content::new());
                ack.iter().for_each(|ack| self.out.send(ack.clone(), Method::Ack, 0));
                (ack, Linger::Patience)
            }
            _ => (None, Linger::T4),
        };
        if response.status() == 503 && self.fail_over(branch, owner, &mut attempt) {
            owner = Owner::NOBODY;
        }
        if attempt.packet.flow.transport == Transport::Udp || attempt.method == Method::Invite {
            self.finish(Key::Client(branch), owner, ack, linger);
        }
        self.deliver_with(branch, owner, response, Some(attempt.packet.bytes));
    }

    /// Takes back a request that its transport could not send.
    pub fn undelivered(&mut self, packet: &Packet) {
        if packet.flow.transport == Transport::Tcp {
            self.note_tcp_refused(packet.flow.remote);
        }
        let request = Message::envelope(&packet.bytes).filter(Message::is_request);
        let Some(branch) = request.as_ref().and_then(Branch::of) else { return };
        let Some((owner, mut attempt)) = self.take_waiting(branch) else { return };
        if attempt.packet.flow != packet.flow {
            self.wait(branch, owner, attempt);
        } else if !self.fail_over(branch, owner, &mut attempt) {
            self.out.count(Count::Unreachable);
            self.fail(branch, owner, &attempt.packet.bytes, 503);
        }
    }

    pub(super) fn expire_client(&mut self, branch: Branch) {
        let now = self.out.now;
        let Some(client) = self.clients.get_mut(&branch) else { return };
        client.armed = Moment::NEVER;
        match &mut client.state {
            State::Locating(_) => self.give_up_locating(branch, 503),
            State::Waiting(attempt) if now < attempt.until => {
                attempt.backoff.fire(
                    now,
                    if attempt.method == Method::Invite {
                        self.settings.patience()
                    } else {
                        self.settings.t2()
                    },
                );
                self.out.resend(&attempt.packet);
                self.out.timers.set(Key::Client(branch), &mut client.armed, attempt.due());
            }
            State::Waiting(attempt) if attempt.method != Method::Ack => self.time_out(branch),
            State::Waiting(_) => drop(self.clients.remove(&branch)),
        }
    }

    fn time_out(&mut self, branch: Branch) {
        let Some((owner, mut attempt)) = self.take_waiting(branch) else { return };
        self.out.count(Count::Timeout);
        attempt.untried.retain(|next| next.address != attempt.packet.flow.remote);
        if attempt.proceeding || !self.fail_over(branch, owner, &mut attempt) {
            self.fail(branch, owner, &attempt.packet.bytes, 408);
        }
        // The peer may be slow rather than gone: stay to cancel whatever it has started.
        if attempt.method == Method::Invite && attempt.cancel == Cancel::No {
            (attempt.backoff, attempt.until) =
                (Backoff::STOPPED, self.out.now + self.settings.patience());
            self.cancel_attempt(branch, Owner::NOBODY, attempt, "SIP;cause=408");
        }
    }

    pub(super) fn abandon_clients(&mut self, owner: Owner) {
        let mut invites = Vec::new();
        for (branch, client) in self.clients.iter_mut().filter(|(_, client)| client.owner == owner)
        {
            client.owner = Owner::NOBODY;
            if matches!(&client.state, State::Waiting(attempt) if attempt.method == Method::Invite)
            {
                invites.push(branch.id());
            }
        }
        invites.into_iter().for_each(|id| self.cancel(id, ""));
    }
}
