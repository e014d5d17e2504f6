//! A session description as a call keeps it.
//!
//! It is the largest thing in an established call, and all that follows its last address and port
//! depends only on the model of phone. So calls share that part.

use std::cell::RefCell;
use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::fast::FixedState;

use crate::saved::{Reader, Saved, Writer};
use crate::sip::sdp;
use crate::sip::warm::{Warm, reach};

/// How many recent tails a thread remembers, and the longest that it does.
const REMEMBERED: usize = 512;
const LONGEST: usize = 4096;

type Tail = Arc<Box<[u8]>>;

#[derive(Clone, Debug)]
pub(super) struct Description {
    head: Box<[u8]>,
    tail: Tail,
}

impl Saved for Description {
    fn save(&self, out: &mut Writer<'_>) {
        let Self { head, tail } = self;
        out.pieces(&[head, tail]);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        from.bytes().map(Self::new)
    }
}

impl Warm for Description {
    fn warm(&self, depth: u8) {
        reach(&*self.head, depth);
    }
}

impl Description {
    pub fn new(bytes: &[u8]) -> Self {
        let (head, tail) = bytes.split_at(sdp::length_of_particulars(bytes));
        Self { head: head.into(), tail: shared(tail) }
    }

    pub fn version(&self) -> Option<u128> {
        sdp::version(&self.head)
    }

    pub fn bytes(&self) -> Vec<u8> {
        [&self.head[..], &self.tail].concat()
    }
}

fn shared(tail: &[u8]) -> Tail {
    thread_local! {
        static RECENT: RefCell<[Option<Tail>; REMEMBERED]> =
            const { RefCell::new([const { None }; REMEMBERED]) };
    }
    if tail.len() > LONGEST {
        return Arc::new(tail.into());
    }
    RECENT.with_borrow_mut(|recent| {
        match &mut recent[FixedState::default().hash_one(tail) as usize % REMEMBERED] {
            Some(known) if known[..] == *tail => known.clone(),
            other => other.insert(Arc::new(tail.into())).clone(),
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn phones_of_one_model_share_their_attributes_and_each_gets_its_own_bytes_back() {
        let offer = |host: u8| {
            format!(
                "v=0\r\no=- 1 {host} IN IP4 192.0.2.{host}\r\nm=audio 40{host} RTP/AVP 116\r\n\
                 c=IN IP4 192.0.2.{host}\r\na=rtcp:41{host}\r\na=rtpmap:116 AMR-WB/16000\r\n"
            )
        };
        let [one, other] = [10, 20].map(|host| Description::new(offer(host).as_bytes()));
        assert!(Arc::ptr_eq(&one.tail, &other.tail));
        assert_eq!(one.tail[..], *b"a=rtpmap:116 AMR-WB/16000\r\n");
        assert_eq!((other.bytes(), other.version()), (offer(20).into_bytes(), Some(20)));
        for odd in [&b""[..], b"\xff\n\n", b"a=x\no=- 1 2 IN IP4 h"] {
            let kept = Description::new(odd);
            assert_eq!((&kept.bytes()[..], kept.version()), (odd, sdp::version(odd)));
        }
    }
}
