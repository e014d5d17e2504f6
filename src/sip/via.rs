//! The top Via of a request, which says where its responses go (RFC 3261 18.2, RFC 3581).

use std::fmt::Write;
use std::net::{IpAddr, SocketAddr};

use super::syntax::{self, Params};
use super::{Transport, host_and_port, ip_address};

#[derive(Clone, Copy, Debug)]
pub struct Via<'a> {
    /// The protocol and the sender, as written.
    pub front: &'a str,
    pub host: &'a str,
    pub port: Option<u16>,
    pub params: Params<'a>,
}

/// What the top Via says of its sender, read once for all responses to a request.
#[derive(Clone, Copy, Debug)]
pub struct Sender {
    address: Option<IpAddr>,
    pub port: u16,
    /// Whether responses go to the port that the request came from.
    pub rport: bool,
}

impl Sender {
    pub fn of(via: &Via<'_>) -> Self {
        Self::new(via, via.params.has("rport"))
    }

    pub fn new(via: &Via<'_>, rport: bool) -> Self {
        let port = via.port.unwrap_or_else(|| via.default_port());
        Self { address: ip_address(via.host), port, rport }
    }

    /// Whether responses must say where the request came from.
    pub fn needs_stamp(self, source: SocketAddr) -> bool {
        self.rport || self.address != Some(source.ip())
    }
}

impl<'a> Via<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let (front, params) = Params::after(text);
        // A quote or bracket that is left open would swallow the parameters that we add.
        if params.0.is_empty() && front.contains(['"', '<']) {
            return None;
        }
        let rest = syntax::split(syntax::split(front, b'/')?.1, b'/')?.1.trim_ascii_start();
        let sender = &rest[rest.bytes().position(|byte| byte.is_ascii_whitespace())?..];
        let (host, port) = host_and_port(syntax::trim(sender))?;
        Some(Self { front, host, port, params })
    }

    fn default_port(&self) -> u16 {
        let name = self.front.splitn(3, '/').nth(2).and_then(|it| it.trim_ascii_start().get(..3));
        let is_tls = name.is_some_and(|name| name.eq_ignore_ascii_case("TLS"));
        if is_tls { Transport::Tls } else { Transport::Udp }.default_port()
    }

    /// This Via with `received` and `rport` filled in.
    pub fn stamped(&self, source: SocketAddr) -> String {
        let rport = self.params.has("rport");
        let mut text = self.front.to_owned();
        self.params.write_without(&["received", "rport"], &mut text);
        let _ = write!(text, ";received={}", source.ip());
        if rport {
            let _ = write!(text, ";rport={}", source.port());
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_protocol_cannot_open_a_quote_or_bracket() {
        assert!(Via::parse("SIP/2.0/UDP example.net").is_some());
        assert!(Via::parse("SIP/2.0/U<DP example.net").is_none());
        assert!(Via::parse("SIP/2\"0/UDP example.net").is_none());
    }
}
