//! The descriptions that bring a peer's stream to us (RFC 3264).

use std::net::IpAddr;

use super::agreement::Events;
use super::codec::{Codec, amr_parameters};
use super::description::{self, Description, Lines, Section, network_address, starts_with_any};
use super::{Agreement, Settings};
use crate::sip::sdp::Direction;
use crate::sip::syntax;

/// We send no RTCP, and a phone that is not told so may take that for a dead call (RFC 3556 2).
const NO_RTCP: [&str; 2] = ["b=RS:0", "b=RR:0"];
const RTCP_BANDWIDTH: &[&str] = &["b=RS:", "b=RR:"];

/// The answer to the offer that the agreement came from. It declines every other stream.
pub fn answer(
    offer: &[u8],
    agreement: &Agreement,
    settings: &Settings,
    port: u16,
    session_id: u64,
    version: u32,
) -> Vec<u8> {
    let local = settings.local_for(agreement.remote.ip()).expect("agreed under these settings");
    let offer = Description::read(offer);
    let mut out = session(&offer, local.advertised, session_id, version);
    for (index, section) in offer.sections.iter().enumerate() {
        if index == agreement.index {
            accept(section, agreement, port, &mut out);
        } else {
            decline(section, &mut out);
        }
    }
    out.0
}

fn session(before: &Description<'_>, address: IpAddr, id: u64, version: u32) -> Lines {
    let (address, mut out) = (network_address(address), Lines::default());
    out.push("v=0");
    // RFC 3264 5 has the identifier fit a signed integer.
    out.push(format!("o=- {} {version} {address}", id & (u64::MAX >> 1)));
    out.push("s=-");
    out.push(format!("c={address}"));
    out.push(format!("t={}", description::values(&before.session, "t=").next().unwrap_or("0 0")));
    out
}

/// An offer of both laws of G.711. After a description of the peer's it keeps that one's streams
/// in their places (8), and its address family if we have it. `before` is empty in a new session.
pub fn offer_to_mix(before: &[u8], settings: &Settings, port: u16, session_id: u64) -> Vec<u8> {
    let before = Description::read(before);
    let audio = before.sections.iter().position(|it| it.is_enabled_audio() && it.is_plain_rtp());
    let theirs = audio.and_then(|index| before.sections[index].address());
    let address = settings.advertised_like(theirs.map(|theirs| theirs.ip()));
    let mut out = session(&before, address, session_id, 1);
    let offer = |transport: &str, out: &mut Lines| {
        out.push(format!("m=audio {port} {transport} 8 0"));
        out.push(if address.is_ipv4() { "b=AS:80" } else { "b=AS:88" });
        out.extend(NO_RTCP);
        out.extend(["a=rtpmap:8 PCMA/8000", "a=rtpmap:0 PCMU/8000", "a=ptime:20", "a=sendrecv"]);
    };
    for (index, section) in before.sections.iter().enumerate() {
        match audio == Some(index) {
            true => offer(section.fields().nth(2).unwrap_or("RTP/AVP"), &mut out),
            false => decline(section, &mut out),
        }
    }
    if audio.is_none() {
        offer("RTP/AVP", &mut out);
    }
    out.0
}

fn accept(offered: &Section<'_>, agreement: &Agreement, port: u16, out: &mut Lines) {
    let Agreement { payload_type, codec, events, .. } = *agreement;
    let transport = offered.fields().nth(2).unwrap_or("RTP/AVP");
    let second = events.map(|events| format!(" {}", events.payload_type)).unwrap_or_default();
    out.push(format!("m=audio {port} {transport} {payload_type}{second}"));
    out.push(format!("b=AS:{}", agreement.kilobits_a_second()));
    out.extend(NO_RTCP);
    out.extend(offered.values("a=mid:").take(1).map(|name| format!("a=mid:{name}")));
    out.push(format!("a=rtpmap:{payload_type} {}/{}", codec.name(), codec.clock_rate()));
    if let Codec::Amr(_) = codec {
        // RFC 4867 8.3.1: these come back as they were offered, and unknown ones do not.
        let kept: String = amr_parameters(offered.about("a=fmtp:", payload_type).unwrap_or(""))
            .filter(|(name, _)| {
                matches!(&**name, "octet-align" | "mode-set" | "crc" | "robust-sorting")
            })
            .map(|(name, value)| format!("{name}={value};"))
            .collect();
        out.push(format!("a=fmtp:{payload_type} {kept}mode-change-capability=2;max-red=0"));
    }
    if let Some(Events { payload_type, clock_rate }) = events {
        out.push(format!("a=rtpmap:{payload_type} telephone-event/{clock_rate}"));
        out.push(format!("a=fmtp:{payload_type} 0-15"));
    }
    out.push(format!("a=ptime:{}", agreement.packet_time));
    out.push(match agreement.direction {
        Direction::SendReceive => "a=sendrecv",
        Direction::SendOnly => "a=recvonly",
        Direction::ReceiveOnly => "a=sendonly",
        Direction::Inactive => "a=inactive",
    });
}

fn decline(offered: &Section<'_>, out: &mut Lines) {
    let field = |index, otherwise| offered.fields().nth(index).unwrap_or(otherwise);
    out.push(format!("m={} 0 {} {}", field(0, "audio"), field(2, "RTP/AVP"), field(3, "0")));
}

/// A holder's offer with its first `sendonly` audio stream coming from us instead, in the formats
/// that we can play. `None` if it has no such stream that we could serve.
pub fn redirected(offer: &[u8], settings: &Settings, port: u16) -> Option<Vec<u8>> {
    let offer = Description::read(offer);
    let sections = offer.sections.iter().enumerate();
    let held = sections
        .filter(|(_, section)| section.direction == Direction::SendOnly)
        .find_map(|(index, section)| Agreement::of_section(index, section, settings, |_| true))?;
    let address = network_address(settings.local_for(held.remote.ip())?.advertised);
    Some(offer.rewritten(|index, section, out| {
        if index != held.index {
            return out.extend(&section.lines);
        }
        let playable: Vec<_> =
            section.payload_types().filter(|&it| Codec::of(section, it).is_some()).collect();
        let formats: String = playable.iter().map(|number| format!(" {number}")).collect();
        out.push(format!("m=audio {port} {}{formats}", section.fields().nth(2).unwrap_or("")));
        out.push(format!("c={address}"));
        out.extend(NO_RTCP);
        out.extend(section.lines.iter().filter(|line| is_true_of_us(line, &playable)));
    }))
}

/// Whether a line of the holder's stream still holds when we are the sender.
fn is_true_of_us(line: &[u8], playable: &[u8]) -> bool {
    const WHERE: &[&str] = &["m=", "i=", "c=", "a=rtcp", "a=ssrc", "a=candidate:", "a=ice-"];
    const OTHER_WAYS: &[&str] = &["a=altc:", "a=crypto:", "a=tcap:", "a=pcfg:", "a=acap:"];
    match line.strip_prefix(b"a=rtpmap:").or_else(|| line.strip_prefix(b"a=fmtp:")) {
        Some(rest) => {
            let first = str::from_utf8(rest).unwrap_or("").split_ascii_whitespace().next();
            first.and_then(syntax::number).is_some_and(|number| playable.contains(&number))
        }
        None => ![WHERE, OTHER_WAYS, RTCP_BANDWIDTH].iter().any(|it| starts_with_any(line, it)),
    }
}

/// The held party's answer to a redirected offer, as the holder gets it: the stream that we play to
/// is inactive, and without the RTCP that now comes to us.
pub fn silenced(answer: &[u8]) -> Vec<u8> {
    let answer = Description::read(answer);
    let first = |wanted: fn(Direction) -> bool| {
        answer.sections.iter().position(|it| it.is_enabled_audio() && wanted(it.direction))
    };
    let held = first(|it| it == Direction::ReceiveOnly).or_else(|| first(|_| true));
    answer.rewritten(|index, section, out| {
        if Some(index) != held {
            return out.extend(&section.lines);
        }
        let directions = ["a=sendrecv", "a=sendonly", "a=recvonly", "a=inactive"];
        let kept = section.lines.iter().filter(|line| {
            !starts_with_any(line, &directions) && !starts_with_any(line, RTCP_BANDWIDTH)
        });
        let (attributes, head): (Vec<&[u8]>, Vec<_>) = kept.partition(|it| it.starts_with(b"a="));
        out.extend(head);
        out.extend(NO_RTCP);
        out.extend(attributes);
        out.push("a=inactive");
    })
}
