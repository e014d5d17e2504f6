//! The loop of the media thread: take orders, read what has come, send what is due.

use std::collections::{BTreeSet, HashMap};
use std::fmt::Display;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind};
use std::mem;
use std::net::SocketAddr;
use std::panic::{self, AssertUnwindSafe};
use std::time::Instant;

use mio::net::UdpSocket;
use mio::{Events, Interest, Poll, Token};

use super::metrics::{Failure, Metrics, Packet};
use super::rooms::Rooms;
use super::{Asker, Lifetimes, Order, bind, tell};
use crate::media::{
    Agreement, Command, Event, Heard, Library, Mix, Prompt, Settings, Step, Stream, StreamId,
};
use crate::observe::{Observer, Trouble};
use crate::server::mailbox::Mailbox;

/// Every other token is a port.
pub const ORDERS: Token = Token(0);
/// From one socket in one turn, so that a flood on one stream does not make the others stutter.
const MAX_READS: usize = 8;
/// Of a longer datagram, only this much is read.
const MAX_DATAGRAM: usize = 2048;

pub struct Player {
    poll: Poll,
    settings: Settings,
    lifetimes: Lifetimes,
    library: Library,
    /// By port, so there are never more than `media.ports` allows.
    lines: HashMap<u16, Line>,
    /// One entry for each line.
    wake_ups: BTreeSet<(Instant, u16)>,
    /// The ports with more to read, which no further event will announce.
    unread: Vec<u16>,
    rooms: Rooms,
    packet: Vec<u8>,
    metrics: Metrics,
    observer: Observer,
}

/// A stream with its socket.
struct Line {
    id: StreamId,
    asker: Asker,
    socket: UdpSocket,
    stream: Stream,
    /// The conference that it is mixed in.
    room: Option<u64>,
    opened: Instant,
    commanded: Instant,
    wake_up: Instant,
}

impl Line {
    fn expiry(&self, Lifetimes { plain, repeating }: Lifetimes) -> Instant {
        self.commanded + if self.stream.is_endless() { repeating } else { plain }
    }

    fn send(&self, packet: &[u8], metrics: &Metrics) -> io::Result<()> {
        let kind = match self.socket.send_to(packet, self.stream.agreement().remote) {
            Ok(_) => Packet::Sent,
            Err(error) if error.kind() == ErrorKind::WouldBlock => Packet::Unsent,
            Err(error) => return Err(error),
        };
        metrics.packets[kind as usize].inc();
        Ok(())
    }
}

impl Player {
    pub fn new(
        poll: Poll,
        settings: Settings,
        lifetimes: Lifetimes,
        library: Library,
        metrics: Metrics,
        observer: Observer,
    ) -> Self {
        let (lines, wake_ups, unread, rooms, packet) = Default::default();
        Self {
            poll,
            settings,
            lifetimes,
            library,
            lines,
            wake_ups,
            unread,
            rooms,
            packet,
            metrics,
            observer,
        }
    }

    /// Runs until it is told to stop. A panic costs the streams of the moment.
    pub fn run(mut self, orders: &Mailbox<Order>) {
        while panic::catch_unwind(AssertUnwindSafe(|| self.serve(orders))).is_err() {
            self.wake_ups.clear();
            for port in self.lines.keys().copied().collect::<Vec<_>>() {
                self.fail(port, Failure::Internal, "the media thread has panicked");
            }
        }
    }

    fn serve(&mut self, mailbox: &Mailbox<Order>) {
        let (mut events, mut orders) = (Events::with_capacity(1024), Vec::new());
        loop {
            mailbox.collect(&mut orders);
            for order in orders.drain(..) {
                match order {
                    Order::Do(command, asker) => self.obey(command, asker),
                    Order::Stop => return,
                }
            }
            self.send_what_is_due();
            self.mix_what_is_due();
            let mut ready = mem::take(&mut self.unread);
            let now = Instant::now();
            let due =
                self.wake_ups.first().map(|it| it.0).into_iter().chain(self.rooms.next_beat());
            let until = if ready.is_empty() { due.min() } else { Some(now) };
            match self.poll.poll(&mut events, until.map(|until| until - now)) {
                Err(error) if error.kind() != ErrorKind::Interrupted => {
                    return tracing::error!(%error, "cannot wait for media sockets");
                }
                _ => ready.extend(events.iter().map(|event| event.token().0 as u16)),
            }
            ready.sort_unstable();
            ready.dedup();
            ready.into_iter().for_each(|port| self.read(port));
        }
    }

    fn obey(&mut self, command: Command, asker: Asker) {
        let (id, now) = (command.id(), Instant::now());
        match (command, self.lines.get_mut(&id.port).filter(|line| line.id == id)) {
            (Command::Connect { agreement, .. }, Some(line))
                if agreement.remote.is_ipv4() == line.stream.agreement().remote.is_ipv4() =>
            {
                line.stream.renegotiate(agreement);
            }
            (Command::Connect { agreement, .. }, _) => self.open(id, agreement, asker, now),
            (Command::Play { prompt, repeat, .. }, Some(line)) => {
                line.stream.play(now - line.opened, self.library.get(prompt), repeat);
                self.metrics.prompts[prompt as usize].inc();
            }
            (Command::Mix { room, .. }, Some(line)) => {
                line.stream.start_mixing();
                line.room.replace(room).into_iter().for_each(|old| self.rooms.leave(old, id.port));
                self.rooms.enter(room, id.port, now);
            }
            (Command::PlayTone { name, .. }, Some(line)) => {
                line.stream.play_in_a_loop(now - line.opened, self.library.tone(name.as_deref()));
                self.metrics.prompts[Prompt::AlertingTone as usize].inc();
            }
            (Command::Play { .. } | Command::PlayTone { .. } | Command::Mix { .. }, None) => {
                return tell(&asker, Event::Failed { id });
            }
            (Command::Close { .. }, Some(_)) => return drop(self.remove(id.port)),
            (Command::Close { .. }, None) => return,
        }
        if let Some(line) = self.lines.get_mut(&id.port) {
            line.commanded = now;
            self.schedule(id.port);
        }
    }

    /// Gives a new stream its socket, or a stream that changes its address family another.
    fn open(&mut self, id: StreamId, agreement: Agreement, asker: Asker, now: Instant) {
        // A shard gives a port out again only when its last owner is gone.
        let moved = self.remove(id.port).filter(|line| line.id == id);
        let socket = match self.socket(id.port, &agreement) {
            Ok(socket) => socket,
            Err(error) => {
                self.complain(Failure::Bind, format_args!("RTP port {}: {error}", id.port));
                return tell(&asker, Event::Failed { id });
            }
        };
        let room = moved.as_ref().and_then(|line| line.room);
        room.into_iter().for_each(|room| self.rooms.enter(room, id.port, now));
        let (stream, opened) = match moved {
            Some(Line { mut stream, opened, .. }) => {
                stream.renegotiate(agreement);
                (stream, opened)
            }
            None => {
                self.metrics.streams.with_label_values(&[agreement.codec.name()]).inc();
                let [high, low] = [0, 1].map(|half| u128::from(RandomState::new().hash_one(half)));
                (Stream::new(agreement, high << 64 | low), now)
            }
        };
        let line = Line { id, asker, socket, stream, room, opened, commanded: now, wake_up: now };
        self.lines.insert(id.port, line);
        self.metrics.active.set(self.lines.len() as i64);
    }

    fn socket(&self, port: u16, agreement: &Agreement) -> io::Result<UdpSocket> {
        let local = self.settings.local_for(agreement.remote.ip());
        let local = local.filter(|_| self.settings.ports.contains(&port));
        let local = local.ok_or_else(|| io::Error::other("not allowed by [media]"))?;
        let mut socket = bind(SocketAddr::new(local.bound, port))?;
        self.poll.registry().register(&mut socket, Token(port.into()), Interest::READABLE)?;
        Ok(socket)
    }

    fn remove(&mut self, port: u16) -> Option<Line> {
        let mut line = self.lines.remove(&port)?;
        _ = self.poll.registry().deregister(&mut line.socket);
        self.wake_ups.remove(&(line.wake_up, port));
        line.room.into_iter().for_each(|room| self.rooms.leave(room, port));
        self.metrics.active.set(self.lines.len() as i64);
        Some(line)
    }

    fn fail(&mut self, port: u16, failure: Failure, cause: impl Display) {
        self.complain(failure, cause);
        if let Some(Line { id, asker, socket, .. }) = self.remove(port) {
            // The port is free by the time that its shard hears of it.
            drop(socket);
            tell(&asker, Event::Failed { id });
        }
    }

    fn complain(&mut self, failure: Failure, cause: impl Display) {
        self.metrics.failures[failure as usize].inc();
        self.observer.trouble(Trouble::Media, None, cause);
    }

    fn schedule(&mut self, port: u16) {
        let Some(line) = self.lines.get_mut(&port) else { return };
        self.wake_ups.remove(&(line.wake_up, port));
        let expiry = line.expiry(self.lifetimes);
        line.wake_up = line.stream.deadline().map_or(expiry, |due| expiry.min(line.opened + due));
        self.wake_ups.insert((line.wake_up, port));
    }

    fn send_what_is_due(&mut self) {
        let now = Instant::now();
        while let Some(&(due, port)) = self.wake_ups.first()
            && due <= now
        {
            let line = self.lines.get_mut(&port).expect("each wake-up has its line");
            if due >= line.expiry(self.lifetimes) {
                self.fail(port, Failure::Expired, "an RTP stream was never closed");
                continue;
            }
            match line.stream.step(now - line.opened, &mut self.packet) {
                Step::Send => {
                    if let Err(error) = line.send(&self.packet, &self.metrics) {
                        self.fail(port, Failure::Send, format_args!("RTP: {error}"));
                    }
                }
                Step::Silent => {}
                Step::Played => tell(&line.asker, Event::Played { id: line.id }),
            }
            self.schedule(port);
        }
    }

    /// One beat a turn, so that a thread that has fallen behind reads as fast as it mixes.
    fn mix_what_is_due(&mut self) {
        let Some(beat) = self.rooms.take_beat(Instant::now()) else { return };
        let mut failed = Vec::new();
        for ports in self.rooms.all() {
            let mut mix = Mix::default();
            for port in ports {
                self.lines.get_mut(port).into_iter().for_each(|line| line.stream.add_to(&mut mix));
            }
            for port in ports {
                let Some(line) = self.lines.get_mut(port) else { continue };
                line.stream.listen_to(beat.saturating_duration_since(line.opened), &mix);
                while line.stream.next_mixed(&mut self.packet) {
                    if let Err(error) = line.send(&self.packet, &self.metrics) {
                        failed.push((*port, error));
                        break;
                    }
                }
            }
        }
        for (port, error) in failed {
            self.fail(port, Failure::Send, format_args!("RTP: {error}"));
        }
    }

    fn read(&mut self, port: u16) {
        let Some(line) = self.lines.get_mut(&port) else { return };
        let mut datagram = [0; MAX_DATAGRAM];
        for _ in 0..MAX_READS {
            let Ok((length, from)) = line.socket.recv_from(&mut datagram) else { return };
            let kind = match line.stream.hear(from, &datagram[..length]) {
                Heard::Keys(keys) => {
                    for key in keys {
                        self.metrics.digits.inc();
                        tell(&line.asker, Event::Digit { id: line.id, key });
                    }
                    Packet::Received
                }
                Heard::Foreign => Packet::Foreign,
                Heard::Malformed => Packet::Malformed,
            };
            self.metrics.packets[kind as usize].inc();
        }
        self.unread.push(port);
    }
}
