//! Addresses: where we listen, where a message came from, and where one is to go.

use std::net::SocketAddr;
use std::sync::Arc;

use super::via::Via;
use super::{Headers, Message, Name, Scheme, Uri, ip_address};
use crate::saved::saved;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Deserialize, serde::Serialize)]
pub enum Transport {
    Udp,
    Tcp,
    Tls,
}

saved!(enum Transport { 0 => Udp, 1 => Tcp, 2 => Tls });

impl Transport {
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
            Self::Tls => "TLS",
        }
    }

    pub const fn default_port(self) -> u16 {
        match self {
            Self::Udp | Self::Tcp => 5060,
            Self::Tls => 5061,
        }
    }
}

/// One of our sockets.
#[derive(Clone, Debug)]
pub struct Listener {
    pub transport: Transport,
    pub bound: SocketAddr,
    /// The `host:port` of this node, which goes into Via.
    pub advertised: String,
    /// What leads to any node of the cluster, and takes the place of `advertised` in Contact.
    pub shared: Option<String>,
}

impl Listener {
    pub fn new(transport: Transport, bound: SocketAddr) -> Self {
        Self { transport, bound, advertised: bound.to_string(), shared: None }
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        [&self.advertised].into_iter().chain(&self.shared).map(String::as_str)
    }

    pub fn is_named_by(&self, host: &str, port: Option<u16>) -> bool {
        let port = port.unwrap_or(self.transport.default_port());
        self.names().filter_map(super::host_and_port).any(|(ours, our_port)| {
            ours.eq_ignore_ascii_case(host)
                && our_port.unwrap_or(self.transport.default_port()) == port
        }) || ip_address(host) == Some(self.bound.ip()) && self.bound.port() == port
    }

    /// The two parts that follow the user in a URI that leads here, or to another node of ours.
    pub fn in_uri(&self) -> [&str; 2] {
        let parameter = match self.transport {
            Transport::Udp => "",
            Transport::Tcp => ";transport=tcp",
            Transport::Tls => ";transport=tls",
        };
        [self.shared.as_ref().unwrap_or(&self.advertised), parameter]
    }
}

/// The path between one of our listeners and a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Deserialize, serde::Serialize)]
pub struct Flow {
    pub transport: Transport,
    /// The index of the listener in the settings.
    pub listener: u8,
    pub remote: SocketAddr,
}

/// Bytes to send.
#[derive(Clone, Debug)]
pub struct Packet {
    pub flow: Flow,
    /// Over TCP with no open connection to `flow.remote`: the port of that host to connect to.
    /// For a response it is the one in Via (RFC 3261 18.2.2).
    pub listening_port: u16,
    pub bytes: Arc<[u8]>,
}

impl Packet {
    pub fn is_response(&self) -> bool {
        self.bytes.starts_with(b"SIP/")
    }

    /// Whom a TLS server must prove to be: the host that the message names as its next hop, not
    /// one that DNS has led to (RFC 5922 7.3).
    pub fn addressee(&self) -> Option<String> {
        if self.is_response() {
            return Some(Via::parse(Message::lenient(&self.bytes).header(Name::Via)?)?.host.into());
        }
        let request = Message::envelope(&self.bytes)?;
        Some(request.address(Name::Route).map_or_else(|| request.uri(), |it| it.uri).host.into())
    }
}

/// A place to try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Destination {
    pub transport: Transport,
    pub address: SocketAddr,
}

/// A name to look up by RFC 3263. What the URI leaves open, NAPTR and SRV decide.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Query {
    pub host: String,
    pub port: Option<u16>,
    pub transport: Option<Transport>,
}

/// What a URI says about where a request goes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NextHop {
    Address(Destination),
    Name(Query),
    /// No host, or a transport that we do not have.
    Unusable,
}

impl NextHop {
    pub fn of(uri: &Uri<'_>) -> Self {
        let named = match uri.param("transport") {
            None => None,
            Some(name) if name.eq_ignore_ascii_case("udp") => Some(Transport::Udp),
            Some(name) if name.eq_ignore_ascii_case("tcp") => Some(Transport::Tcp),
            Some(name) if name.eq_ignore_ascii_case("tls") => Some(Transport::Tls),
            Some(_) => return Self::Unusable,
        };
        let transport = match uri.scheme {
            Scheme::Sip => named,
            Scheme::Sips if named != Some(Transport::Udp) => Some(Transport::Tls),
            _ => return Self::Unusable,
        };
        let host = uri.param("maddr").unwrap_or(uri.host);
        match ip_address(host) {
            Some(ip) => {
                let transport = transport.unwrap_or(Transport::Udp);
                let address = SocketAddr::new(ip, uri.port.unwrap_or(transport.default_port()));
                Self::Address(Destination { transport, address })
            }
            None => {
                Self::Name(Query { host: host.to_ascii_lowercase(), port: uri.port, transport })
            }
        }
    }
}
