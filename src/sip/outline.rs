//! As much of a new INVITE as it takes to refuse it, for a tenth of a whole parse.

use std::net::SocketAddr;
use std::sync::Arc;

use super::scan::as_text;
use super::syntax::{self, position};
use super::via::{Sender, Via};
use super::write::{exactly, line};
use super::{MAX_MESSAGE, Name, ids};

/// More Via lines than these are unusual.
const MAX_COPIED: usize = 16;
/// Refusals are padded to a multiple of this, since those of one length can be sent as one packet.
const LENGTH_STEP: usize = 64;

pub struct Outline<'a> {
    pub uri: &'a str,
    pub call_id: &'a str,
    pub(super) via: Via<'a>,
    pub(super) branch: &'a str,
    pub(super) sender: Sender,
    pub(super) cseq: u32,
    /// What the first Via line holds after its first value.
    later_vias: Option<&'a str>,
    to: &'a [u8],
    /// The other lines that a response repeats, without their ends.
    copied: [&'a [u8]; MAX_COPIED],
    count: usize,
}

impl<'a> Outline<'a> {
    /// `None` for all but an INVITE outside a dialog, and for one that is urgent, names another
    /// dialog, may be our own come back, or is written unusually.
    pub fn of(bytes: &'a [u8]) -> Option<Self> {
        let mut rest = bytes.strip_prefix(b"INVITE ").filter(|_| bytes.len() <= MAX_MESSAGE)?;
        let mut next_line = || {
            let end = position(rest, |byte| (byte == b'\r') | (byte == b'\n'))?;
            let (line, after) = rest.split_at(end);
            rest = after.strip_prefix(b"\r\n")?;
            Some(line)
        };
        let text = |bytes: &'a [u8]| as_text(bytes.trim_ascii());
        let uri = text(next_line()?.strip_suffix(b" SIP/2.0")?)?;
        let (mut copied, mut count) = ([&[][..]; MAX_COPIED], 0);
        let [mut vias, mut from, mut to, mut call_id, mut cseq] = [None; 5];
        loop {
            let line = next_line()?;
            let colon = match line {
                [] => break,
                [b' ' | b'\t', ..] => return None,
                [b'A' | b'M' | b'S' | b'U', ..] | [b'P', b'-', ..] => continue,
                _ => position(line, |byte| byte == b':')?,
            };
            let value = &line[colon + 1..];
            let repeated = match Name::parse(line[..colon].trim_ascii_end()) {
                Name::Via if vias.is_none() => {
                    vias = Some(value);
                    continue;
                }
                Name::To if to.replace(line.trim_ascii_end()).is_none() => continue,
                Name::To => true,
                Name::Via => false,
                Name::From => from.replace(value).is_some(),
                Name::CallId => call_id.replace(value).is_some(),
                Name::CSeq => cseq.replace(value).is_some(),
                Name::ResourcePriority | Name::Priority => return None,
                Name::Replaces | Name::Join | Name::TargetDialog => return None,
                _ => continue,
            };
            *copied.get_mut(count).filter(|_| !repeated)? = line;
            count += 1;
        }
        let to = from.and(to).filter(|to| to.ends_with(b">") || !to.contains(&b';'))?;
        let call_id = text(call_id?).filter(|id| !id.ends_with(ids::MARK))?;
        let cseq = syntax::number(text(cseq?)?.strip_suffix(" INVITE")?)?;
        let (top, later_vias) = syntax::split_outside(text(vias?)?, b',');
        let via = Via::parse(syntax::trim(top))?;
        let [branch, rport] = via.params.checked(["branch", "rport"])?;
        let (branch, sender) = (branch?, Sender::new(&via, rport.is_some()));
        Some(Self { uri, call_id, via, branch, sender, cseq, later_vias, to, copied, count })
    }

    /// The 503 for the one who sent it from `source`.
    pub fn refusal(&self, source: SocketAddr, tag: &str, retry_after: u64) -> Arc<[u8]> {
        exactly(|out| {
            out.extend_from_slice(b"SIP/2.0 503 Service Unavailable\r\nVia: ");
            if self.sender.needs_stamp(source) {
                out.extend_from_slice(self.via.stamped(source).as_bytes());
            } else {
                out.extend_from_slice(self.via.front.as_bytes());
                out.extend_from_slice(self.via.params.0.as_bytes());
            }
            match self.later_vias {
                Some(later) => line(out, &[b",", later.as_bytes()]),
                None => line(out, &[]),
            }
            self.copied[..self.count].iter().for_each(|copied| line(out, &[copied]));
            line(out, &[self.to, b";tag=", tag.as_bytes()]);
            out.extend_from_slice(b"Retry-After: ");
            let mut digits = itoa::Buffer::new();
            let end = [digits.format(retry_after).as_bytes(), b"\r\nContent-Length: 0\r\n\r\n"];
            let left = end[0].len() + end[1].len();
            out.resize((out.len() + left).next_multiple_of(LENGTH_STEP) - left, b' ');
            end.iter().for_each(|part| out.extend_from_slice(part));
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sip::{Headers, Message, Response};

    fn invite(via: &str, lines: &str) -> Vec<u8> {
        format!(
            "INVITE tel:+15550100 SIP/2.0\r\nv: SIP/2.0/UDP {via}\r\n\
             Max-Forwards: 9\r\nVIA : SIP/2.0/UDP b;branch=z9hG4bK2\r\nf: <sip:a@h>;tag=1\r\n\
             P-Early-Media: supported\r\ni: one\r\nCSeq: 1 INVITE\r\n{lines}\r\n\r\nVia: body\r\n"
        )
        .into()
    }

    #[test]
    fn an_outline_is_refused_just_as_the_whole_is() {
        let source = "192.0.2.1:5070".parse().unwrap();
        for via in [
            "192.0.2.1;branch=z9hG4bK1",
            "192.0.2.1:5060;rport;branch=z9hG4bK1",
            "a;branch=z9hG4bK1 , SIP/2.0/TCP c;branch=z9hG4bK3",
        ] {
            let bytes = invite(via, "Contact: <sip:a@h>\r\nTo: <tel:+15550100;x>");
            let (outline, whole) = (Outline::of(&bytes).unwrap(), Message::parse(&bytes).unwrap());
            let short = outline.refusal(source, "tag", 7);
            let long = Response::new(503).with(Name::RetryAfter, "7");
            let [short, long] =
                [short.clone(), long.write(&whole, Some(source), "tag")].map(|it| {
                    let refusal = Message::parse(&it).unwrap();
                    let names = [Name::Via, Name::From, Name::To, Name::CallId, Name::CSeq];
                    let values = names.into_iter().flat_map(|name| refusal.values(name));
                    let values = values.chain(refusal.header(Name::RetryAfter));
                    (refusal.status(), values.map(str::to_owned).collect::<Vec<_>>(), it.len())
                });
            assert_eq!((short.0, &short.1, short.2 % LENGTH_STEP), (long.0, &long.1, 0));
        }
    }

    #[test]
    fn what_needs_a_closer_look_has_no_outline() {
        for lines in [
            "To: <tel:+1>;tag=2",
            "To: tel:+1;tag=2",
            "To: <tel:+1>\r\n ;tag=2",
            "To: <tel:+1>\r\nresource-priority: wps.0",
            "To: <tel:+1>\r\nPriority: psap-callback",
            "To: <tel:+1>\r\nReplaces: one;to-tag=1;from-tag=2",
            "To: <tel:+1>\r\nTo: <tel:+2>",
            "To: <tel:+1>\r\nCall-ID: two",
            "To: <tel:+1>\rSubject: <>",
            "Subject: no To",
        ] {
            assert!(Outline::of(&invite("a;branch=z9hG4bK1", lines)).is_none(), "{lines}");
        }
    }
}
