//! The transaction layer (RFC 3261 17 with RFC 6026) of one shard.
//!
//! It is given messages and the time. It gives [`Event`]s to its user and [`Output`]s to the
//! server. A transaction outlives the call that began it, holding only what a repeat would need.

mod client;
mod finished;
mod locate;
mod server;
mod shed;

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use foldhash::fast::FixedState;

use super::{Flow, Ids, Listener, Message, Method, Moment, Packet, Query, Timers};
use crate::saved::saved;
pub use client::ClientId;
use finished::{Finished, Linger, Remains};
pub use server::ServerId;

/// The usual estimate of a round trip (RFC 3261 17.1.1.1).
pub const T1: Duration = Duration::from_millis(500);

#[derive(Clone, Debug)]
pub struct Settings {
    pub listeners: Vec<Listener>,
    /// A larger request tries TCP first; 0 never does.
    pub tcp_threshold: usize,
    /// How long a silent destination is tried while DNS offers another.
    pub failover_after: Duration,
    /// How long an INVITE may go without a final response before it is cancelled.
    pub ring_limit: Duration,
    /// The other timers keep their usual proportion to it.
    pub t1: Duration,
}

impl Settings {
    fn t2(&self) -> Duration {
        self.t1 * 8
    }

    fn t4(&self) -> Duration {
        self.t1 * 10
    }

    /// How long a request is repeated, and so how long its repeats are expected.
    fn patience(&self) -> Duration {
        self.t1 * 64
    }
}

/// Whom a transaction's events are for. The number means nothing here.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Deserialize, serde::Serialize,
)]
pub struct Owner(pub u64);

saved!(Owner(_));

impl Owner {
    pub const NOBODY: Self = Self(0);

    /// See [`Ids::set_prefix`].
    pub fn prefix(self) -> u16 {
        (self.0 >> 48) as u16
    }
}

#[derive(Debug)]
pub enum Event {
    /// A new request, to be answered with [`Stack::respond`].
    Request { id: ServerId, flow: Flow, request: Arc<Message> },
    /// The ACK of a 2xx, which belongs to no transaction.
    Ack(Message),
    /// An INVITE that still lacks its final response was cancelled.
    Cancelled { owner: Owner, id: ServerId, cancel: Message },
    /// A 2xx got no ACK, or a reliable provisional response no PRACK.
    Unacknowledged { owner: Owner, id: ServerId },
    /// A timeout arrives as a 408, and a failure of transport or DNS as a 503. A final response from
    /// a peer comes with the request that it answers, so that it can be tried again.
    Response { owner: Owner, id: ClientId, response: Message, request: Option<Arc<[u8]>> },
}

#[derive(Debug)]
pub enum Output {
    Send(Packet),
    /// Look this up, and call [`Stack::resolved`] whatever comes of it.
    Resolve(Query),
    Count(Count),
}

/// Something for the metrics. A status of 0 stands for a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Count {
    Received {
        method: Method,
        status: u16,
    },
    Sent {
        method: Method,
        status: u16,
    },
    RetransmissionReceived,
    RetransmissionSent,
    /// A response that matches no transaction.
    Stray,
    Timeout,
    /// No destination of a request could be reached.
    Unreachable,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Key {
    Server(ServerId),
    Client(client::Branch),
}

impl Key {
    fn number(self) -> u64 {
        match self {
            Self::Server(ServerId(number)) | Self::Client(client::Branch(number)) => number,
        }
    }
}

/// The schedule of a message that is sent again until something stops it.
#[derive(Clone, Copy, Debug)]
struct Backoff {
    next: Moment,
    interval: Duration,
}

impl Backoff {
    const STOPPED: Self = Self { next: Moment::NEVER, interval: T1 };

    fn start(now: Moment, t1: Duration) -> Self {
        Self { next: now + t1, interval: t1 }
    }

    /// Whether a repeat is due. If so, the wait for the next one doubles, up to `cap`.
    fn fire(&mut self, now: Moment, cap: Duration) -> bool {
        let due = self.next <= now;
        if due {
            self.interval = (self.interval * 2).min(cap);
            self.next = now + self.interval;
        }
        due
    }
}

/// What the machines write to.
#[derive(Debug, Default)]
struct Outbox {
    now: Moment,
    timers: Timers<Key>,
    events: VecDeque<Event>,
    outputs: Vec<Output>,
}

impl Outbox {
    fn count(&mut self, count: Count) {
        self.outputs.push(Output::Count(count));
    }

    fn send(&mut self, packet: Packet, method: Method, status: u16) {
        self.outputs.push(Output::Send(packet));
        self.count(Count::Sent { method, status });
    }

    fn resend(&mut self, packet: &Packet) {
        self.outputs.push(Output::Send(packet.clone()));
        self.count(Count::RetransmissionSent);
    }
}

/// Shrinks a table that a rush has left far too large.
fn fit<K: Eq + std::hash::Hash, V>(table: &mut HashMap<K, V, FixedState>) {
    if table.capacity() > 1024 && table.len() < table.capacity() / 8 {
        table.shrink_to(2 * table.len());
    }
}

#[derive(Debug)]
pub struct Stack {
    settings: Settings,
    pub ids: Ids,
    // The keys come from `ids`, so they need no secret hasher.
    servers: HashMap<ServerId, server::Server, FixedState>,
    clients: HashMap<client::Branch, client::Client, FixedState>,
    finished: Finished,
    locator: locate::Locator,
    out: Outbox,
}

impl Stack {
    pub fn new(settings: Settings, seed: u128) -> Self {
        let (servers, clients, finished, locator, out) = Default::default();
        Self { settings, ids: Ids::new(seed), servers, clients, finished, locator, out }
    }

    /// Timers that are running keep their deadlines. The listeners and T1 must be the same.
    pub fn configure(&mut self, settings: Settings) {
        self.settings = settings;
    }

    pub fn now(&self) -> Moment {
        self.out.now
    }

    pub fn set_time(&mut self, now: Moment) {
        self.out.now = now;
    }

    pub fn receive(&mut self, flow: Flow, message: Message) {
        self.out.count(Count::Received { method: message.method(), status: message.status() });
        if message.is_request() {
            self.receive_request(flow, message)
        } else {
            self.receive_response(message)
        }
    }

    /// Asks for the transactions of the first `N` of these; see [`warm`](super::warm).
    pub fn warm<const N: usize>(&self, messages: &[Message]) {
        let mut keys = [None; N];
        for (key, message) in keys.iter_mut().zip(messages) {
            *key = match message.method() {
                _ if !message.is_request() => Self::client_key(message),
                Method::Ack => Some(Key::Server(self.server_id(message, Method::Invite))),
                _ => Some(Key::Server(self.transaction_of(message))),
            };
            key.iter().for_each(|key| self.finished.warm(*key));
        }
        for key in keys.iter().take(messages.len()) {
            if let Some(Key::Client(branch)) = key {
                self.warm_client(*branch);
            }
        }
    }

    /// Runs one timer that is due; false if none is.
    pub fn expire(&mut self) -> bool {
        match self.out.timers.pop(self.out.now) {
            Some(Key::Server(id)) => self.expire_server(id),
            Some(Key::Client(branch)) => self.expire_client(branch),
            None => {
                self.finished.expire(self.out.now);
                fit(&mut self.servers);
                fit(&mut self.clients);
                return false;
            }
        }
        true
    }

    pub fn deadline(&self) -> Moment {
        self.out.timers.next().min(self.finished.deadline())
    }

    /// Keeps what a repeat needs of a transaction that is no longer in its table.
    fn finish(&mut self, key: Key, owner: Owner, repeat: Option<Packet>, linger: Linger) {
        let stay = match linger {
            Linger::T4 => self.settings.t4(),
            Linger::Patience => self.settings.patience(),
        };
        self.finished.add(self.out.now + stay, key, Remains { linger, owner, repeat });
    }

    pub fn next_event(&mut self) -> Option<Event> {
        self.out.events.pop_front()
    }

    pub fn outputs(&mut self) -> impl Iterator<Item = Output> {
        self.out.outputs.drain(..)
    }

    pub fn transactions(&self) -> usize {
        self.servers.len() + self.clients.len() + self.finished.len()
    }

    /// Drops the open transactions of these owners, and tells nobody. It visits every transaction.
    pub fn forget(&mut self, owners: &HashSet<Owner>) {
        self.forget_servers(owners);
        self.forget_clients(owners);
    }

    /// Ends what an owner that has failed left open. It visits every transaction.
    pub fn abandon(&mut self, owner: Owner) {
        self.abandon_servers(owner);
        self.abandon_clients(owner);
    }
}
