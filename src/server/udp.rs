//! Datagrams in batches: one system call for many (recvmmsg and sendmmsg).

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::os::fd::AsRawFd;
use std::time::Duration;
use std::{mem, ptr};

use jiff::Timestamp;
use mio::net::UdpSocket;
use socket2::SockAddr;

use super::trains::Trains;
use crate::sip::{MAX_MESSAGE, Packet};

pub const BATCH: usize = 64;
/// Not a power of two, or the starts of all slots would compete for the same lines of the cache.
const SLOT: usize = MAX_MESSAGE + 1600;

/// Room for a `sockaddr_in6`, and so for a `sockaddr_in`.
type RawAddress = [u8; size_of::<libc::sockaddr_in6>()];

// SAFETY: these are plain C structures, for which zeros mean null pointers and no length.
const NO_HEADER: libc::mmsghdr = unsafe { mem::zeroed() };
const NO_VECTOR: libc::iovec = libc::iovec { iov_base: ptr::null_mut(), iov_len: 0 };

/// The control message that SO_TIMESTAMPNS adds to a datagram.
#[repr(C)]
struct Stamp {
    header: libc::cmsghdr,
    time: libc::timespec,
}

// SAFETY: likewise.
const NO_STAMP: Stamp = unsafe { mem::zeroed() };

/// Has the kernel note when each datagram arrives.
pub fn stamp_arrivals(socket: &UdpSocket) -> io::Result<()> {
    let (on, name): (libc::c_int, _) = (1, libc::SO_TIMESTAMPNS);
    let (value, length) = ((&raw const on).cast(), size_of_val(&on) as _);
    // SAFETY: the value has the stated length, and outlives the call.
    match unsafe { libc::setsockopt(socket.as_raw_fd(), libc::SOL_SOCKET, name, value, length) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Where a batch is received. No datagram is larger than its slot; untouched pages cost nothing.
pub struct Inbox {
    slots: Vec<u8>,
    sources: [RawAddress; BATCH],
    lengths: [usize; BATCH],
    /// Only the first datagram is asked for its time, since it is the oldest.
    stamp: Stamp,
}

impl Inbox {
    pub fn new() -> Self {
        Self {
            slots: vec![0; BATCH * SLOT],
            sources: [[0; _]; _],
            lengths: [0; _],
            stamp: NO_STAMP,
        }
    }

    /// How many datagrams came. Fewer than [`BATCH`] means that the socket is empty.
    pub fn receive(&mut self, socket: &UdpSocket) -> io::Result<usize> {
        let (mut headers, mut vectors) = ([NO_HEADER; BATCH], [NO_VECTOR; BATCH]);
        let places = self.slots.chunks_exact_mut(SLOT).zip(&mut self.sources);
        for ((header, vector), (slot, source)) in headers.iter_mut().zip(&mut vectors).zip(places) {
            *vector = libc::iovec { iov_base: slot.as_mut_ptr().cast(), iov_len: slot.len() };
            aim(header, vector, source.as_mut_ptr().cast(), source.len() as _);
        }
        self.stamp = NO_STAMP;
        headers[0].msg_hdr.msg_control = (&raw mut self.stamp).cast();
        headers[0].msg_hdr.msg_controllen = size_of::<Stamp>() as _;
        // SAFETY: each header points to a vector, a slot and other room of the lengths it states,
        // all of which outlive the call and are not otherwise borrowed.
        let count = unsafe {
            libc::recvmmsg(socket.as_raw_fd(), headers.as_mut_ptr(), BATCH as _, 0, ptr::null_mut())
        };
        let count = match usize::try_from(count).map_err(|_| io::Error::last_os_error()) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
            other => other?,
        };
        for (length, header) in self.lengths.iter_mut().zip(&headers[..count]) {
            *length = header.msg_len as usize;
        }
        Ok(count)
    }

    /// How long the first datagram of the batch had waited at that time.
    pub fn wait(&self, now: Timestamp) -> Duration {
        let Stamp { header, time } = &self.stamp;
        let arrived = Timestamp::new(time.tv_sec as _, time.tv_nsec as _).ok();
        let arrived = arrived.filter(|_| header.cmsg_type == libc::SCM_TIMESTAMPNS);
        arrived.and_then(|at| now.duration_since(at).try_into().ok()).unwrap_or_default()
    }

    pub fn datagram(&self, index: usize) -> (SocketAddr, &[u8]) {
        (decode(&self.sources[index]), &self.slots[index * SLOT..][..self.lengths[index]])
    }
}

fn aim(
    header: &mut libc::mmsghdr,
    vector: &mut libc::iovec,
    address: *mut libc::c_void,
    length: libc::socklen_t,
) {
    let header = &mut header.msg_hdr;
    (header.msg_iov, header.msg_iovlen) = (vector, 1);
    (header.msg_name, header.msg_namelen) = (address, length);
}

fn decode(raw: &RawAddress) -> SocketAddr {
    fn field<const N: usize>(raw: &RawAddress, offset: usize) -> [u8; N] {
        std::array::from_fn(|index| raw[offset + index])
    }
    use libc::{sockaddr_in as V4, sockaddr_in6 as V6};
    let port = u16::from_be_bytes(field(raw, mem::offset_of!(V4, sin_port)));
    if i32::from(u16::from_ne_bytes(field(raw, mem::offset_of!(V4, sin_family)))) == libc::AF_INET {
        return (Ipv4Addr::from(field(raw, mem::offset_of!(V4, sin_addr))), port).into();
    }
    let ip = Ipv6Addr::from(field::<16>(raw, mem::offset_of!(V6, sin6_addr)));
    let scope = u32::from_ne_bytes(field(raw, mem::offset_of!(V6, sin6_scope_id)));
    SocketAddrV6::new(ip, port, 0, scope).into()
}

/// What waits to leave by one socket.
#[derive(Default)]
pub struct Outbox {
    packets: Vec<Packet>,
    addresses: Vec<SockAddr>,
    refusals: Trains,
}

impl Outbox {
    pub fn push(&mut self, packet: Packet) {
        if packet.is_shed() { self.refusals.push(packet) } else { self.packets.push(packet) }
    }

    /// Sends everything, in order but for refusals, and tells of each packet that the kernel refused.
    pub fn flush(&mut self, socket: &UdpSocket, mut refused: impl FnMut(&Packet, io::Error)) {
        self.send_singly(socket, &mut refused);
        self.refusals.flush(socket, |alone| self.packets.push(alone));
        self.send_singly(socket, &mut refused);
    }

    fn send_singly(&mut self, socket: &UdpSocket, refused: &mut impl FnMut(&Packet, io::Error)) {
        self.addresses.extend(self.packets.iter().map(|it| SockAddr::from(it.flow.remote)));
        let mut done = 0;
        while done < self.packets.len() {
            done += send(socket, &self.packets[done..], &self.addresses[done..]).unwrap_or_else(
                |error| {
                    refused(&self.packets[done], error);
                    1
                },
            );
        }
        self.packets.clear();
        self.addresses.clear();
    }
}

/// How many of the first packets left. An error belongs to the very first.
fn send(socket: &UdpSocket, packets: &[Packet], addresses: &[SockAddr]) -> io::Result<usize> {
    let (mut headers, mut vectors) = ([NO_HEADER; BATCH], [NO_VECTOR; BATCH]);
    let sources = packets.iter().map(|packet| &packet.bytes).zip(addresses);
    for ((header, vector), (bytes, address)) in headers.iter_mut().zip(&mut vectors).zip(sources) {
        *vector = libc::iovec { iov_base: bytes.as_ptr().cast_mut().cast(), iov_len: bytes.len() };
        aim(header, vector, address.as_ptr().cast_mut().cast(), address.len());
    }
    let count = packets.len().min(BATCH);
    // SAFETY: the first `count` headers point to bytes and addresses that outlive the call, and
    // the kernel writes only to the headers.
    let sent = unsafe { libc::sendmmsg(socket.as_raw_fd(), headers.as_mut_ptr(), count as _, 0) };
    usize::try_from(sent).map_err(|_| io::Error::last_os_error())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sip::{Flow, Transport};

    #[test]
    fn batches_keep_their_order_around_a_packet_that_is_refused() {
        for address in ["127.0.0.1:0", "[::1]:0"] {
            let [ours, theirs] = [0, 1].map(|_| UdpSocket::bind(address.parse().unwrap()).unwrap());
            let remote = theirs.local_addr().unwrap();
            let flow = Flow { transport: Transport::Udp, listener: 0, remote };
            let mut outbox = Outbox::default();
            for length in (1..=5).chain([70_000]).chain(6..=BATCH + 3) {
                outbox.push(Packet { flow, listening_port: 0, bytes: vec![7; length].into() });
            }
            let mut refused = Vec::new();
            outbox.flush(&ours, |packet, _| refused.push(packet.bytes.len()));
            assert_eq!(refused, [70_000]);

            let (mut inbox, mut lengths) = (Inbox::new(), Vec::new());
            while lengths.len() < BATCH + 3 {
                for index in 0..inbox.receive(&theirs).unwrap() {
                    let (source, bytes) = inbox.datagram(index);
                    assert_eq!(source, ours.local_addr().unwrap());
                    lengths.push(bytes.len());
                }
            }
            assert!(lengths.into_iter().eq(1..=BATCH + 3));
        }
    }
}
