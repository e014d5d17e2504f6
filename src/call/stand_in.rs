//! The descriptions that a gateway gives one party on behalf of the other.

const LOCAL: &str = "a=curr:qos local ";
const REMOTE: &str = "a=curr:qos remote ";

fn edited(sdp: &[u8], edit: impl FnMut(&str) -> Option<String>) -> Vec<u8> {
    let text = String::from_utf8_lossy(sdp);
    text.lines().filter_map(edit).flat_map(|line| (line + "\r\n").into_bytes()).collect()
}

/// The caller's first offer as they would make it now that they have their resources (RFC 3312).
/// Their latest has only what we could play.
pub(super) fn reserved(offer: &[u8]) -> Vec<u8> {
    edited(offer, |line| {
        Some(match line.trim_end() {
            "a=inactive" => "a=sendrecv".into(),
            _ if line.starts_with(LOCAL) => format!("{LOCAL}sendrecv"),
            _ => line.into(),
        })
    })
}

/// For a new offer in a call that is established.
pub(super) fn without_preconditions(sdp: &[u8]) -> Vec<u8> {
    let is_status =
        |line: &str| ["a=curr:", "a=des:", "a=conf:"].iter().any(|it| line.starts_with(it));
    edited(sdp, |line| (!is_status(line)).then(|| line.into()))
}

/// The caller's description as the answer to a callee's offer: with only the formats that both
/// have, and with the callee's resources as the callee reports them.
pub(super) fn answer(ours: &[u8], offer: &[u8]) -> Vec<u8> {
    let offer = String::from_utf8_lossy(offer);
    let mut sections = offer.split("\nm=").skip(1);
    let (mut theirs, mut kept) = ("", Vec::<String>::new());
    edited(ours, |line| {
        let words: Vec<_> = line.split_ascii_whitespace().collect();
        let about = ["a=rtpmap:", "a=fmtp:"].iter().find_map(|it| words.first()?.strip_prefix(it));
        match words[..] {
            [media, port, transport, ref formats @ ..] if media.starts_with("m=") => {
                theirs = sections.next().unwrap_or("");
                let offered: Vec<_> =
                    theirs.lines().take(1).flat_map(str::split_whitespace).collect();
                let shared =
                    formats.iter().filter(|it| offered.iter().skip(3).any(|own| own == *it));
                kept = shared.map(|format| format.to_string()).collect();
                Some(match kept.is_empty() || offered.get(1) == Some(&"0") {
                    true => format!("{media} 0 {transport} {}", formats.join(" ")),
                    false => format!("{media} {port} {transport} {}", kept.join(" ")),
                })
            }
            _ if about.is_some_and(|format| !kept.iter().any(|it| it == format)) => None,
            _ if line.starts_with(REMOTE) => {
                let status = theirs.lines().find_map(|line| line.strip_prefix(LOCAL));
                Some(
                    REMOTE.to_owned()
                        + match status.map(str::trim_end) {
                            Some("sendrecv") => "sendrecv",
                            Some("send") => "recv",
                            Some("recv") => "send",
                            _ => "none",
                        },
                )
            }
            _ => Some(line.into()),
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_has_only_the_shared_formats_and_declines_what_the_offer_does() {
        let ours = "v=0\nm=audio 4000 RTP/AVP 96 8\na=rtpmap:96 AMR/8000\na=fmtp:96 x\na=rtpmap:8 PCMA/8000\n\
                    a=curr:qos remote none\nm=video 4002 RTP/AVP 99\n";
        let offer =
            "v=0\r\nm=audio 5000 RTP/AVP 8 0\r\na=curr:qos local send\r\nm=video 0 RTP/AVP 99\r\n";
        assert_eq!(
            String::from_utf8(answer(ours.as_bytes(), offer.as_bytes())).unwrap(),
            "v=0\r\nm=audio 4000 RTP/AVP 8\r\na=rtpmap:8 PCMA/8000\r\na=curr:qos remote recv\r\n\
             m=video 0 RTP/AVP 99\r\n"
        );
    }
}
