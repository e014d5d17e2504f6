//! Collects the bytes of a connection into messages, looking at each byte only a few times however
//! finely the peer cuts them.

use memchr::memmem;

use crate::sip::stream::{Frame, frame};
use crate::sip::{Fault, MAX_MESSAGE};

const EMPTY_LINE: &[u8] = b"\r\n\r\n";
/// A larger buffer is given back once it is empty.
const KEPT_CAPACITY: usize = 16 * 1024;

#[derive(Debug, PartialEq, Eq)]
pub enum Piece<'a> {
    Ping,
    Message(&'a [u8]),
    /// The last piece: nothing after it can be trusted to start a message.
    Broken(&'a [u8], Fault),
}

#[derive(Debug, Default)]
pub struct Reassembly {
    unread: Vec<u8>,
    /// The length of the first message, once its headers have come.
    awaited: Option<usize>,
}

impl Reassembly {
    pub fn push(&mut self, bytes: &[u8], mut take: impl FnMut(Piece<'_>)) {
        if self.unread.is_empty() {
            let rest;
            (rest, self.awaited) = cut(bytes, &mut take);
            return self.unread.extend_from_slice(rest);
        }
        self.unread.extend_from_slice(bytes);
        if !self.may_have_frame(bytes.len()) {
            return;
        }
        let rest;
        (rest, self.awaited) = cut(&self.unread, &mut take);
        self.unread.drain(..self.unread.len() - rest.len());
        if self.unread.is_empty() {
            self.unread.shrink_to(KEPT_CAPACITY);
        }
    }

    fn may_have_frame(&self, added: usize) -> bool {
        let (length, seen) = (self.unread.len(), self.unread.len() - added);
        match self.awaited {
            Some(total) => length >= total,
            None if seen < EMPTY_LINE.len() || length >= MAX_MESSAGE => true,
            None => memmem::find(&self.unread[seen + 1 - EMPTY_LINE.len()..], EMPTY_LINE).is_some(),
        }
    }

    /// Whether a message has begun and not ended.
    pub fn is_midway(&self) -> bool {
        !EMPTY_LINE.starts_with(&self.unread)
    }

    /// Drops the answer to our last keep-alive, so that it and the next do not read as a ping.
    pub fn forget_pong(&mut self) {
        if self.unread == b"\r\n" {
            self.unread.clear();
        }
    }
}

/// Takes each whole piece. Returns what is left, and the length of its message if that is known.
fn cut<'a>(mut rest: &'a [u8], take: &mut impl FnMut(Piece<'_>)) -> (&'a [u8], Option<usize>) {
    loop {
        let length = match frame(rest) {
            Frame::Incomplete => return (rest, None),
            Frame::Begun(total) => return (rest, Some(total)),
            Frame::Pong => 2,
            Frame::Ping => {
                take(Piece::Ping);
                4
            }
            Frame::Message(length) => {
                take(Piece::Message(&rest[..length]));
                length
            }
            Frame::Broken(fault) => {
                take(Piece::Broken(rest, fault));
                rest.len()
            }
        };
        rest = &rest[length..];
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const BYE: &str = "BYE sip:h SIP/2.0\r\nl: 0\r\n\r\n";
    const INFO: &str = "INFO sip:h SIP/2.0\r\nl: 6\r\n\r\n\r\n\r\nab";

    proptest! {
        #[test]
        fn any_cutting_of_a_stream_gives_the_same_pieces(size in 1..120_usize) {
            let stream = [BYE, "\r\n\r\n", INFO, "\r\n", BYE].concat();
            let (mut reassembly, mut pieces) = (Reassembly::default(), Vec::new());
            for chunk in stream.as_bytes().chunks(size) {
                reassembly.push(chunk, |piece| pieces.push(format!("{piece:?}")));
            }
            let [bye, info] = [BYE, INFO].map(|text| format!("{:?}", Piece::Message(text.as_bytes())));
            prop_assert_eq!(pieces, [&bye, "Ping", &info, &bye]);
            prop_assert!(!reassembly.is_midway());
        }
    }

    #[test]
    fn a_trickled_message_is_searched_only_a_few_times() {
        let (subject, body) = ("s".repeat(30_000), "\r\n".repeat(15_000));
        let message = format!("INFO sip:h SIP/2.0\r\ns: {subject}\r\nl: 30000\r\n\r\n{body}");
        let (mut reassembly, mut searches, mut messages) = (Reassembly::default(), 0, 0);
        for byte in message.bytes() {
            reassembly.unread.push(byte);
            searches += usize::from(reassembly.may_have_frame(1));
            reassembly.unread.pop();
            reassembly.push(&[byte], |_| messages += 1);
        }
        assert_eq!((searches, messages), (6, 1));
    }

    #[test]
    fn endless_headers_break_the_stream_at_the_limit() {
        let (mut reassembly, mut faults) = (Reassembly::default(), Vec::new());
        for _ in 0..MAX_MESSAGE / 1024 {
            assert_eq!(faults, []);
            reassembly.push(&[b'x'; 1024], |piece| {
                faults.extend(if let Piece::Broken(_, fault) = piece { Some(fault) } else { None });
            });
        }
        assert_eq!(faults, [Fault::TOO_LARGE]);
    }
}
