//! The thread that plays announcements and mixes conferences, and how the shards reach it.

mod metrics;
mod player;
mod rooms;
#[cfg(test)]
mod tests;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use mio::net::UdpSocket;
use mio::{Poll, Waker};
use prometheus::Registry;
use socket2::Type;

use super::dispatch::Letter;
use super::mailbox::Mailbox;
use super::{Error, sockets};
use crate::call;
use crate::engine::Input;
use crate::media::{Command, Event, Library, MAX_PROMPT_SECONDS, Settings};
use crate::observe::{Observer, Trouble};
use metrics::Metrics;
use player::Player;

/// Sound that has waited longer than a few dozen packets is of no use.
const RECEIVE_BUFFER: usize = 32 << 10;

/// The shard that a stream belongs to.
type Asker = Arc<Mailbox<Letter>>;

enum Order {
    Do(Command, Asker),
    Stop,
}

/// How long after its last command a stream that nobody has closed is ended.
#[derive(Clone, Copy, Debug)]
pub struct Lifetimes {
    plain: Duration,
    repeating: Duration,
}

impl Lifetimes {
    /// Longer than any call can have a use for the stream.
    pub fn of(calls: &call::Settings) -> Self {
        let plain = calls.ring_limit + Duration::from_secs(MAX_PROMPT_SECONDS.into());
        Self { plain, repeating: plain + calls.length_limit }
    }
}

/// Dropping it stops the thread.
pub struct Media {
    pub handle: Handle,
    thread: Option<JoinHandle<()>>,
}

#[derive(Clone)]
pub struct Handle(Arc<Mailbox<Order>>);

impl Media {
    pub fn start(
        settings: &Settings,
        lifetimes: Lifetimes,
        registry: &Registry,
        observer: Observer,
    ) -> Result<Self, Error> {
        // An address that this host lacks would otherwise show only as silent calls.
        for &address in &settings.address {
            bind(SocketAddr::new(address, 0))
                .map_err(|error| Error::Listen(format!("media.address {address}"), error))?;
        }
        let library = Library::load(settings.prompts.as_deref())?.with_tones(settings)?;
        let poll = Poll::new()?;
        let orders = Arc::new(Mailbox::new(Waker::new(poll.registry(), player::ORDERS)?));
        let metrics = Metrics::new(registry)?;
        let player = Player::new(poll, settings.clone(), lifetimes, library, metrics, observer);
        let handle = Handle(orders.clone());
        let thread = thread::Builder::new().name("media".into()).spawn(move || player.run(&orders));
        Ok(Self { handle, thread: Some(thread?) })
    }
}

impl Drop for Media {
    fn drop(&mut self) {
        self.handle.0.deliver(Order::Stop);
        self.thread.take().map(JoinHandle::join);
    }
}

impl Handle {
    pub fn send(&self, command: Command, asker: &Asker, observer: &mut Observer) {
        let id = command.id();
        let close = || self.0.deliver(Order::Do(Command::Close { id }, asker.clone()));
        // A lost Close would leave a prompt playing, and there is only one for each stream.
        if let Command::Close { .. } = command {
            return close();
        }
        let mut refused = vec![Order::Do(command, asker.clone())];
        self.0.offer(&mut refused);
        if !refused.is_empty() {
            observer.trouble(Trouble::Overload, None, "the media thread is too far behind");
            close();
            tell(asker, Event::Failed { id });
        }
    }
}

/// There is at most one event for each command, besides a stream's limited keys and its end.
fn tell(asker: &Asker, event: Event) {
    asker.deliver(Letter::Input(Input::Media(event)));
}

fn bind(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = sockets::open(address, Type::DGRAM)?;
    socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
    socket.bind(&address.into())?;
    Ok(UdpSocket::from_std(socket.into()))
}
