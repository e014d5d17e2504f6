#[path = "../../../tests/wire/support/tone.rs"]
mod tone;

use std::time::Duration;

use proptest::prelude::*;
use rtp_types::RtpPacket;

use super::{public, sdp};
use crate::media::codec::Codec;
use crate::media::jitter::{FRAME, JitterBuffer};
use crate::media::{Agreement, MIX_INTERVAL, Mix, Stream, g711, offer_to_mix};
use tone::{amplitude, phase};

const PITCHES: [u32; 3] = [400, 700, 1100];

fn agreement(formats: &str) -> Option<Agreement> {
    Agreement::to_mix(&sdp(&format!("m=audio 4000 RTP/AVP {formats}")), &public())
}

/// A phone that sends a tone, and its stream.
struct Party {
    stream: Stream,
    /// What is yet to arrive, with the millisecond at which it does.
    sending: Vec<(u32, Vec<u8>)>,
    heard: Vec<f64>,
    packets: Vec<Vec<u8>>,
}

impl Party {
    /// `delay` gives each packet's time on the way, or loses it.
    fn new(formats: &str, hertz: u32, level: f64, delay: fn(u32) -> Option<u32>) -> Self {
        let agreement = agreement(formats).unwrap();
        let Agreement { payload_type, packet_time, codec, .. } = agreement;
        let encode = if codec == Codec::Pcmu { g711::mu_law } else { g711::a_law };
        let mut codes = (0..).map(|at| encode((level * phase(hertz, at).sin()) as i16));
        let packet = |number: u32| {
            // The timestamp soon wraps.
            let timestamp = (number * packet_time * 8).wrapping_sub(3000).to_be_bytes();
            let mut packet = [[0x80, payload_type, 0, 0], timestamp, [1, 2, 3, 4]].concat();
            packet.extend(codes.by_ref().take(8 * packet_time as usize));
            Some((number * packet_time + delay(number)?, packet))
        };
        let mut sending: Vec<_> = (0..4000 / packet_time).filter_map(packet).collect();
        sending.sort_by_key(|(arrival, _)| *arrival);
        let mut stream = Stream::new(agreement, u128::MAX);
        stream.start_mixing();
        Self { stream, sending, heard: Vec::new(), packets: Vec::new() }
    }

    fn levels(&self) -> [f64; 3] {
        PITCHES.map(|hertz| amplitude(&self.heard[8000..], hertz))
    }
}

fn confer(parties: &mut [Party]) {
    for now in (0..200).map(|beat| MIX_INTERVAL * beat) {
        let (mut mix, mut packet) = (Mix::default(), Vec::new());
        for Party { stream, sending, .. } in parties.iter_mut() {
            let from = stream.agreement().remote;
            let come = sending.extract_if(.., |(at, _)| Duration::from_millis((*at).into()) <= now);
            come.for_each(|(_, packet)| _ = stream.hear(from, &packet));
            stream.add_to(&mut mix);
        }
        for Party { stream, heard, packets, .. } in parties.iter_mut() {
            stream.listen_to(now, &mix);
            while stream.next_mixed(&mut packet) {
                let is_mu_law = stream.agreement().codec == Codec::Pcmu;
                let decode = if is_mu_law { g711::from_mu_law } else { g711::from_a_law };
                heard.extend(packet[12..].iter().map(|code| f64::from(decode(*code))));
                packets.push(packet.clone());
            }
        }
    }
}

/// Each level must be within a tenth of 8,000 of what is expected.
#[track_caller]
fn assert_levels(party: &Party, expected: [f64; 3]) {
    let levels = party.levels();
    assert!(levels.iter().zip(expected).all(|(is, due)| (is - due).abs() < 800.0), "{levels:?}");
}

#[test]
fn each_hears_the_others_and_not_itself_whatever_its_law_and_packet_time() {
    let formats = ["0|a=ptime:10", "8|a=ptime:30", "96|a=rtpmap:96 PCMA/8000|a=ptime:120"];
    let mut parties = [0, 1, 2].map(|at| Party::new(formats[at], PITCHES[at], 8000.0, |_| Some(3)));
    confer(&mut parties);
    for (at, party) in parties.iter().enumerate() {
        assert_levels(party, [0, 1, 2].map(|other| if other == at { 0.0 } else { 8000.0 }));
        assert!(party.levels()[at] < 40.0);
        let length = 8 * party.stream.agreement().packet_time;
        for pair in party.packets.windows(2) {
            let [one, next] = [0, 1].map(|at| RtpPacket::parse(&pair[at]).unwrap());
            assert_eq!((next.payload().len() as u32, next.marker_bit()), (length, false));
            assert_eq!(next.timestamp().wrapping_sub(one.timestamp()), length);
            assert_eq!(next.sequence_number().wrapping_sub(one.sequence_number()), 1);
        }
    }
}

#[test]
fn jitter_reordering_and_loss_leave_no_gap() {
    let mut parties = [
        Party::new("0", PITCHES[0], 8000.0, |number| Some([0, 70, 25, 90, 5][number as usize % 5])),
        Party::new("8", PITCHES[1], 8000.0, |number| (number % 10 != 7).then_some(0)),
        Party::new("8", PITCHES[2], 0.0, |_| None),
    ];
    confer(&mut parties);
    assert_levels(&parties[2], [8000.0, 8000.0, 0.0]);
    let pieces = parties[2].heard[8000..].chunks(FRAME);
    assert!(pieces.map(|piece| amplitude(piece, PITCHES[1])).all(|level| level > 6000.0));
}

#[test]
fn a_sum_that_is_too_loud_is_turned_down_and_not_clipped() {
    let mut parties = PITCHES.map(|hertz| Party::new("8", hertz, 30_000.0, |_| Some(0)));
    confer(&mut parties);
    assert_levels(&parties[2], [16_000.0, 16_000.0, 0.0]);
    // Clipping would put a tenth of that at twice one pitch and once the other.
    assert!(amplitude(&parties[2].heard[8000..], 1500) < 200.0);
}

#[test]
fn who_holds_the_conference_neither_hears_nor_is_heard() {
    let formats = ["0|a=sendonly", "0", "0|a=recvonly"];
    let mut parties = [0, 1, 2].map(|at| Party::new(formats[at], PITCHES[at], 8000.0, |_| Some(0)));
    confer(&mut parties);
    assert!(parties[0].packets.is_empty());
    assert_levels(&parties[1], [0.0; 3]);
    assert_levels(&parties[2], [0.0, 8000.0, 0.0]);

    let (stream, mut packet) = (&mut parties[0].stream, Vec::new());
    stream.renegotiate(agreement("0").unwrap());
    stream.listen_to(Duration::from_secs(5), &Mix::default());
    assert!(stream.next_mixed(&mut packet));
    let packet = RtpPacket::parse(&packet).unwrap();
    assert_eq!((packet.marker_bit(), packet.timestamp()), (true, 5 * 8000 - 1));
}

#[test]
fn the_delay_follows_a_fast_clock_and_a_slow_one() {
    for (sent_every_thousand, most_missed) in [(1010, 0), (990, 15)] {
        let (mut buffer, mut sent, mut missed) = (JitterBuffer::default(), 0, 0);
        for beat in 0..3000 {
            while sent <= beat * sent_every_thousand / 1000 {
                sent += 1;
                buffer.put(1, sent * FRAME as u32, [sent as i16; FRAME].into_iter());
            }
            let frame = buffer.take();
            match frame[0] == frame[FRAME - 1] && frame[0] > 0 {
                true => assert!(sent - frame[0] as u32 <= 5, "too far behind at {beat}"),
                false => missed += u32::from(beat > 2),
            }
        }
        assert!(missed <= 3 * most_missed, "{missed}");
    }
}

#[test]
fn a_sender_that_stops_fades_to_silence() {
    let mut buffer = JitterBuffer::default();
    buffer.put(1, 0, [9000; 2 * FRAME].into_iter());
    let ends: Vec<_> = (0..8).map(|_| buffer.take()[FRAME - 1]).collect();
    assert_eq!(ends, [0, 0, 9000, 9000, 6000, 3000, 0, 0]);
}

#[test]
fn only_g711_is_agreed_and_an_offer_keeps_the_streams_in_their_places() {
    let amr = "a=rtpmap:97 AMR-WB/16000";
    assert_eq!(agreement(&format!("97|{amr}")), None);
    assert_eq!(agreement(&format!("97 8|{amr}")).unwrap().codec, Codec::Pcma);

    let before = sdp("m=video 4002 RTP/AVP 99|m=audio 4000 RTP/AVPF 97|c=IN IP6 2001:db8::7");
    let offer = String::from_utf8(offer_to_mix(&before, &public(), 10_000, 1)).unwrap();
    assert!(offer.contains("c=IN IP6 2001:db8::1\r\n"), "{offer}");
    assert!(offer.contains("m=video 0 RTP/AVP 99\r\nm=audio 10000 RTP/AVPF 8 0\r\n"), "{offer}");
    let fresh = String::from_utf8(offer_to_mix(b"", &public(), 10_000, 1)).unwrap();
    let read = sdp_rs::SessionDescription::try_from(fresh.as_str()).unwrap();
    assert_eq!(read.media_descriptions.len(), 1);
}

proptest! {
    #[test]
    fn no_order_of_timestamps_stops_the_next_sender_from_being_heard(
        packets in prop::collection::vec((0..2u32, any::<i16>(), any::<bool>(), 0..2036usize), 0..40),
    ) {
        let mut buffer = JitterBuffer::default();
        for (source, start, far, length) in packets {
            let start = (i32::from(start) << if far { 16 } else { 0 }) as u32;
            buffer.put(source, start, vec![i16::MIN; length].into_iter());
            buffer.take();
        }
        let frames = (0..60).map(|number| {
            buffer.put(0, number * FRAME as u32, [7; FRAME].into_iter());
            buffer.take()
        });
        prop_assert_eq!(frames.collect::<Vec<_>>().pop(), Some([7; FRAME]));
    }
}
