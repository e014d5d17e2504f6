//! Finds the [`Gist`] of a SIP message without parsing it.

use std::sync::LazyLock;

use memchr::memmem::Finder;

use super::entry::Gist;
use crate::sip::Name;
use crate::sip::syntax::position;

/// Of a method, a status with its phrase, or CSeq.
const LONGEST: usize = 48;

static USUAL: LazyLock<[Finder<'static>; 2]> =
    LazyLock::new(|| ["\nCall-ID: ", "\nCSeq: "].map(Finder::new));

impl<'a> Gist<'a> {
    /// `None` without a Call-ID and CSeq, as for a keep-alive.
    pub fn of_sip(bytes: &'a [u8]) -> Option<Self> {
        let [call_id, cseq] = &*USUAL;
        let value = |finder: &Finder<'_>, name| match finder.find(bytes) {
            Some(at) => Some(line(&bytes[at + finder.needle().len()..]).trim_ascii()),
            None => unusual(bytes, name),
        };
        let (subject, sequence) = (value(call_id, Name::CallId)?, value(cseq, Name::CSeq)?);
        let start = short(bytes.trim_ascii_start());
        let head = match start.strip_prefix(b"SIP/2.0 ") {
            Some(status) => line(status),
            None => &start[..start.iter().take_while(|it| it.is_ascii_alphabetic()).count()],
        };
        Some(Self { head, sequence: short(sequence), subject })
    }

    pub fn is_response(&self) -> bool {
        self.head.first().is_some_and(u8::is_ascii_digit)
    }

    /// That of CSeq.
    pub fn method(&self) -> &'a [u8] {
        let digits = self.sequence.iter().take_while(|byte| byte.is_ascii_digit()).count();
        self.sequence[digits..].trim_ascii_start()
    }
}

fn short(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.len().min(LONGEST)]
}

fn line(bytes: &[u8]) -> &[u8] {
    &bytes[..position(bytes, |byte| (byte == b'\r') | (byte == b'\n')).unwrap_or(bytes.len())]
}

/// A header in its compact form, or in another case.
#[cold]
fn unusual(bytes: &[u8], wanted: Name) -> Option<&[u8]> {
    let lines = bytes.trim_ascii_start().split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii_end);
    lines.take_while(|line| !line.is_empty()).find_map(|line| {
        let (name, value) = line.split_at(position(line, |byte| byte == b':')?);
        (Name::parse(name.trim_ascii_end()) == wanted).then(|| value[1..].trim_ascii_start())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_has_the_same_gist_and_the_request_uri_is_no_part_of_it() {
        for lines in ["Call-ID: a@b\r\nCSeq: 1 INVITE", "cseq :1 INVITE \r\ni:  a@b"] {
            for (start, head) in
                [("INVITE tel:*33*1234%23 SIP/2.0", "INVITE"), ("SIP/2.0 486 Busy", "486 Busy")]
            {
                let text = format!("{start}\r\nX-Call-ID: c\r\n{lines}\r\n\r\ni: body");
                let gist = Gist::of_sip(text.as_bytes()).unwrap();
                assert_eq!((gist.head, gist.subject()), (head.as_bytes(), "a@b"));
                assert_eq!((gist.method(), gist.is_response()), (&b"INVITE"[..], head != "INVITE"));
            }
        }
        assert_eq!(Gist::of_sip(b"\r\n\r\n"), None);
    }
}
