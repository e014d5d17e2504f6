//! While Redis is away, mail for a call goes straight to the SIP port of the node that holds it.
//!
//! Without this, a call could be ended only by a BYE that happened to reach the right node. Each
//! datagram is sealed with a key that its recipient has put into the roster, so that only nodes can
//! write one, and what came over TLS is not shown.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use jiff::Timestamp;
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::rand::{SecureRandom, SystemRandom};
use tokio::net::{UdpSocket, lookup_host};

use super::inbox::SHELF_LIFE;
use super::{Estates, lock};
use crate::cluster::estates::Sort;
use crate::engine::cluster::Estate;

/// No SIP message starts so. The last byte is the format.
pub const MARK: &[u8] = b"\x01mmtel\x01";

fn cipher(key: [u128; 2]) -> LessSafeKey {
    let key = UnboundKey::new(&CHACHA20_POLY1305, key.map(u128::to_be_bytes).as_flattened());
    LessSafeKey::new(key.expect("it has 32 bytes"))
}

fn seal(key: [u128; 2], mail: &[u8], now: Timestamp) -> Option<Vec<u8>> {
    let (mut nonce, mut sealed) = ([0; NONCE_LEN], [&now.as_second().to_be_bytes(), mail].concat());
    SystemRandom::new().fill(&mut nonce).ok()?;
    let once = Nonce::assume_unique_for_key(nonce);
    cipher(key).seal_in_place_append_tag(once, Aad::from(MARK), &mut sealed).ok()?;
    Some([MARK, &nonce, &sealed].concat())
}

/// A replay within its time is no more than a retransmission.
fn open(key: [u128; 2], datagram: &[u8], now: Timestamp) -> Option<Vec<u8>> {
    let (nonce, sealed) = datagram.strip_prefix(MARK)?.split_first_chunk()?;
    let (once, mut sealed) = (Nonce::assume_unique_for_key(*nonce), sealed.to_vec());
    let plain = cipher(key).open_in_place(once, Aad::from(MARK), &mut sealed).ok()?;
    let (sent, mail) = plain.split_first_chunk()?;
    let age = now.as_second().abs_diff(i64::from_be_bytes(*sent));
    (age <= SHELF_LIFE.as_secs()).then(|| mail.to_vec())
}

impl Estates {
    /// False if the mail has to wait for Redis.
    pub(super) async fn bypass(&self, to: Estate, entries: &[(Sort, &[u8])]) -> bool {
        // The queues do nothing that they cannot save.
        let holder = self.live_holder(to).filter(|_| to != Estate::QUEUES);
        let Some((Some(address), key)) = holder.map(|node| (node.udp, node.key)) else {
            return false;
        };
        let Some(address) = lookup_host(address).await.ok().and_then(|mut all| all.next()) else {
            return false;
        };
        let local = match address {
            _ if address.ip().is_loopback() => address.ip(),
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let Ok(socket) = UdpSocket::bind((local, 0)).await else { return false };
        for (sort, mail) in entries {
            let datagram = seal(key, mail, Timestamp::now()).filter(|_| *sort == Sort::Engine);
            match datagram {
                Some(datagram) if socket.send_to(&datagram, address).await.is_ok() => {}
                _ => self.metrics.dropped.inc(),
            }
        }
        true
    }

    pub(super) fn open_datagram(&self, datagram: &[u8]) -> Option<Vec<u8>> {
        let key = lock(&self.node).key;
        open(key, datagram, Timestamp::now()).inspect(|_| self.metrics.received.inc())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_datagram_of_format_1_is_opened() {
        let sample = b"\x01mmtel\x01twelve bytes\x92\x17\xf4\xda\xad\xfe\x06_]T\x12\x8a\x0b\x01\
                      \x1a]\xdc$lg\xe59|\xc0\xb9Y\x17";
        assert_eq!(open([1, 2], sample, Timestamp::from_second(100).unwrap()).unwrap(), b"BYE");
    }

    #[test]
    fn only_a_whole_and_recent_datagram_with_the_right_key_is_opened() {
        let at = |second| Timestamp::from_second(second).unwrap();
        let datagram = seal([1, 2], b"BYE", at(100)).unwrap();
        assert_eq!(open([1, 2], &datagram, at(101)).unwrap(), b"BYE");
        assert_eq!(open([1, 3], &datagram, at(101)), None);
        assert_eq!(open([1, 2], &datagram, at(200)), None);
        for end in 0..datagram.len() {
            let mut altered = datagram.clone();
            altered[end] ^= 1;
            assert_eq!(
                [&altered[..], &datagram[..end]].map(|it| open([1, 2], it, at(101))),
                [None, None]
            );
        }
    }
}
