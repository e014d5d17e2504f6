//! Finds message boundaries in a byte stream (RFC 3261 18.3) and its keep-alives (RFC 5626 3.5.1).

use std::sync::LazyLock;

use memchr::memmem::Finder;

use super::{Fault, MAX_MESSAGE, Name, syntax};

static EMPTY_LINE: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new("\r\n\r\n"));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame {
    /// More bytes are needed.
    Incomplete,
    /// The start of a message that will have this many bytes.
    Begun(usize),
    /// Four bytes of keep-alive, to be answered with one CRLF.
    Ping,
    /// Two bytes to skip.
    Pong,
    /// A message of this many bytes.
    Message(usize),
    /// The next boundary cannot be found: refuse what has come, then close the connection.
    Broken(Fault),
}

/// What the unread bytes of a stream start with.
pub fn frame(bytes: &[u8]) -> Frame {
    match bytes {
        [b'\r', b'\n', b'\r', b'\n', ..] => return Frame::Ping,
        [b'\r', b'\n'] | [b'\r', b'\n', b'\r'] => return Frame::Incomplete,
        [b'\r', b'\n', ..] => return Frame::Pong,
        _ => {}
    }
    let Some(head) = EMPTY_LINE.find(bytes).map(|end| &bytes[..end + 4]) else {
        return if bytes.len() < MAX_MESSAGE {
            Frame::Incomplete
        } else {
            Frame::Broken(Fault::TOO_LARGE)
        };
    };
    match content_length(head).map(|length| head.len().saturating_add(length)) {
        None => Frame::Broken(Fault::NO_LENGTH),
        Some(total) if total > MAX_MESSAGE => Frame::Broken(Fault::TOO_LARGE),
        Some(total) if total > bytes.len() => Frame::Begun(total),
        Some(total) => Frame::Message(total),
    }
}

/// The value of the one Content-Length.
fn content_length(head: &[u8]) -> Option<usize> {
    let line_starts = memchr::memchr_iter(b'\n', head).map(|at| &head[at + 1..]);
    let may_be_it = |rest: &&[u8]| {
        matches!(rest, [b'l' | b'L', ..] | [b'c' | b'C', _, _, _, _, _, _, b'-', b'l' | b'L', ..])
    };
    let mut lengths = line_starts.filter(may_be_it).filter_map(|rest| {
        let (name, rest) =
            rest.split_at(rest.iter().take_while(|&&byte| syntax::is_token_byte(byte)).count());
        (Name::parse(name) == Name::ContentLength).then(|| {
            let value = rest.trim_ascii_start().strip_prefix(b":")?.trim_ascii_start();
            syntax::number(str::from_utf8(value.split(u8::is_ascii_whitespace).next()?).ok()?)
        })
    });
    let length = lengths.next()?;
    lengths.next().is_none().then_some(length)?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_is_complete_only_with_its_whole_body() {
        let stream = b"INFO sip:h SIP/2.0\r\nl :\r\n 4\r\n\r\n\r\n\r\nBYE";
        let length = stream.len() - 3;
        assert!((0..length - 4).all(|cut| frame(&stream[..cut]) == Frame::Incomplete));
        assert!((length - 4..length).all(|cut| frame(&stream[..cut]) == Frame::Begun(length)));
        assert_eq!(frame(stream), Frame::Message(length));
    }

    #[test]
    fn keep_alives_are_told_apart() {
        assert_eq!(frame(b"\r\n\r\nBYE"), Frame::Ping);
        assert_eq!(frame(b"\r\nBYE"), Frame::Pong);
    }

    #[test]
    fn a_stream_without_a_sure_boundary_is_broken() {
        for lengths in ["", "Content-Length: -1\r\n", "l: 1\r\nl: 2\r\n"] {
            assert_eq!(
                frame(format!("BYE sip:h SIP/2.0\r\n{lengths}\r\n").as_bytes()),
                Frame::Broken(Fault::NO_LENGTH)
            );
        }
        assert_eq!(
            frame(b"BYE sip:h SIP/2.0\r\nl: 65536\r\n\r\n"),
            Frame::Broken(Fault::TOO_LARGE)
        );
        assert_eq!(frame(&[b'x'; MAX_MESSAGE]), Frame::Broken(Fault::TOO_LARGE));
    }
}
