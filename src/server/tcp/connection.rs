//! One TCP or TLS connection: its input, its queue of output, and its deadlines.

use std::io::{self, ErrorKind};

use mio::event::Event;
use rustls::pki_types::ServerName;
use tokio::sync::OwnedSemaphorePermit;

use super::Outgoing;
use super::queue::{Queue, Queued};
use super::reassembly::{Piece, Reassembly};
use super::stream::{Received, Stream};
use crate::config::Tcp;
use crate::sip::{Flow, Moment};

/// Why a connection is closed.
#[derive(Debug)]
pub enum End {
    /// The peer closed it, or it was idle, or its fault has been reported already.
    Orderly,
    Unconnected(io::Error),
    Failed(io::Error),
    Stalled(&'static str),
    /// TLS has failed.
    Insecure(io::Error),
}

impl From<io::Error> for End {
    fn from(error: io::Error) -> Self {
        if error.kind() == ErrorKind::InvalidData {
            Self::Insecure(error)
        } else {
            Self::Failed(error)
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Opener {
    Peer,
    Us,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Connecting {
        since: Moment,
    },
    /// In the TLS handshake. Messages stay in the queue, from where they can still go elsewhere.
    Securing {
        since: Moment,
    },
    Open,
    /// Its framing is lost. The refusal goes out first, and input is read and dropped: closing
    /// with unread input would reset the connection, and could destroy the refusal.
    Broken {
        since: Moment,
    },
    /// The peer has closed its side. The answers to its last messages are still sent.
    Drained,
}

impl State {
    fn connected(stream: &Stream, now: Moment) -> Self {
        if stream.is_handshaking() { Self::Securing { since: now } } else { Self::Open }
    }
}

#[derive(Debug)]
pub struct Connection {
    pub flow: Flow,
    /// The deadline under which the table has it filed.
    pub armed: Moment,
    /// Whom the server has to be, if we opened it with TLS.
    pub verified: Option<Box<ServerName<'static>>>,
    stream: Stream,
    opener: Opener,
    state: State,
    input: Reassembly,
    output: Queue,
    /// The end of input is waiting behind the data, and no further event will tell of it.
    hung_up: bool,
    has_heard: bool,
    reading_since: Moment,
    writing_since: Moment,
    last_used: Moment,
    last_ping: Moment,
    _place: OwnedSemaphorePermit,
}

impl Connection {
    pub fn new(
        stream: Stream,
        flow: Flow,
        opener: Opener,
        place: OwnedSemaphorePermit,
        now: Moment,
    ) -> Self {
        Self {
            flow,
            armed: Moment::NEVER,
            verified: None,
            state: match opener {
                Opener::Us => State::Connecting { since: now },
                Opener::Peer => State::connected(&stream, now),
            },
            stream,
            opener,
            input: Reassembly::default(),
            output: Queue::default(),
            hung_up: false,
            has_heard: false,
            reading_since: Moment::NEVER,
            writing_since: Moment::NEVER,
            last_used: now,
            last_ping: now,
            _place: place,
        }
    }

    pub fn notice(&mut self, event: &Event, now: Moment) -> Result<(), End> {
        self.hung_up |= event.is_read_closed() || event.is_error();
        if let State::Connecting { .. } = self.state {
            if let Some(error) = self.stream.socket.take_error().unwrap_or_else(Some) {
                return Err(End::Unconnected(error));
            } else if self.stream.socket.peer_addr().is_ok() {
                self.state = State::connected(&self.stream, now);
            }
        }
        Ok(())
    }

    /// Reads once; true if there may be more.
    pub fn read(
        &mut self,
        buffer: &mut [u8],
        now: Moment,
        mut take: impl FnMut(Piece<'_>),
    ) -> Result<bool, End> {
        if matches!(self.state, State::Connecting { .. } | State::Drained) {
            return Ok(false);
        }
        let (count, more) = match (self.stream.read(buffer)?, self.opener) {
            (Received::Bytes { count, more }, _) => (count, more),
            (Received::End, _) if !self.stream.is_handshaking() => {
                self.state = State::Drained;
                return Ok(false);
            }
            // A load balancer's probe does that.
            (Received::End, Opener::Peer) => return Err(End::Orderly),
            (Received::End, Opener::Us) => {
                return Err(End::Insecure(io::Error::other("the peer left the handshake")));
            }
        };
        if matches!(self.state, State::Securing { .. }) && !self.stream.is_handshaking() {
            self.state = State::Open;
        }
        if self.state == State::Open && count > 0 {
            (self.last_used, self.has_heard) = (now, true);
            self.output.forget_written();
            self.input.push(&buffer[..count], |piece| {
                self.reading_since = Moment::NEVER;
                match piece {
                    // One answer serves a run of pings, so that they cannot fill the queue.
                    Piece::Ping if self.output.ends_in_pong() => {}
                    Piece::Ping => self.output.push(Queued::Pong),
                    Piece::Message(_) => take(piece),
                    Piece::Broken(..) => {
                        self.state = State::Broken { since: now };
                        take(piece);
                    }
                }
            });
            if self.input.is_midway() {
                self.reading_since = self.reading_since.min(now);
            }
        }
        Ok(more || self.hung_up && count > 0)
    }

    /// Gives the message back if the queue has no room for it.
    pub fn queue(&mut self, outgoing: Outgoing, now: Moment, limits: &Tcp) -> Result<(), Outgoing> {
        if self.output.bytes() + outgoing.packet.bytes.len() > limits.max_queued_bytes {
            return Err(outgoing);
        }
        self.last_used = now;
        self.output.push(Queued::Message(outgoing));
        Ok(())
    }

    pub fn flush(&mut self, now: Moment) -> Result<(), End> {
        let progressed = match self.state {
            State::Connecting { .. } => return Ok(()),
            State::Securing { .. } => return Ok(self.stream.flush().map(drop)?),
            _ => self.output.write_to(&mut self.stream)?,
        };
        if !self.stream.flush()? || !self.output.is_empty() {
            self.writing_since = if progressed { now } else { self.writing_since.min(now) };
            return Ok(());
        }
        self.writing_since = Moment::NEVER;
        match self.state {
            State::Drained => Err(End::Orderly),
            State::Broken { .. } => self.stream.finish().map_err(|_| End::Orderly),
            _ => Ok(()),
        }
    }

    /// Whether later messages may still be sent this way.
    pub fn is_usable(&self) -> bool {
        matches!(self.state, State::Open | State::Connecting { .. } | State::Securing { .. })
    }

    pub fn deadline(&self, limits: &Tcp) -> Moment {
        match self.state {
            State::Connecting { since } => since + limits.connect_timeout,
            State::Securing { since } | State::Broken { since } => since + limits.message_timeout,
            State::Open | State::Drained => {
                let stalled = self.reading_since.min(self.writing_since) + limits.message_timeout;
                stalled.min(self.last_used + limits.idle_timeout).min(self.next_ping(limits))
            }
        }
    }

    /// Keep-alives are the job of the side that connected (RFC 5626 4.4).
    fn next_ping(&self, limits: &Tcp) -> Moment {
        match self.opener {
            Opener::Us => self.last_used.max(self.last_ping) + limits.keep_alive,
            Opener::Peer => Moment::NEVER,
        }
    }

    /// Does what is due, if anything still is.
    pub fn expire(&mut self, now: Moment, limits: &Tcp) -> Result<(), End> {
        match self.state {
            _ if now < self.deadline(limits) => Ok(()),
            State::Connecting { .. } => Err(End::Unconnected(ErrorKind::TimedOut.into())),
            State::Securing { .. } => Err(End::Stalled("the peer does not finish the handshake")),
            State::Broken { .. } => Err(End::Orderly),
            _ if self.reading_since + limits.message_timeout <= now => {
                Err(End::Stalled("the peer does not finish its message"))
            }
            _ if self.writing_since + limits.message_timeout <= now => {
                Err(End::Stalled("the peer does not read"))
            }
            _ if self.last_used + limits.idle_timeout <= now => Err(End::Orderly),
            _ => {
                self.last_ping = now;
                self.input.forget_pong();
                self.output.push(Queued::Ping);
                Ok(())
            }
        }
    }

    /// Whether it has worked until the peer left it, as after a restart. A new one may then work.
    pub fn was_left(&self, end: &End) -> bool {
        let left = match end {
            End::Orderly => self.state == State::Drained,
            End::Failed(error) => {
                matches!(error.kind(), ErrorKind::ConnectionReset | ErrorKind::BrokenPipe)
            }
            _ => false,
        };
        left && self.has_heard
    }

    /// Closes it, and gives back the messages that have not reached the peer.
    pub fn close(mut self) -> impl Iterator<Item = Outgoing> {
        let lost = self.output.into_lost(&self.stream);
        if self.stream.tls.is_some() {
            _ = self.stream.finish();
        }
        lost
    }
}
