//! What to send a peer, and where, as its session description has it.

use std::net::SocketAddr;

use super::Settings;
use super::codec::{Codec, FRAME_TIME};
use super::description::{Description, Section};
use crate::sip::sdp::Direction;

/// In milliseconds. With more, a G.711 packet would come close to needing IP fragments.
const MAX_PACKET_TIME: u32 = 120;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Agreement {
    /// Which `m=` line, from 0.
    pub index: usize,
    pub remote: SocketAddr,
    pub payload_type: u8,
    pub codec: Codec,
    /// The milliseconds of sound in each packet.
    pub packet_time: u32,
    pub events: Option<Events>,
    /// As the peer put it.
    pub direction: Direction,
}

/// How telephone events come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Events {
    pub payload_type: u8,
    pub clock_rate: u32,
}

impl Agreement {
    /// From a peer's offer or answer: its first stream that we can play to, with the codec that it
    /// likes best.
    pub fn of(description: &[u8], settings: &Settings) -> Option<Self> {
        Self::among(description, settings, |_| true)
    }

    /// The same with the codecs that we can also decode.
    pub fn to_mix(description: &[u8], settings: &Settings) -> Option<Self> {
        Self::among(description, settings, |codec| matches!(codec, Codec::Pcmu | Codec::Pcma))
    }

    fn among(description: &[u8], settings: &Settings, usable: fn(Codec) -> bool) -> Option<Self> {
        let sections = Description::read(description).sections;
        let mut sections = sections.iter().enumerate();
        sections.find_map(|(index, it)| Self::of_section(index, it, settings, usable))
    }

    pub(super) fn of_section(
        index: usize,
        section: &Section<'_>,
        settings: &Settings,
        usable: fn(Codec) -> bool,
    ) -> Option<Self> {
        if !section.is_enabled_audio() || !section.is_plain_rtp() {
            return None;
        }
        let remote = section.address().filter(|it| settings.local_for(it.ip()).is_some())?;
        let (payload_type, codec) = section.payload_types().find_map(|number| {
            Some((number, Codec::of(section, number).filter(|it| usable(*it))?))
        })?;
        let mut agreement = Self {
            index,
            remote,
            payload_type,
            codec,
            packet_time: packet_time(section, codec),
            events: events(section, codec),
            direction: section.direction,
        };
        // The network sizes the radio bearer by this line, and drops what goes beyond it.
        let limit = section.number("b=AS:").filter(|&limit| limit != 0).unwrap_or(u32::MAX);
        while agreement.kilobits_a_second() > limit
            && let Codec::Amr(amr) = agreement.codec
            && let Some(slower) = amr.slower()
        {
            agreement.codec = Codec::Amr(slower);
        }
        Some(agreement)
    }

    /// Whether the peer wants to be sent media now.
    pub fn may_send(&self) -> bool {
        self.direction.receives()
    }

    /// With the IP, UDP and RTP headers, as `b=AS` counts.
    pub(super) fn kilobits_a_second(&self) -> u32 {
        let headers = if self.remote.is_ipv4() { 40 } else { 60 };
        let bytes = headers + self.codec.payload_bytes(self.packet_time) as u32;
        (8 * bytes).div_ceil(self.packet_time)
    }
}

fn packet_time(section: &Section<'_>, codec: Codec) -> u32 {
    let given = |prefix| section.number(prefix).filter(|&time| time != 0);
    let wanted = given("a=ptime:").unwrap_or(20).min(given("a=maxptime:").unwrap_or(u32::MAX));
    let step = if matches!(codec, Codec::Amr(_)) { FRAME_TIME } else { 10 };
    wanted.clamp(step, MAX_PACKET_TIME) / step * step
}

/// Events should share the clock of the sound (RFC 4733 2.1). Some softphones offer them only at
/// 8 kHz whatever the codec, and their keys are as good.
fn events(section: &Section<'_>, codec: Codec) -> Option<Events> {
    let at_rate = |clock_rate| {
        let wanted = format!("telephone-event/{clock_rate}");
        let payload_type = section.payload_types().find(|&number| {
            let map = section.about("a=rtpmap:", number).unwrap_or("");
            map.strip_suffix("/1").unwrap_or(map).eq_ignore_ascii_case(&wanted)
        })?;
        Some(Events { payload_type, clock_rate })
    };
    at_rate(codec.clock_rate()).or_else(|| at_rate(8000))
}
