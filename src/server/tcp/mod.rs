//! SIP over TCP and TLS (RFC 3261 18): the connections of one shard.
//!
//! All connections with one host, accepted or opened, belong to one shard. So every shard finds
//! and reuses them with no shared table, and what is sent to a peer stays in order.

mod connection;
mod queue;
pub mod reassembly;
mod stream;
mod tls;

use std::hash::BuildHasher;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use foldhash::quality::FixedState;
use mio::event::Event;
use mio::net::TcpStream;
use mio::{Interest, Registry, Token};
use rustls::pki_types::ServerName;
use socket2::{SockRef, Type};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::sockets;
use crate::config;
use crate::observe::Trouble;
use crate::sip::{Flow, Listener, Moment, Packet, Timers, Transport};
use connection::{Connection, End, Opener};
pub use reassembly::Piece;
use stream::Stream;
pub use tls::Tls;

/// Tokens from here on are connections. None is used twice, so a late event finds nothing.
pub const FIRST_TOKEN: Token = Token(1024);
/// A read that fills this is how a shard learns that it is behind, so it is only a few messages.
const READ_BYTES: usize = 16 << 10;
/// By then SIP has given up on what was sent, while the kernel would try for 15 minutes.
const UNACKNOWLEDGED_LIMIT: Duration = Duration::from_secs(32);

pub fn shard_of(host: IpAddr, shards: usize) -> usize {
    (FixedState::default().hash_one(host) % shards as u64) as usize
}

/// A packet, and the shard that must hear if it cannot be sent.
#[derive(Debug)]
pub struct Outgoing {
    pub packet: Packet,
    pub sender: usize,
}

/// A connection on its way to the shard of its host.
#[derive(Debug)]
pub struct Accepted {
    pub stream: TcpStream,
    pub flow: Flow,
    pub place: OwnedSemaphorePermit,
}

/// What all shards share. The two directions are counted apart, so that a crowd of callers
/// cannot keep us from reaching the next hop.
#[derive(Debug)]
pub struct Limits {
    accepted: Arc<Semaphore>,
    opened: Arc<Semaphore>,
}

impl Limits {
    pub fn new(settings: &config::Tcp) -> Self {
        let places = || Arc::new(Semaphore::new(settings.max_connections));
        Self { accepted: places(), opened: places() }
    }

    pub fn admit(&self) -> Option<OwnedSemaphorePermit> {
        self.accepted.clone().try_acquire_owned().ok()
    }
}

#[derive(Debug)]
pub enum Mishap {
    Undelivered(Outgoing),
    Trouble(Trouble, SocketAddr, String),
}

pub struct Connections {
    pub settings: config::Tcp,
    tls: Option<Tls>,
    limits: Arc<Limits>,
    listeners: Vec<Listener>,
    registry: Registry,
    by_token: HashMap<Token, Connection>,
    /// The usable ones, oldest first. With TLS, each name behind an address has its own.
    by_flow: HashMap<Flow, Vec<Token>>,
    next_token: Token,
    timers: Timers<Token>,
    /// Those that were read or given output since the last flush.
    touched: Vec<Token>,
    buffer: Vec<u8>,
    mishaps: Vec<Mishap>,
}

impl Connections {
    pub fn new(
        settings: config::Tcp,
        tls: Option<Tls>,
        limits: Arc<Limits>,
        listeners: Vec<Listener>,
        registry: Registry,
    ) -> Self {
        let (by_token, by_flow, timers, touched, mishaps) = Default::default();
        Self {
            settings,
            tls,
            limits,
            listeners,
            registry,
            by_token,
            by_flow,
            next_token: FIRST_TOKEN,
            timers,
            touched,
            buffer: vec![0; READ_BYTES],
            mishaps,
        }
    }

    pub fn count(&self) -> usize {
        self.by_token.len()
    }

    pub fn deadline(&self) -> Moment {
        self.timers.next()
    }

    pub fn mishaps(&mut self) -> impl Iterator<Item = Mishap> {
        self.mishaps.drain(..)
    }

    pub fn flow(&self, listener: usize, remote: SocketAddr) -> Flow {
        Flow { transport: self.listeners[listener].transport, listener: listener as u8, remote }
    }

    pub fn adopt(&mut self, Accepted { stream, flow, place }: Accepted, now: Moment) {
        if let Err(error) = self.insert(stream, flow, Opener::Peer, None, place, now) {
            self.report(Trouble::TcpFailed, flow, error);
        }
    }

    fn insert(
        &mut self,
        mut socket: TcpStream,
        flow: Flow,
        opener: Opener,
        name: Option<ServerName<'static>>,
        place: OwnedSemaphorePermit,
        now: Moment,
    ) -> io::Result<Token> {
        let token = self.next_token;
        self.next_token.0 += 1;
        socket.set_nodelay(true)?;
        SockRef::from(&socket).set_tcp_user_timeout(Some(UNACKNOWLEDGED_LIMIT))?;
        self.registry.register(&mut socket, token, Interest::READABLE | Interest::WRITABLE)?;
        let tls = match (flow.transport, &self.tls, opener, &name) {
            (Transport::Tls, Some(tls), Opener::Peer, _) => Some(tls.accept()?),
            (Transport::Tls, Some(tls), Opener::Us, Some(name)) => Some(tls.open(name.clone())?),
            (Transport::Tls, ..) => return Err(io::Error::other("no name to verify the peer by")),
            _ => None,
        };
        let mut connection = Connection::new(Stream { socket, tls }, flow, opener, place, now);
        connection.verified = name.map(Box::new);
        self.by_token.insert(token, connection);
        self.by_flow.entry(flow).or_default().push(token);
        self.touched.push(token);
        Ok(token)
    }

    pub fn notice(&mut self, event: &Event, now: Moment) {
        if let Some(connection) = self.by_token.get_mut(&event.token())
            && let Err(end) = connection.notice(event, now)
        {
            self.close(event.token(), end, now);
        }
    }

    /// Reads once from a connection; true if there may be more.
    pub fn read(
        &mut self,
        token: Token,
        now: Moment,
        mut take: impl FnMut(Flow, Piece<'_>),
    ) -> bool {
        let Some(connection) = self.by_token.get_mut(&token) else { return false };
        self.touched.push(token);
        let flow = connection.flow;
        connection.read(&mut self.buffer, now, |piece| take(flow, piece)).unwrap_or_else(|end| {
            self.close(token, end, now);
            false
        })
    }

    /// Queues a message on the connection of its flow, or else on one to the peer's listening
    /// port, which is opened if need be.
    pub fn send(&mut self, outgoing: Outgoing, now: Moment) {
        let Packet { flow, listening_port, .. } = outgoing.packet;
        let mut listening = flow;
        listening.remote.set_port(listening_port);
        let returning = outgoing.packet.is_response().then(|| self.find(flow, |_| true)).flatten();
        let token = returning.or_else(|| {
            let name = tls::name_of(&outgoing.packet);
            let suits = |it: &Connection| tls::suits(it.verified.as_deref(), name.as_ref());
            let known = self.find(flow, suits).or_else(|| self.find(listening, suits));
            known.or_else(|| self.connect(listening, name, now))
        });
        let Some((token, connection)) =
            token.and_then(|token| Some((token, self.by_token.get_mut(&token)?)))
        else {
            return self.mishaps.push(Mishap::Undelivered(outgoing));
        };
        self.touched.push(token);
        if let Err(outgoing) = connection.queue(outgoing, now, &self.settings) {
            self.report(Trouble::TcpStalled, flow, "tcp.max_queued_bytes is reached");
            self.mishaps.push(Mishap::Undelivered(outgoing));
        }
    }

    fn find(&self, flow: Flow, suits: impl Fn(&Connection) -> bool) -> Option<Token> {
        let mut tokens = self.by_flow.get(&flow)?.iter().copied();
        tokens.rfind(|token| self.by_token.get(token).is_some_and(&suits))
    }

    fn connect(
        &mut self,
        flow: Flow,
        name: Option<ServerName<'static>>,
        now: Moment,
    ) -> Option<Token> {
        let Ok(place) = self.limits.opened.clone().try_acquire_owned() else {
            self.report(Trouble::TcpLimit, flow, "tcp.max_connections is reached");
            return None;
        };
        dial(self.listeners[usize::from(flow.listener)].bound, flow.remote)
            .and_then(|stream| self.insert(stream, flow, Opener::Us, name, place, now))
            .map_err(|error| self.report(Trouble::TcpConnect, flow, error))
            .ok()
    }

    /// Writes what is queued, with one system call for each connection.
    pub fn flush(&mut self, now: Moment) {
        self.touched.sort_unstable();
        self.touched.dedup();
        while let Some(token) = self.touched.pop() {
            let Some(connection) = self.by_token.get_mut(&token) else { continue };
            if let Err(end) = connection.flush(now) {
                self.close(token, end, now);
                continue;
            }
            // Traffic only moves deadlines later. Those are corrected when the old one comes.
            let due = connection.deadline(&self.settings).min(connection.armed);
            self.timers.set(token, &mut connection.armed, due);
            if !connection.is_usable() {
                let flow = connection.flow;
                self.unlist(flow, token);
            }
        }
    }

    pub fn expire(&mut self, now: Moment) {
        while let Some(token) = self.timers.pop(now) {
            let Some(connection) = self.by_token.get_mut(&token) else { continue };
            connection.armed = Moment::NEVER;
            match connection.expire(now, &self.settings) {
                Ok(()) => self.touched.push(token),
                Err(end) => self.close(token, end, now),
            }
        }
    }

    fn unlist(&mut self, flow: Flow, token: Token) {
        if let Some(tokens) = self.by_flow.get_mut(&flow) {
            tokens.retain(|listed| *listed != token);
            if tokens.is_empty() {
                self.by_flow.remove(&flow);
            }
        }
    }

    fn close(&mut self, token: Token, end: End, now: Moment) {
        let Some(mut connection) = self.by_token.remove(&token) else { return };
        let flow = connection.flow;
        self.timers.set(token, &mut connection.armed, Moment::NEVER);
        self.unlist(flow, token);
        let was_left = connection.was_left(&end);
        match end {
            End::Orderly => {}
            End::Unconnected(error) => self.report(Trouble::TcpConnect, flow, error),
            End::Failed(error) => self.report(Trouble::TcpFailed, flow, error),
            End::Insecure(error) => self.report(Trouble::Tls, flow, error),
            End::Stalled(cause) => self.report(Trouble::TcpStalled, flow, cause),
        }
        for lost in connection.close() {
            if was_left {
                self.send(lost, now);
            } else {
                self.mishaps.push(Mishap::Undelivered(lost));
            }
        }
    }

    fn report(&mut self, trouble: Trouble, flow: Flow, cause: impl ToString) {
        self.mishaps.push(Mishap::Trouble(trouble, flow.remote, cause.to_string()));
    }
}

/// Starts to connect from the listener's own address, which is the one that the peer trusts.
fn dial(mut local: SocketAddr, remote: SocketAddr) -> io::Result<TcpStream> {
    let socket = sockets::open(remote, Type::STREAM)?;
    local.set_port(0);
    socket.bind(&local.into())?;
    match socket.connect(&remote.into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
        _ => Ok(TcpStream::from_std(socket.into())),
    }
}
