//! The loop of one shard's thread: wait, read, let the engine work, send.
//!
//! Under load a turn is three system calls however many datagrams it carries.

use std::io::{self, ErrorKind};
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use mio::{Events, Interest, Poll, Token};

use super::backlog::Backlog;
use super::clock::{Clock, tick_of};
use super::dispatch::{Dispatch, Letter};
use super::estates::{Link, Word};
use super::pace::Pace;
use super::sockets::Bound;
use super::tcp::{self, Accepted, Connections, Mishap, Piece};
use super::udp::{self, Inbox};
use crate::engine::{Input, READ_AHEAD};
use crate::observe::Trouble;
use crate::sip::{Flow, Transport};

/// Lower tokens are listeners, by index.
pub const MAILBOX: Token = Token(tcp::FIRST_TOKEN.0 - 1);

/// epoll takes 31 bits of milliseconds, which the limit on a call's length can exceed.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

/// How often a shard that holds new calls looks whether the others have caught up.
const WAIT_FOR_OTHERS: Duration = Duration::from_millis(2);

/// Timers wait for this many turns of a backlog, about a socket's buffer full. The answer that a
/// timer misses may be in it, and a needless repeat adds to the load.
const TIMERS_WAIT_TURNS: u32 = 64;

/// What the shard that accepts connections needs to know.
pub struct Admission {
    pub trusted: Vec<IpNet>,
    pub limits: Arc<tcp::Limits>,
}

pub struct Shard {
    poll: Poll,
    clock: Clock,
    sockets: Vec<Bound>,
    inbox: Inbox,
    connections: Connections,
    admission: Admission,
    letters: Vec<Letter>,
    dispatch: Dispatch,
    backlog: Backlog,
}

enum Served {
    Empty,
    /// It has more to read, which no further event will announce.
    More,
    Stop,
}

impl Shard {
    pub fn new(
        poll: Poll,
        clock: Clock,
        mut sockets: Vec<Bound>,
        connections: Connections,
        admission: Admission,
        dispatch: Dispatch,
        backlog: Backlog,
    ) -> io::Result<Self> {
        for (index, socket) in sockets.iter_mut().enumerate() {
            let (registry, token) = (poll.registry(), Token(index));
            match socket {
                Bound::Udp(socket) => registry.register(socket, token, Interest::READABLE)?,
                Bound::Tcp(socket) => registry.register(socket, token, Interest::READABLE)?,
                Bound::Elsewhere => {}
            }
        }
        let (inbox, letters) = (Inbox::new(), Vec::new());
        Ok(Self { poll, clock, sockets, inbox, connections, admission, letters, dispatch, backlog })
    }

    /// Does what has been ordered before the start, such as restoring calls.
    pub fn prepare(&mut self) {
        self.dispatch.set_time(self.clock.now());
        self.read_letters();
        self.dispatch.publish_load(0);
    }

    /// Runs until it is told to stop. Each source gets one read a turn, so none starves another.
    pub fn run(mut self, mut pace: Pace) -> io::Result<()> {
        let mut events = Events::with_capacity(256);
        let (mut ready, mut unfinished) = (Vec::new(), Vec::new());
        let mut overdue_turns = 0;
        self.backlog.note(self.clock.now(), false);
        // Restored calls and completion requests may already have had something to say.
        self.flush();
        loop {
            let due = tick_of(self.dispatch.deadline().min(self.connections.deadline()));
            let before = self.clock.now();
            let wait = match (self.backlog.behind, self.dispatch.is_holding()) {
                (false, false) => due - before,
                (false, true) if !self.backlog.has_time_to_spare() => WAIT_FOR_OTHERS,
                _ => Duration::ZERO,
            };
            match self.poll.poll(&mut events, Some(wait.min(LONGEST_WAIT))) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                outcome => outcome?,
            }
            if let Served::Stop = self.await_permit() {
                return Ok(());
            }
            let start = self.clock.now();
            self.dispatch.set_time(start);
            self.backlog.polled(start - before);
            for event in &events {
                if event.token() >= tcp::FIRST_TOKEN {
                    self.connections.notice(event, self.dispatch.now());
                }
                ready.push(event.token());
            }
            ready.sort_unstable();
            ready.dedup();
            for token in ready.drain(..) {
                match self.serve(token) {
                    Served::Empty => {}
                    Served::More => unfinished.push(token),
                    Served::Stop => {
                        self.dispatch.save_calls();
                        self.flush();
                        return Ok(());
                    }
                }
            }
            mem::swap(&mut ready, &mut unfinished);
            self.backlog.note(start, !ready.is_empty());
            if self.dispatch.is_holding() {
                self.dispatch.feed(Input::Turn { spare: self.backlog.has_time_to_spare() });
            }
            overdue_turns += u32::from(due <= self.dispatch.now());
            if overdue_turns > if self.backlog.behind { TIMERS_WAIT_TURNS } else { 0 } {
                overdue_turns = 0;
                self.dispatch.feed(Input::Time);
                self.connections.expire(self.dispatch.now());
            }
            // A pause may also have come in the middle of this turn.
            if let Served::Stop = self.await_permit() {
                return Ok(());
            }
            self.flush();
            if self.dispatch.link.as_ref().is_some_and(Link::has_records) {
                self.dispatch.save_calls();
            }
            self.dispatch.publish_load(self.connections.count());
            let rest = pace.rest(self.dispatch.now(), self.clock.now());
            if !rest.is_zero() && !self.backlog.behind && !self.dispatch.is_holding() {
                std::thread::sleep(rest);
            }
        }
    }

    /// Holds a node of a cluster still for as long as it may have lost its calls unawares.
    fn await_permit(&mut self) -> Served {
        let clock = self.clock;
        if self.dispatch.may_act(|| clock.now()) {
            return Served::Empty;
        }
        let mut fresh = Vec::new();
        loop {
            self.dispatch.set_time(clock.now());
            self.dispatch.collect(&mut fresh);
            // What is lost goes before any other letter can make it act.
            for letter in &fresh {
                match letter {
                    Letter::Estates(word @ Word::Permit(..)) => self.dispatch.hear(word),
                    Letter::Estates(word @ Word::Gone(_)) => {
                        self.dispatch.hear(word);
                        self.dispatch.hush();
                    }
                    Letter::Stop => return Served::Stop,
                    _ => {}
                }
            }
            self.letters.append(&mut fresh);
            if self.dispatch.may_act(|| clock.now()) {
                return self.open_letters();
            }
            std::thread::sleep(WAIT_FOR_OTHERS);
        }
    }

    fn serve(&mut self, token: Token) -> Served {
        let more = match self.sockets.get(token.0) {
            Some(Bound::Udp(_)) => self.receive(token.0),
            Some(Bound::Tcp(_)) => self.accept(token.0),
            _ if token == MAILBOX => return self.read_letters(),
            _ => self.read(token),
        };
        if more { Served::More } else { Served::Empty }
    }

    /// A stream does not tell when its bytes came, so they are as old as the backlog.
    fn read(&mut self, token: Token) -> bool {
        let (now, arrived) = (self.dispatch.now(), self.backlog.unread_since);
        self.connections.read(token, now, |flow, piece| match piece {
            Piece::Message(bytes) => self.dispatch.feed(Input::Queued { flow, bytes, arrived }),
            Piece::Broken(bytes, fault) => self.dispatch.feed(Input::Broken { flow, bytes, fault }),
            Piece::Ping => {}
        })
    }

    fn receive(&mut self, listener: usize) -> bool {
        let Bound::Udp(socket) = &self.sockets[listener] else { return false };
        let count = self.inbox.receive(socket).unwrap_or_else(|error| {
            self.dispatch.observer.trouble(Trouble::Socket, None, error);
            0
        });
        // The kernel's stamps follow the wall clock, which can jump.
        let longest = self.dispatch.now() - self.backlog.emptied;
        let wait = self.inbox.wait(self.dispatch.wall()).min(longest);
        let arrived = self.backlog.emptied + (longest - wait);
        if count > 0 {
            self.dispatch.observer.waited_in_socket(wait);
        }
        for index in 0..count {
            if index % READ_AHEAD == 0 {
                self.dispatch.read_ahead((index..count).map(|at| self.inbox.datagram(at).1));
            }
            let (remote, bytes) = self.inbox.datagram(index);
            if Link::is_bypass(bytes) {
                self.dispatch.take_bypass(bytes, remote);
                continue;
            }
            let flow = Flow { transport: Transport::Udp, listener: listener as u8, remote };
            self.dispatch.feed(Input::Queued { flow, bytes, arrived });
        }
        count == udp::BATCH
    }

    /// Takes one connection. One that is refused is closed before anything is read from it.
    fn accept(&mut self, listener: usize) -> bool {
        let Bound::Tcp(socket) = &self.sockets[listener] else { return false };
        let observer = &mut self.dispatch.observer;
        let (stream, remote) = match socket.accept() {
            Ok(accepted) => accepted,
            Err(error) if error.kind() == ErrorKind::WouldBlock => return false,
            Err(error) => {
                observer.trouble(Trouble::Socket, None, &error);
                return error.kind() == ErrorKind::ConnectionAborted;
            }
        };
        if !self.admission.trusted.iter().any(|network| network.contains(&remote.ip())) {
            observer.trouble(Trouble::Untrusted, Some(remote), "not in sip.trusted");
        } else if let Some(place) = self.admission.limits.admit() {
            let flow = self.connections.flow(listener, remote);
            self.dispatch.place(Accepted { stream, flow, place });
        } else {
            observer.trouble(Trouble::TcpLimit, Some(remote), "tcp.max_connections is reached");
        }
        true
    }

    fn read_letters(&mut self) -> Served {
        self.dispatch.collect(&mut self.letters);
        self.open_letters()
    }

    fn open_letters(&mut self) -> Served {
        let mut served = Served::Empty;
        for letter in self.letters.drain(..) {
            match letter {
                Letter::Input(input) => self.dispatch.feed(input),
                Letter::Accepted(accepted) => self.connections.adopt(accepted, self.dispatch.now()),
                Letter::Send(outgoing) => self.connections.send(outgoing, self.dispatch.now()),
                Letter::Configure(config, settings) => {
                    self.connections.settings = config.tcp.clone();
                    self.admission.trusted.clone_from(&settings.trusted);
                    self.dispatch.observer.mask_numbers = config.log.mask_numbers;
                    self.dispatch.feed(Input::Settings(settings));
                }
                Letter::Estates(word) => self.dispatch.hear(&word),
                Letter::Stop => served = Served::Stop,
            }
        }
        served
    }

    /// Sends all that the engine has asked for, and what it asks for on hearing of a failure.
    fn flush(&mut self) {
        let (dispatch, mut undelivered) = (&mut self.dispatch, Vec::new());
        loop {
            for (socket, outbox) in self.sockets.iter().zip(&mut dispatch.datagrams) {
                let Bound::Udp(socket) = socket else { continue };
                outbox.flush(socket, |packet, error| {
                    dispatch.observer.trouble(Trouble::Socket, Some(packet.flow.remote), &error);
                    // A full buffer is only loss, which a retransmission mends.
                    if error.kind() != ErrorKind::WouldBlock {
                        undelivered.push(packet.clone());
                    }
                });
            }
            let now = dispatch.now();
            dispatch.segments.drain(..).for_each(|outgoing| self.connections.send(outgoing, now));
            self.connections.flush(now);
            for mishap in self.connections.mishaps() {
                match mishap {
                    Mishap::Undelivered(outgoing) => {
                        undelivered.extend(dispatch.give_back(outgoing))
                    }
                    Mishap::Trouble(trouble, peer, cause) => {
                        dispatch.observer.trouble(trouble, Some(peer), cause);
                    }
                }
            }
            dispatch.post();
            if undelivered.is_empty() {
                return;
            }
            undelivered.drain(..).for_each(|packet| dispatch.feed(Input::Undelivered(packet)));
        }
    }
}
