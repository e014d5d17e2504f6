//! A live trace as a pcap file.
//!
//! Its packets are Wireshark's "exported PDUs": a message, with its protocol, addresses and ports.
//! So no TCP stream has to be made up, and SIP and Diameter are decoded on whatever port.

use std::io::{self, Write};
use std::net::IpAddr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::step::{Kind, Step};
use crate::sip::Transport;

const MAGIC: u32 = 0xa1b2_c3d4;
const VERSION: u32 = 2 << 16 | 4;
/// The most that Wireshark reads.
const LONGEST_PACKET: u32 = 256 << 10;
const LINKTYPE_WIRESHARK_UPPER_PDU: u32 = 252;

// The tags before a PDU.
const END: u16 = 0;
const DISSECTOR: u16 = 12;
const IPV4_ADDRESSES: [u16; 2] = [20, 21];
const IPV6_ADDRESSES: [u16; 2] = [22, 23];
const PORT_TYPE: u16 = 24;
const PORTS: [u16; 2] = [25, 26];

const TCP: u32 = 2;
const UDP: u32 = 3;

/// Each packet is one write, so that a file is whole whenever its writer is stopped.
pub struct Writer<Out>(Out);

impl<Out: Write> Writer<Out> {
    pub fn new(mut out: Out) -> io::Result<Self> {
        let header = [MAGIC, VERSION, 0, 0, LONGEST_PACKET, LINKTYPE_WIRESHARK_UPPER_PDU];
        out.write_all(header.map(u32::to_be_bytes).as_flattened())?;
        Ok(Self(out))
    }

    /// A step that is no whole message is left out.
    pub fn write(&mut self, step: &Step) -> io::Result<()> {
        let Some(message) = &step.message else { return Ok(()) };
        let Some(bytes) = &message.bytes else { return Ok(()) };
        let mut packet = Vec::new();
        let mut tag = |tag: u16, value: &[u8]| {
            let length = value.len().next_multiple_of(4);
            packet.extend([tag, length as u16].into_iter().flat_map(u16::to_be_bytes));
            packet.extend(value.iter().chain(&[0; 3]).take(length));
        };
        tag(DISSECTOR, if step.kind == Kind::Sh { b"diameter" } else { b"sip" });
        let is_udp = message.transport == Transport::Udp.as_str();
        tag(PORT_TYPE, &if is_udp { UDP } else { TCP }.to_be_bytes());
        let mut ends = [message.remote, message.local];
        ends.rotate_left(message.is_sent().into());
        for (end, address) in one_family(ends[0].ip(), ends[1].ip()).iter().enumerate() {
            tag(if address.len() == 4 { IPV4_ADDRESSES } else { IPV6_ADDRESSES }[end], address);
            tag(PORTS[end], &u32::from(ends[end].port()).to_be_bytes());
        }
        tag(END, &[]);
        STANDARD.decode_vec(bytes, &mut packet).map_err(io::Error::other)?;
        let (seconds, micros) = (step.time.as_second() as u32, step.time.subsec_microsecond());
        let header = [seconds, micros as u32, packet.len() as u32, packet.len() as u32];
        self.0.write_all(&[header.map(u32::to_be_bytes).as_flattened(), &packet].concat())
    }
}

/// The octets of both addresses, as IPv6 unless both are IPv4.
pub(super) fn one_family(one: IpAddr, other: IpAddr) -> [Vec<u8>; 2] {
    let both = [one, other].map(|address| address.to_canonical());
    both.map(|address| match address {
        IpAddr::V4(address) if both.iter().all(IpAddr::is_ipv4) => address.octets().into(),
        IpAddr::V4(address) => address.to_ipv6_mapped().octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    })
}
