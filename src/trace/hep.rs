//! Copies of SIP messages for Homer, in HEP version 3 over UDP.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use prometheus::{IntCounter, IntCounterVec, Opts, Registry};

use super::entry::{Key, Passage, Time};
use super::pcap::one_family;
use crate::registry::add;
use crate::sip::Transport;

// The types of the generic chunks.
const FAMILY: u16 = 1;
const IP_PROTOCOL: u16 = 2;
const IPV4_ADDRESSES: [u16; 2] = [3, 4];
const IPV6_ADDRESSES: [u16; 2] = [5, 6];
const PORTS: [u16; 2] = [7, 8];
const SECONDS: u16 = 9;
const MICROSECONDS: u16 = 10;
const PROTOCOL: u16 = 11;
const AGENT: u16 = 12;
const PAYLOAD: u16 = 15;
const CORRELATION: u16 = 17;

const SIP: u8 = 1;
/// Of a packet, and of a chunk.
const HEADER: usize = 6;

pub struct Export {
    socket: UdpSocket,
    collector: SocketAddr,
    agent: u32,
    sent: IntCounter,
    dropped: IntCounter,
}

impl Export {
    pub fn new(collector: SocketAddr, agent: u32, registry: &Registry) -> io::Result<Self> {
        let local: IpAddr = match collector.ip() {
            ip if ip.is_loopback() => ip,
            IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let socket = UdpSocket::bind((local, 0))?;
        socket.set_nonblocking(true)?;
        let options = Opts::new("mmtel_hep_packets_total", "SIP messages for the HEP collector");
        let packets = add(registry, IntCounterVec::new(options, &["outcome"]));
        let packets = packets.map_err(io::Error::other)?;
        let [sent, dropped] = ["sent", "dropped"].map(|it| packets.with_label_values(&[it]));
        Ok(Self { socket, collector, agent, sent, dropped })
    }

    /// Never waits. A message that is too long for a datagram is refused by the kernel.
    pub fn send(&self, time: Time, passage: &Passage<'_>) {
        match self.socket.send_to(&packet(time, passage, self.agent), self.collector) {
            Ok(_) => self.sent.inc(),
            Err(_) => self.dropped.inc(),
        }
    }
}

fn packet(time: Time, Passage { way, gist, whole, .. }: &Passage<'_>, agent: u32) -> Vec<u8> {
    let mut out = Vec::with_capacity(whole.len() + 160);
    out.extend_from_slice(b"HEP3\0\0");
    let mut chunk = |kind: u16, value: &[u8]| {
        let [vendor, length] = [0, (HEADER + value.len()) as u16];
        out.extend([vendor, kind, length].into_iter().flat_map(u16::to_be_bytes));
        out.extend_from_slice(value);
    };
    let (source, destination) = way.source_and_destination();
    let addresses = one_family(source.ip(), destination.ip());
    let is_ipv4 = addresses[0].len() == 4;
    chunk(FAMILY, &[if is_ipv4 { 2 } else { 10 }]);
    chunk(IP_PROTOCOL, &[if way.transport == Transport::Udp { 17 } else { 6 }]);
    for (end, port) in [source.port(), destination.port()].into_iter().enumerate() {
        chunk(if is_ipv4 { IPV4_ADDRESSES } else { IPV6_ADDRESSES }[end], &addresses[end]);
        chunk(PORTS[end], &port.to_be_bytes());
    }
    let micros = time.0 / 1000;
    chunk(SECONDS, &((micros / 1_000_000) as u32).to_be_bytes());
    chunk(MICROSECONDS, &((micros % 1_000_000) as u32).to_be_bytes());
    chunk(PROTOCOL, &[SIP]);
    chunk(AGENT, &agent.to_be_bytes());
    chunk(CORRELATION, Key::of(gist.subject()).to_string().as_bytes());
    chunk(PAYLOAD, whole);
    let length = out.len() as u16;
    out[4..HEADER].copy_from_slice(&length.to_be_bytes());
    out
}
