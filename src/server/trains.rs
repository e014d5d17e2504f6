//! Refusals of one length for one peer pass the kernel's network stack as one packet, which is cut
//! into datagrams at the end (UDP_SEGMENT). Sending is otherwise the dearest part of refusing.
//!
//! No other message travels so, since a capture on this host would show a train as one datagram.

use std::io::{self, IoSlice};
use std::{mem, slice};

use mio::net::UdpSocket;
use socket2::{MsgHdr, SockAddr, SockRef};

use crate::sip::Packet;

/// Every path carries a datagram of this size whole, as a train requires.
const MAX_BYTES: usize = 1232;
/// So many of those fit into the 64 KiB of one packet.
const MAX_DATAGRAMS: usize = 48;

/// The control message that says where to cut.
#[repr(C)]
struct Segment {
    header: libc::cmsghdr,
    bytes: u16,
    padding: [u8; size_of::<usize>() - 2],
}

#[derive(Default)]
pub struct Trains(Vec<Packet>);

impl Trains {
    pub fn push(&mut self, refusal: Packet) {
        self.0.push(refusal);
    }

    /// Gives back those that have to travel alone.
    pub fn flush(&mut self, socket: &UdpSocket, mut alone: impl FnMut(Packet)) {
        let kind = |packet: &Packet| (packet.bytes.len(), packet.flow.remote);
        self.0.sort_unstable_by_key(kind);
        let alike = self.0.chunk_by(|one, other| kind(one) == kind(other));
        for train in alike.flat_map(|alike| alike.chunks(MAX_DATAGRAMS)) {
            // Some kernels and network cards cannot cut.
            if train.len() == 1 || train[0].bytes.len() > MAX_BYTES || send(socket, train).is_err()
            {
                train.iter().cloned().for_each(&mut alone);
            }
        }
        self.0.clear();
    }
}

fn send(socket: &UdpSocket, train: &[Packet]) -> io::Result<usize> {
    // SAFETY: it is a plain C structure.
    let mut segment: Segment = unsafe { mem::zeroed() };
    segment.header.cmsg_len = (mem::offset_of!(Segment, padding)) as _;
    (segment.header.cmsg_level, segment.header.cmsg_type) = (libc::SOL_UDP, libc::UDP_SEGMENT);
    segment.bytes = train[0].bytes.len() as u16;
    // SAFETY: all its bytes are initialised, and it outlives the slice.
    let control =
        unsafe { slice::from_raw_parts((&raw const segment).cast(), size_of::<Segment>()) };
    let peer = SockAddr::from(train[0].flow.remote);
    let parts: Vec<_> = train.iter().map(|packet| IoSlice::new(&packet.bytes)).collect();
    let message = MsgHdr::new().with_addr(&peer).with_buffers(&parts).with_control(control);
    SockRef::from(socket).sendmsg(&message, 0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sip::{Flow, Transport};

    #[test]
    fn a_train_arrives_as_its_datagrams_and_the_odd_ones_are_given_back() {
        for address in ["127.0.0.1:0", "[::1]:0"] {
            let ours = UdpSocket::bind(address.parse().unwrap()).unwrap();
            let theirs = std::net::UdpSocket::bind(address).unwrap();
            let remote = theirs.local_addr().unwrap();
            let flow = Flow { transport: Transport::Udp, listener: 0, remote };
            let (mut trains, mut alone) = (Trains::default(), Vec::new());
            let lengths = [64; 50].into_iter().chain([128, 2000, 2000]);
            for (number, length) in (0..).zip(lengths) {
                trains.push(Packet { flow, listening_port: 0, bytes: vec![number; length].into() });
            }
            trains.flush(&ours, |packet| alone.push(packet.bytes.len()));
            assert_eq!(alone, [128, 2000, 2000]);

            let mut buffer = [0; 4096];
            let mut came = [(); 50].map(|()| {
                let length = theirs.recv(&mut buffer).unwrap();
                buffer[..length].to_vec()
            });
            came.sort();
            assert!(came.into_iter().eq((0..50).map(|number| vec![number; 64])));
        }
    }
}
