//! The output of one connection: what waits to be written, and what may not have arrived.

use std::collections::VecDeque;
use std::io::{self, IoSlice};

use super::Outgoing;
use super::stream::Stream;

/// Queued messages that one system call takes.
const WRITE_BATCH: usize = 64;
/// Of what has been written since the peer was last heard, the last so many bytes are kept.
const KEPT_BYTES: usize = 32 << 10;

#[derive(Debug)]
pub enum Queued {
    Message(Outgoing),
    Ping,
    Pong,
}

impl Queued {
    fn bytes(&self) -> &[u8] {
        match self {
            Self::Message(outgoing) => &outgoing.packet.bytes,
            Self::Ping => b"\r\n\r\n",
            Self::Pong => b"\r\n",
        }
    }

    fn into_message(self) -> Option<Outgoing> {
        match self {
            Self::Message(outgoing) => Some(outgoing),
            Self::Ping | Self::Pong => None,
        }
    }
}

#[derive(Debug, Default)]
pub struct Queue {
    entries: VecDeque<Queued>,
    /// What is left to write of all entries.
    bytes: usize,
    /// What has been written of the first.
    written: usize,
    kept: VecDeque<Queued>,
    kept_bytes: usize,
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn ends_in_pong(&self) -> bool {
        matches!(self.entries.back(), Some(Queued::Pong))
    }

    pub fn push(&mut self, entry: Queued) {
        self.bytes += entry.bytes().len();
        self.entries.push_back(entry);
    }

    /// Writes until the stream is full; true if any entry was finished.
    pub fn write_to(&mut self, stream: &mut Stream) -> io::Result<bool> {
        let waiting = self.entries.len();
        while !self.entries.is_empty() {
            let mut slices = [IoSlice::new(&[]); WRITE_BATCH];
            for (slice, entry) in slices.iter_mut().zip(&self.entries) {
                *slice = IoSlice::new(entry.bytes());
            }
            slices[0].advance(self.written);
            let Some(count) = stream.write(&slices[..self.entries.len().min(WRITE_BATCH)])? else {
                break;
            };
            (self.bytes, self.written) = (self.bytes - count, self.written + count);
            while let Some(done) = self.entries.pop_front_if(|it| it.bytes().len() <= self.written)
            {
                self.written -= done.bytes().len();
                self.keep(done);
            }
        }
        Ok(self.entries.len() < waiting)
    }

    fn keep(&mut self, entry: Queued) {
        self.kept_bytes += entry.bytes().len();
        self.kept.push_back(entry);
        while let Some(old) = self.kept.pop_front_if(|_| self.kept_bytes > KEPT_BYTES) {
            self.kept_bytes -= old.bytes().len();
        }
    }

    pub fn forget_written(&mut self) {
        self.kept.clear();
        self.kept_bytes = 0;
    }

    /// The requests that the peer's kernel has not taken whole, and all that was not written. A
    /// peer that has only closed its own side still reads the responses, so those do not count.
    pub fn into_lost(mut self, stream: &Stream) -> impl Iterator<Item = Outgoing> + use<> {
        let mut unacknowledged = stream.unacknowledged().saturating_sub(self.written);
        while let Some(last) = self.kept.pop_back_if(|_| unacknowledged > 0) {
            unacknowledged = unacknowledged.saturating_sub(last.bytes().len() + stream.overhead());
            if matches!(&last, Queued::Message(outgoing) if !outgoing.packet.is_response()) {
                self.entries.push_front(last);
            }
        }
        self.entries.into_iter().filter_map(Queued::into_message)
    }
}
