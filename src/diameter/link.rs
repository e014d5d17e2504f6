//! Runs a `Connection` over a TCP stream, and matches answers to the tasks that wait for them.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{mpsc, oneshot};

use super::connection::Output;
use super::message::{Frame, MAX_LENGTH};
use super::{Connection, Ending, Message, Node, Origin, Role};

/// The most requests that wait to be written to one peer.
const MAX_QUEUED: usize = 4096;
/// With this many bytes unwritten no more requests are taken, and with four times as many nothing
/// is read. A peer that does not read thus meets the watchdog, and never fills our memory.
const MAX_UNWRITTEN: usize = MAX_LENGTH;
const READ_SIZE: usize = 16 * 1024;

/// The application's side of a connection. No method may block.
pub trait Handler {
    /// Requests may be sent over `link`, until `suspect` is called or `run` returns.
    fn available(&mut self, peer: &Origin, link: Link);
    fn suspect(&mut self);
    fn answer(&mut self, request: &Message) -> Message;
    fn tap(&self) -> Option<Arc<dyn Tap>> {
        None
    }
}

/// Sees what is sent and what is delivered, with our address and the peer's. It may not block.
pub trait Tap: Send + Sync {
    fn see(&self, message: &Message, is_sent: bool, ends: (SocketAddr, SocketAddr));
}

impl std::fmt::Debug for dyn Tap {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Tap")
    }
}

/// Why a request got no answer from one peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lost {
    NotSent,
    /// The peer may have acted on it.
    Unanswered,
}

#[derive(Debug)]
enum Command {
    Request(Message, oneshot::Sender<Message>),
    Disconnect,
}

/// A handle to a running connection.
#[derive(Clone, Debug)]
pub struct Link(mpsc::Sender<Command>);

impl Link {
    /// Queues the request before it returns, so requests leave in the order of the calls.
    pub fn request(
        &self,
        request: Message,
        timeout: Duration,
    ) -> impl Future<Output = Result<Message, Lost>> + use<> {
        let (reply, answer) = oneshot::channel();
        let queued = self.0.try_send(Command::Request(request, reply)).is_ok();
        async move {
            if !queued {
                return Err(Lost::NotSent);
            }
            tokio::time::timeout(timeout, answer)
                .await
                .ok()
                .and_then(Result::ok)
                .ok_or(Lost::Unanswered)
        }
    }

    /// Takes leave of the peer, and returns once the connection is closed.
    pub async fn disconnect(&self) {
        if self.0.send(Command::Disconnect).await.is_ok() {
            self.0.closed().await;
        }
    }

    pub fn is(&self, other: &Self) -> bool {
        self.0.same_channel(&other.0)
    }
}

/// The requests that were sent and not yet answered, by Hop-by-Hop Identifier.
#[derive(Default)]
struct Pending(HashMap<u32, oneshot::Sender<Message>>);

impl Pending {
    fn insert(&mut self, hop_by_hop: u32, reply: oneshot::Sender<Message>) {
        // A request that timed out leaves its entry behind. Clear those before the table grows.
        if self.0.len() == self.0.capacity() {
            self.0.retain(|_, reply| !reply.is_closed());
            self.0.reserve(self.0.len());
        }
        self.0.insert(hop_by_hop, reply);
    }

    /// A late or repeated answer finds nobody waiting, and is dropped (RFC 6733 3).
    fn complete(&mut self, answer: Message) {
        if let Some(reply) = self.0.remove(&answer.hop_by_hop) {
            reply.send(answer).ok();
        }
    }
}

impl From<io::Error> for Ending {
    fn from(error: io::Error) -> Self {
        Self::Transport(error.to_string())
    }
}

/// Serves one connection until it ends, and returns why it did.
pub async fn run(
    mut stream: TcpStream,
    node: Arc<Node>,
    role: Role,
    watchdog_interval: Duration,
    handler: &mut impl Handler,
) -> Ending {
    let address = match stream.set_nodelay(true).and_then(|()| stream.local_addr()) {
        Ok(address) => address,
        Err(error) => return error.into(),
    };
    let tap = handler.tap().zip(stream.peer_addr().ok());
    let show = |message: &Message, is_sent| {
        tap.iter().for_each(|(tap, peer)| tap.see(message, is_sent, (address, *peer)));
    };
    let seed = RandomState::new().hash_one(address);
    let mut connection =
        Connection::new(node, role, address.ip(), watchdog_interval, seed, Instant::now());
    let (link, mut commands) = mpsc::channel(MAX_QUEUED);
    let (mut reader, mut writer) = stream.split();
    let (mut unread, mut unwritten) = (Vec::new(), Vec::new());
    let mut pending = Pending::default();
    loop {
        while let Some(output) = connection.poll() {
            match output {
                Output::Send(message) => {
                    show(&message, true);
                    message.encode(&mut unwritten);
                }
                Output::Deliver(request) if request.is_request() => {
                    show(&request, false);
                    let answer = handler.answer(&request);
                    show(&answer, true);
                    answer.encode(&mut unwritten);
                }
                Output::Deliver(answer) => {
                    show(&answer, false);
                    pending.complete(answer);
                }
                Output::Available(peer) => handler.available(&peer, Link(link.clone())),
                Output::Suspect => {
                    handler.suspect();
                    pending = Pending::default();
                }
                Output::Close(ending) => {
                    // A last answer is a courtesy, not worth waiting for.
                    writer.try_write(&unwritten).ok();
                    return ending;
                }
            }
        }
        unread.reserve(READ_SIZE);
        tokio::select! {
            read = reader.read_buf(&mut unread), if unwritten.len() < 4 * MAX_UNWRITTEN => match read {
                Ok(0) => connection.close(Ending::ClosedByPeer),
                Ok(_) => receive(&mut connection, &mut unread),
                Err(error) => connection.close(error.into()),
            },
            written = writer.write(&unwritten), if !unwritten.is_empty() => match written {
                Ok(length) => drop(unwritten.drain(..length)),
                Err(error) => connection.close(error.into()),
            },
            Some(command) = commands.recv(), if unwritten.len() < MAX_UNWRITTEN => match command {
                Command::Request(_, reply) if reply.is_closed() => {}
                Command::Request(request, reply) => {
                    if let Some(hop_by_hop) = connection.request(request) {
                        pending.insert(hop_by_hop, reply);
                    }
                }
                Command::Disconnect => connection.disconnect(Instant::now()),
            },
            () = tokio::time::sleep_until(connection.deadline().into()) => {
                connection.expire(Instant::now());
            }
        }
    }
}

/// Hands over the whole messages in `unread`, and leaves the rest there.
fn receive(connection: &mut Connection, unread: &mut Vec<u8>) {
    let (mut rest, now) = (unread.as_slice(), Instant::now());
    loop {
        match Frame::take(&mut rest) {
            Ok(Some(frame)) => connection.receive(frame, now),
            Ok(None) => break,
            Err(error) => return connection.close(error.into()),
        }
    }
    unread.drain(..unread.len() - rest.len());
}
