//! As much of a new INVITE as it takes to route and to refuse it, for a third of a whole parse.

use super::syntax::position;
use super::{MAX_MESSAGE, Message, Name};

impl Message {
    /// The request line, Via, From, To, Call-ID and CSeq of an INVITE outside a dialog. `None` for
    /// anything else, and for one that is urgent, names another dialog or is written unusually.
    pub fn outline(bytes: &[u8]) -> Option<Self> {
        if !bytes.starts_with(b"INVITE ") || bytes.len() > MAX_MESSAGE {
            return None;
        }
        let mut rest = bytes;
        let mut next_line = || rest.split_off(..=position(rest, |byte| byte == b'\n')?);
        let mut kept = Vec::with_capacity(1024);
        kept.extend_from_slice(next_line()?);
        loop {
            let line = next_line()?;
            let name = match line {
                b"\r\n" => break,
                [b' ' | b'\t', ..] => return None,
                [b'A' | b'M' | b'S' | b'U', ..] | [b'P', b'-', ..] => continue,
                _ => Name::parse(line[..position(line, |byte| byte == b':')?].trim_ascii_end()),
            };
            match name {
                Name::Via | Name::From | Name::To | Name::CallId | Name::CSeq => {
                    kept.extend_from_slice(line)
                }
                Name::ResourcePriority | Name::Priority => return None,
                Name::Replaces | Name::Join | Name::TargetDialog => return None,
                _ => {}
            }
        }
        kept.extend_from_slice(b"\r\n");
        Self::own(&kept).filter(|outline| outline.recipient_tag().is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sip::Response;

    fn invite(lines: &str) -> Vec<u8> {
        format!(
            "INVITE tel:+15550100 SIP/2.0\r\nv: SIP/2.0/UDP a;branch=z9hG4bK1\r\n\
             Max-Forwards: 9\r\nVIA : SIP/2.0/UDP b;branch=z9hG4bK2\r\nf: <sip:a@h>;tag=1\r\n\
             P-Early-Media: supported\r\ni: one\r\nCSeq: 1 INVITE\r\n{lines}\r\n\r\nVia: body\r\n"
        )
        .into()
    }

    #[test]
    fn an_outline_is_refused_just_as_the_whole_is() {
        let bytes = invite("Contact: <sip:a@h>\r\nTo: <tel:+15550100>");
        let refusal = |request: Message| Response::new(503).write(&request, None, "tag");
        let outline = Message::outline(&bytes).unwrap();
        assert_eq!(refusal(outline), refusal(Message::parse(&bytes).unwrap()));
    }

    #[test]
    fn what_needs_a_closer_look_has_no_outline() {
        for lines in [
            "To: <tel:+1>;tag=2",
            "To: <tel:+1>\r\n ;tag=2",
            "To: <tel:+1>\r\nresource-priority: wps.0",
            "To: <tel:+1>\r\nPriority: psap-callback",
            "To: <tel:+1>\r\nReplaces: one;to-tag=1;from-tag=2",
            "To: nobody",
        ] {
            assert!(Message::outline(&invite(lines)).is_none(), "{lines}");
        }
    }
}
