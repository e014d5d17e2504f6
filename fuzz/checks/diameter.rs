//! Diameter messages, and the Sh-Data that they carry.

use crate::diameter::{Avps, Frame, Message, Origin};
use crate::sh::ShData;

/// Whatever is read from a stream is written back with the same meaning.
pub fn diameter(mut input: &[u8]) {
    sh_data(input);
    while let Ok(Some(frame)) = Frame::take(&mut input) {
        let Ok(message) = frame.decode() else { continue };
        assert_eq!(reread(&message), message);
        assert_eq!(frame.header().hop_by_hop, message.hop_by_hop);
        message.outcome();
        Origin::of(&message);
        descend(&message.avps, 8);
    }
}

fn reread(message: &Message) -> Message {
    let mut bytes = Vec::new();
    message.encode(&mut bytes);
    assert_eq!(bytes.len() % 4, 0);
    let mut stream = &bytes[..];
    let frame = Frame::take(&mut stream).unwrap().unwrap();
    assert!(stream.is_empty());
    frame.decode().unwrap()
}

fn descend(avps: &Avps, depth: usize) {
    for avp in avps.iter() {
        sh_data(avp.octets());
        if let Some(members) = avp.group().filter(|_| depth > 0) {
            let group = crate::diameter::base::FAILED_AVP.group(members.iter().cloned());
            assert_eq!(group.group().as_ref(), Some(&members));
            descend(&members, depth - 1);
        }
    }
}

fn sh_data(octets: &[u8]) {
    if let Ok(data) = ShData::parse(octets) {
        let written = data.to_string();
        assert_eq!(ShData::parse(written.as_bytes()).ok(), Some(data), "{written}");
    }
}
