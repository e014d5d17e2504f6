//! A tolerant view of session descriptions (RFC 8866). Those that we relay stay bytes.

use super::syntax;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    SendReceive,
    SendOnly,
    ReceiveOnly,
    Inactive,
}

impl Direction {
    /// Whether the author of the description wants to be sent media.
    pub fn receives(self) -> bool {
        matches!(self, Self::SendReceive | Self::ReceiveOnly)
    }
}

/// One `m=` section.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stream<'a> {
    pub media: &'a str,
    /// False for port 0, which declines or removes a stream.
    pub enabled: bool,
    pub direction: Direction,
}

fn lines(sdp: &[u8]) -> impl Iterator<Item = &[u8]> {
    sdp.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii).filter(|line| !line.is_empty())
}

fn words(line: &[u8]) -> impl Iterator<Item = &str> {
    str::from_utf8(line).unwrap_or("").split_ascii_whitespace()
}

pub fn streams(sdp: &[u8]) -> Vec<Stream<'_>> {
    let mut streams: Vec<Stream<'_>> = Vec::new();
    let mut session = Direction::SendReceive;
    for line in lines(sdp) {
        if let Some(mut words) = line.strip_prefix(b"m=").map(words) {
            let media = words.next().unwrap_or("");
            streams.push(Stream { media, enabled: words.next() != Some("0"), direction: session });
        }
        let direction = streams.last_mut().map_or(&mut session, |stream| &mut stream.direction);
        *direction = match line {
            b"a=sendrecv" => Direction::SendReceive,
            b"a=sendonly" => Direction::SendOnly,
            b"a=recvonly" => Direction::ReceiveOnly,
            b"a=inactive" => Direction::Inactive,
            _ => *direction,
        };
    }
    streams
}

/// The version in the `o=` line.
pub fn version(sdp: &[u8]) -> Option<u128> {
    words(lines(sdp).find_map(|line| line.strip_prefix(b"o="))?).nth(2)?.parse().ok()
}

/// How far the lines reach that hold the origin, an address or a port.
pub fn length_of_particulars(sdp: &[u8]) -> usize {
    let (mut start, mut length) = (0, 0);
    while start < sdp.len() {
        let rest = &sdp[start..];
        start += syntax::position(rest, |byte| byte == b'\n').map_or(rest.len(), |end| end + 1);
        if !matches!(rest, [b'a' | b'b', b'=', ..]) || rest.starts_with(b"a=rtcp:") {
            length = start;
        }
    }
    length
}

/// Whether two descriptions differ in more than their `o=` line.
pub fn differs(one: &[u8], other: &[u8]) -> bool {
    let session = |sdp| lines(sdp).filter(|line| !line.starts_with(b"o="));
    !session(one).eq(session(other))
}

/// An answer that declines every stream, for a 2xx that must be acknowledged but is not wanted
/// (RFC 3261 13.2.2.4).
pub fn declining(offer: &[u8]) -> Vec<u8> {
    let mut answer =
        String::from("v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n");
    for line in lines(offer).filter_map(|line| line.strip_prefix(b"m=")) {
        let fields: Vec<_> =
            words(line).enumerate().map(|(at, word)| if at == 1 { "0" } else { word }).collect();
        answer += &format!("m={}\r\n", fields.join(" "));
    }
    answer.into_bytes()
}

/// An answer that accepts every stream but has none sent, until a later offer says where to.
pub fn parked(offer: &[u8], session: u64) -> Vec<u8> {
    let mut answer =
        format!("v=0\r\no=- {session} 1 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n");
    for line in lines(offer).map(|line| words(line).collect::<Vec<_>>()) {
        match &line[..] {
            [media, port, rest @ ..] if media.starts_with("m=") => {
                answer += &format!(
                    "{media} {} {}\r\na=inactive\r\n",
                    if *port == "0" { 0 } else { 9 },
                    rest.join(" ")
                );
            }
            [format, ..] if format.starts_with("a=rtpmap:") || format.starts_with("a=fmtp:") => {
                answer += &(line.join(" ") + "\r\n")
            }
            _ => {}
        }
    }
    answer.into_bytes()
}

/// `new` as the successor of `old` in one dialog: with its origin, and the next version if anything
/// else differs (RFC 3264 8). `None` if `old` has no origin to go by.
pub fn succeeding(old: &[u8], new: &[u8]) -> Option<Vec<u8>> {
    let version = version(old)?.saturating_add(differs(old, new).into()).to_string();
    let mut origin: Vec<_> = words(lines(old).find(|line| line.starts_with(b"o="))?).collect();
    origin[2] = &version;
    let origin = origin.join(" ");
    Some(
        lines(new)
            .flat_map(|line| {
                [if line.starts_with(b"o=") { origin.as_bytes() } else { line }, b"\r\n"]
            })
            .flatten()
            .copied()
            .collect(),
    )
}

/// Where each `m=` line starts.
fn section_starts(sdp: &[u8]) -> impl Iterator<Item = usize> {
    memchr::memmem::find_iter(sdp, b"\nm=").map(|at| at + 1)
}

/// An offer for a session that has had more streams, with those disabled (RFC 3264 8).
pub fn padded(offer: &[u8], session: &[u8]) -> Vec<u8> {
    let mut padded = offer.to_vec();
    let all = declining(session);
    if let Some(start) = section_starts(&all).nth(section_starts(offer).count()) {
        padded.truncate(offer.trim_ascii_end().len());
        padded.extend([b"\r\n", &all[start..]].concat());
    }
    padded
}

/// The answer to a [`padded`] offer, as an answer to the offer itself.
pub fn trimmed(answer: &[u8], offer: &[u8]) -> Vec<u8> {
    let end = section_starts(answer).nth(section_starts(offer).count());
    answer[..end.unwrap_or(answer.len())].to_vec()
}

/// The description without the lines and fields that can name its author (RFC 5379 5.2), unless it
/// has none.
pub fn anonymous(sdp: &[u8]) -> Option<Vec<u8>> {
    let mut out = Vec::with_capacity(sdp.len());
    for line in sdp.split_inclusive(|&byte| byte == b'\n') {
        let text = line.trim_ascii_end();
        let kept_from = match text {
            [b'i' | b'u' | b'e' | b'p', b'=', ..] => continue,
            [b'o', b'=', ..] => text.iter().position(|&byte| byte == b' '),
            [b's', b'=', ..] => Some(text.len()),
            _ => None,
        };
        match kept_from {
            Some(at) => out.extend([&line[..2], b"-", &line[at..]].concat()),
            None => out.extend(line),
        }
    }
    (out != sdp).then_some(out)
}

#[cfg(test)]
mod tests {
    use super::*;

    const OFFER: &str = "v=0\no=+15550100 7 8 IN IP4 192.0.2.1\ns=Alice\ne=alice@example.net\na=sendonly\n\
        m=audio 4000 RTP/AVP 116\na=rtpmap:116 AMR-WB/16000/1\nm=video 0 RTP/AVP 99\na=inactive";

    #[test]
    fn a_stream_takes_the_sessions_direction_unless_it_has_its_own() {
        let audio = Stream { media: "audio", enabled: true, direction: Direction::SendOnly };
        let video = Stream { media: "video", enabled: false, direction: Direction::Inactive };
        assert_eq!(streams(OFFER.as_bytes()), [audio, video]);
        assert_eq!(version(OFFER.as_bytes()), Some(8));
    }

    #[test]
    fn an_independent_parser_reads_the_declining_answer() {
        let answer = String::from_utf8(declining(OFFER.as_bytes())).unwrap();
        let parsed = sdp_rs::SessionDescription::try_from(answer.as_str()).unwrap();
        assert_eq!(
            parsed.media_descriptions.iter().map(|section| section.media.port).collect::<Vec<_>>(),
            [0, 0]
        );
    }

    #[test]
    fn anonymous_sdp_keeps_all_but_the_names() {
        let hidden = anonymous(OFFER.as_bytes()).unwrap();
        assert!(hidden.starts_with(b"v=0\no=- 7 8 IN IP4 192.0.2.1\ns=-\na=sendonly\nm=audio"));
        assert_eq!(anonymous(&hidden), None);
    }

    /// The reasons that docs/architecture.md gives for relaying SDP as bytes.
    #[test]
    fn sdp_rs_would_damage_what_we_relay() {
        let head = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\nm=audio 4000 RTP/AVP 116\r\n";
        let reprinted = |tail| {
            sdp_rs::SessionDescription::try_from(format!("{head}{tail}").as_str())
                .unwrap()
                .to_string()
        };
        assert!(reprinted("a=rtpmap:116 AMR-WB/16000/1\r\n").contains("AMR-WB/16000 1"));
        assert!(!reprinted("a=ptime:20\r\nb=AS:41\r\na=sendonly\r\n").contains("sendonly"));
    }
}
