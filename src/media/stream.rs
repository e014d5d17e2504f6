//! One RTP stream (RFC 3550), without its socket or a clock.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use rtp_types::RtpPacket;

use super::Agreement;
use super::amr::{self, ModeControl};
use super::codec::{Codec, FRAME_TIME};
use super::g711;
use super::keypad::Keypad;
use super::mixer::{MIX_INTERVAL, Mix, Voice};
use super::recording::Recording;
use crate::sip::sdp::Direction;

/// The milliseconds between the repeats of a prompt, in which nothing is sent.
const PAUSE: u64 = 3000;
/// Packets that are later than this would overflow a jitter buffer if they were all sent at once,
/// so the prompt goes on after a gap instead.
const MAX_LATENESS: u64 = 200;

/// Every time is the time since the stream was made.
#[derive(Debug)]
pub struct Stream {
    agreement: Agreement,
    source: u32,
    sequence: u16,
    first_timestamp: u32,
    /// In milliseconds: where the next packet's sound starts, and so when it is due.
    next: u64,
    /// Where the sound that has gone out ends.
    sent_until: u64,
    starts_talkspurt: bool,
    playing: Option<Playing>,
    modes: ModeControl,
    keypad: Keypad,
    /// In a conference.
    voice: Option<Box<Voice>>,
}

#[derive(Debug)]
struct Playing {
    recording: Arc<Recording>,
    /// In milliseconds.
    position: u32,
    repeat: bool,
    pause: u64,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    /// The packet is to be sent.
    Send,
    /// Time has passed for the prompt, with nothing to send.
    Silent,
    Played,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Heard {
    /// A good packet, and the keys that it is the first to tell of.
    Keys(Vec<char>),
    /// From another host than the agreed one.
    Foreign,
    Malformed,
}

impl Stream {
    /// `random` gives the source identifier, the first sequence number and the first timestamp.
    pub fn new(agreement: Agreement, random: u128) -> Self {
        Self {
            agreement,
            source: random as u32,
            sequence: (random >> 32) as u16,
            first_timestamp: (random >> 64) as u32,
            next: 0,
            sent_until: 0,
            starts_talkspurt: true,
            playing: None,
            modes: ModeControl::default(),
            keypad: Keypad::default(),
            voice: None,
        }
    }

    pub fn agreement(&self) -> &Agreement {
        &self.agreement
    }

    /// What is playing goes on from where it is.
    pub fn renegotiate(&mut self, agreement: Agreement) {
        let before = std::mem::replace(&mut self.agreement, agreement);
        if before.codec != self.agreement.codec {
            self.modes = ModeControl::default();
            self.next = self.next.next_multiple_of(FRAME_TIME.into());
            if let Some(playing) = &mut self.playing {
                playing.position -= playing.position % FRAME_TIME;
            }
        }
        if before.codec.clock_rate() != self.agreement.codec.clock_rate() {
            // The timestamps of one source cannot change their pace.
            self.source = self.source.wrapping_add(1);
        }
        self.starts_talkspurt |= before != self.agreement;
    }

    pub fn play(&mut self, now: Duration, recording: Arc<Recording>, repeat: bool) {
        // This cuts the pause of a repeating prompt short.
        self.next = self.sent_until;
        self.playing = Some(Playing { recording, position: 0, repeat, pause: PAUSE });
        self.resume_at(milliseconds(now));
    }

    /// Whether it goes on until it is closed.
    pub fn is_endless(&self) -> bool {
        self.voice.is_some() || self.playing.as_ref().is_some_and(|playing| playing.repeat)
    }

    pub fn play_in_a_loop(&mut self, now: Duration, recording: Arc<Recording>) {
        self.play(now, recording, true);
        self.playing.iter_mut().for_each(|playing| playing.pause = 0);
    }

    /// When [`Self::step`] is next to be called.
    pub fn deadline(&self) -> Option<Duration> {
        self.playing.as_ref().map(|_| Duration::from_millis(self.next))
    }

    /// After a gap the timestamp has run on, by whole frames, and the marker is set.
    fn resume_at(&mut self, time: u64) {
        self.next = self.next.max(time).next_multiple_of(FRAME_TIME.into());
        self.starts_talkspurt = true;
    }

    /// Does what was due at the deadline.
    pub fn step(&mut self, now: Duration, packet: &mut Vec<u8>) -> Step {
        let Some(mut playing) = self.playing.take() else { return Step::Silent };
        if playing.position >= playing.recording.length() {
            return Step::Played;
        }
        if milliseconds(now) > self.next + MAX_LATENESS {
            self.resume_at(milliseconds(now));
        }
        let step = if self.agreement.may_send() {
            self.write(&playing, packet);
            Step::Send
        } else {
            Step::Silent
        };
        playing.position += self.agreement.packet_time;
        self.next += u64::from(self.agreement.packet_time);
        self.sent_until = self.next;
        if playing.repeat && playing.position >= playing.recording.length() {
            playing.position = 0;
            let pause = playing.pause;
            self.resume_at(self.next + pause);
        }
        self.playing = Some(playing);
        step
    }

    fn write_header(&mut self, packet: &mut Vec<u8>) {
        let Agreement { payload_type, codec, .. } = self.agreement;
        let marker = u8::from(std::mem::take(&mut self.starts_talkspurt));
        let samples = self.next * u64::from(codec.clock_rate() / 1000);
        packet.clear();
        packet.extend([2 << 6, marker << 7 | payload_type]);
        packet.extend(self.sequence.to_be_bytes());
        packet.extend(self.first_timestamp.wrapping_add(samples as u32).to_be_bytes());
        packet.extend(self.source.to_be_bytes());
        self.sequence = self.sequence.wrapping_add(1);
    }

    fn write(&mut self, Playing { recording, position, .. }: &Playing, packet: &mut Vec<u8>) {
        let Agreement { codec, packet_time, .. } = self.agreement;
        self.write_header(packet);
        let end = recording.length().min(position + packet_time);
        let (sound, silence) = match codec {
            Codec::Pcmu => (&recording.mu_law, g711::mu_law(0)),
            Codec::Pcma => (&recording.a_law, g711::a_law(0)),
            Codec::Amr(amr) => {
                let numbers = self.next / u64::from(FRAME_TIME)..;
                let frames: Vec<_> = (position / FRAME_TIME..end / FRAME_TIME)
                    .zip(numbers.map(|number| self.modes.mode(amr, number)))
                    .map(|(index, mode)| (mode, recording.frame(amr.band, mode, index as usize)))
                    .collect();
                return amr::pack(amr, &frames, packet);
            }
        };
        let full = packet.len() + codec.payload_bytes(packet_time);
        packet.extend(&sound[8 * *position as usize..8 * end as usize]);
        packet.resize(full, silence);
    }

    /// Stops what is playing, to be in a conference.
    pub fn start_mixing(&mut self) {
        (self.playing, self.next) = (None, self.sent_until);
        self.voice.get_or_insert_default();
    }

    /// Adds the next frame of what the peer says.
    pub fn add_to(&mut self, mix: &mut Mix) {
        self.voice.iter_mut().for_each(|voice| voice.add_to(mix));
    }

    /// Takes what the others have said in the frame of that moment, for [`Self::next_mixed`].
    pub fn listen_to(&mut self, now: Duration, mix: &Mix) {
        let Some(voice) = self.voice.as_mut().filter(|_| self.agreement.may_send()) else { return };
        let taken_until = self.next + voice.unsent.len() as u64 / 8;
        if milliseconds(now) >= taken_until + 2 * milliseconds(MIX_INTERVAL) {
            voice.unsent.clear();
            (self.next, self.starts_talkspurt) = (milliseconds(now), true);
        }
        voice.listen_to(mix);
    }

    /// Writes the next packet of the conference; false if none is full yet.
    pub fn next_mixed(&mut self, packet: &mut Vec<u8>) -> bool {
        let Agreement { codec, packet_time, .. } = self.agreement;
        let length = 8 * packet_time as usize;
        if self.voice.as_ref().is_none_or(|voice| voice.unsent.len() < length) {
            return false;
        }
        self.write_header(packet);
        let encode = if codec == Codec::Pcmu { g711::mu_law } else { g711::a_law };
        let samples = self.voice.iter_mut().flat_map(|voice| voice.unsent.drain(..length));
        packet.extend(samples.map(encode));
        self.next += u64::from(packet_time);
        self.sent_until = self.next;
        true
    }

    /// A peer that only sends has put us on hold, and what it sends then is its music.
    fn hear_voice(&mut self, packet: &RtpPacket<'_>) {
        let Agreement { payload_type, codec, direction, .. } = self.agreement;
        let Some(voice) = self.voice.as_mut().filter(|_| direction == Direction::SendReceive)
        else {
            return;
        };
        // Who has accepted both laws may send either.
        let decode = match (packet.payload_type(), codec) {
            (number, Codec::Pcmu) if number == payload_type => g711::from_mu_law,
            (number, Codec::Pcma) if number == payload_type => g711::from_a_law,
            (0, _) => g711::from_mu_law,
            (8, _) => g711::from_a_law,
            _ => return,
        };
        let samples = packet.payload().iter().copied().map(decode);
        voice.heard.put(packet.ssrc(), packet.timestamp(), samples);
    }

    /// Any port of the agreed host will do, since not every phone sends from where it receives.
    pub fn hear(&mut self, from: SocketAddr, datagram: &[u8]) -> Heard {
        if from.ip() != self.agreement.remote.ip() {
            return Heard::Foreign;
        }
        let Ok(packet) = RtpPacket::parse(datagram) else { return Heard::Malformed };
        if self.agreement.events.is_some_and(|events| events.payload_type == packet.payload_type())
        {
            return self.keypad.hear(&packet).map_or(Heard::Malformed, Heard::Keys);
        }
        if let Codec::Amr(amr) = self.agreement.codec
            && packet.payload_type() == self.agreement.payload_type
        {
            self.modes.hear(amr, packet.payload());
        }
        self.hear_voice(&packet);
        Heard::Keys(Vec::new())
    }
}

fn milliseconds(time: Duration) -> u64 {
    time.as_millis() as u64
}
