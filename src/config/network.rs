//! The `[sip]`, `[tcp]`, `[dns]` and `[overload]` tables. config/mmtel.toml explains each key.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::thread;
use std::time::Duration;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer};

use super::{Invalid, require, within};
use crate::addresses::{list, networks};
use crate::engine::OverloadSettings;
use crate::sip::{MAX_MESSAGE, NextHop, T1, Transport, Uri, host_and_port, ip_address};

const MAX_WORKERS: usize = 256;
const SECOND: Duration = Duration::from_secs(1);
const DAY: Duration = Duration::from_secs(24 * 3600);

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sip {
    pub listen: Vec<Listen>,
    pub advertise: Option<Advertise>,
    pub domain: String,
    pub scscf: String,
    #[serde(deserialize_with = "networks")]
    pub trusted: Vec<IpNet>,
    pub tcp_threshold: usize,
    #[serde(with = "humantime_serde")]
    pub failover_after: Duration,
    #[serde(with = "humantime_serde")]
    pub t1: Duration,
    #[serde(with = "humantime_serde")]
    pub drain_limit: Duration,
    #[serde(with = "humantime_serde")]
    pub batch_interval: Duration,
    pub workers: Option<usize>,
}

impl Default for Sip {
    fn default() -> Self {
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, 5060));
        Self {
            listen: [Transport::Udp, Transport::Tcp]
                .map(|transport| Listen { transport, address })
                .into(),
            advertise: None,
            domain: "ims.example.net".into(),
            scscf: "sip:127.0.0.1:6060".into(),
            trusted: vec![
                IpNet::new_assert(Ipv4Addr::new(127, 0, 0, 0).into(), 8),
                IpNet::new_assert(Ipv6Addr::LOCALHOST.into(), 128),
            ],
            tcp_threshold: 1300,
            failover_after: 2 * SECOND,
            t1: T1,
            drain_limit: 20 * SECOND,
            batch_interval: Duration::ZERO,
            workers: None,
        }
    }
}

impl Sip {
    pub fn workers(&self) -> usize {
        let cores = || thread::available_parallelism().map_or(1, usize::from).min(MAX_WORKERS);
        self.workers.unwrap_or_else(cores)
    }

    pub fn has_tls(&self) -> bool {
        self.listen.iter().any(|listen| listen.transport == Transport::Tls)
    }

    /// The `host:port` by which peers reach a listener.
    pub fn advertised(&self, bound: SocketAddr) -> String {
        match self.advertise_for(bound) {
            Some(Advertise { host, port }) => format!("{host}:{}", port.unwrap_or(bound.port())),
            None => SocketAddr::new(bound.ip(), bound.port()).to_string(),
        }
    }

    /// A name stands for every listener, an address for those of its family.
    fn advertise_for(&self, bound: SocketAddr) -> Option<&Advertise> {
        self.advertise.as_ref().filter(|advertise| {
            ip_address(&advertise.host).is_none_or(|ip| ip.is_ipv4() == bound.is_ipv4())
        })
    }

    pub(super) fn check(&self) -> Result<(), Invalid> {
        let key = "sip.listen";
        require((1..=32).contains(&self.listen.len()), key, "must have from 1 to 32 entries")?;
        for (index, listen) in self.listen.iter().enumerate() {
            require(!self.listen[..index].contains(listen), key, format!("has {listen} twice"))?;
            let reachable = !listen.address.ip().is_unspecified()
                || self.advertise_for(listen.address).is_some();
            let problem =
                format!("{listen} needs sip.advertise: a name, or an address of its family");
            require(reachable, key, problem)?;
        }
        let has_plain = self.listen.iter().any(|listen| listen.transport != Transport::Tls);
        let has_port = self.advertise.as_ref().is_some_and(|advertise| advertise.port.is_some());
        let problem = "cannot give one port for listeners with and without TLS";
        require(!(has_port && has_plain && self.has_tls()), "sip.advertise", problem)?;
        let domain = matches!(host_and_port(&self.domain), Some((_, None)));
        require(domain, "sip.domain", "must be a host name such as \"ims.example.net\"")?;
        let scscf =
            Uri::parse(&self.scscf).is_some_and(|uri| NextHop::of(&uri) != NextHop::Unusable);
        require(scscf, "sip.scscf", "must be a sip: URI, over UDP, TCP or TLS")?;
        require(!self.trusted.is_empty(), "sip.trusted", "is empty, so nobody could call")?;
        within("sip.tcp_threshold", self.tcp_threshold, 0..=MAX_MESSAGE)?;
        within("sip.failover_after", self.failover_after, SECOND / 10..=32 * SECOND)?;
        within("sip.t1", self.t1, SECOND / 50..=4 * SECOND)?;
        within("sip.drain_limit", self.drain_limit, Duration::ZERO..=DAY)?;
        within("sip.batch_interval", self.batch_interval, Duration::ZERO..=SECOND / 200)?;
        within("sip.workers", self.workers(), 1..=MAX_WORKERS)
    }
}

/// One entry of `sip.listen`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Listen {
    pub transport: Transport,
    pub address: SocketAddr,
}

impl TryFrom<String> for Listen {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let parts = match text.split_once(':') {
            Some(("udp", address)) => address.parse().ok().zip(Some(Transport::Udp)),
            Some(("tcp", address)) => address.parse().ok().zip(Some(Transport::Tcp)),
            Some(("tls", address)) => address.parse().ok().zip(Some(Transport::Tls)),
            _ => None,
        };
        parts.map(|(address, transport)| Self { transport, address }).ok_or_else(|| {
            format!("{text:?} is not like \"udp:127.0.0.1:5060\" or \"tcp:[::1]:5060\"")
        })
    }
}

impl fmt::Display for Listen {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.transport.as_str().to_ascii_lowercase(), self.address)
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct Advertise {
    host: String,
    port: Option<u16>,
}

impl TryFrom<String> for Advertise {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let reachable = |(host, port): &(&str, Option<u16>)| {
            *port != Some(0) && !ip_address(host).is_some_and(|ip| ip.is_unspecified())
        };
        let (host, port) = host_and_port(&text).filter(reachable).ok_or_else(|| {
            format!("{text:?} is not like \"mmtel.example.net\" or \"[2001:db8::7]:5060\"")
        })?;
        Ok(Self { host: host.into(), port })
    }
}

fn name_servers<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<SocketAddr>, D::Error> {
    list(input, "192.0.2.53:53", |text| {
        text.parse().ok().or_else(|| Some(SocketAddr::new(text.parse().ok()?, 53)))
    })
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tcp {
    pub max_connections: usize,
    pub max_queued_bytes: usize,
    #[serde(with = "humantime_serde")]
    pub connect_timeout: Duration,
    #[serde(with = "humantime_serde")]
    pub message_timeout: Duration,
    #[serde(with = "humantime_serde")]
    pub idle_timeout: Duration,
    #[serde(with = "humantime_serde")]
    pub keep_alive: Duration,
}

impl Default for Tcp {
    fn default() -> Self {
        Self {
            max_connections: 1024,
            max_queued_bytes: 1 << 20,
            connect_timeout: SECOND,
            message_timeout: 10 * SECOND,
            idle_timeout: 600 * SECOND,
            keep_alive: 90 * SECOND,
        }
    }
}

impl Tcp {
    pub(super) fn check(&self) -> Result<(), Invalid> {
        let shortest = SECOND / 10;
        within("tcp.max_connections", self.max_connections, 1..=100_000)?;
        within("tcp.max_queued_bytes", self.max_queued_bytes, 2 * MAX_MESSAGE..=1 << 30)?;
        within("tcp.connect_timeout", self.connect_timeout, shortest..=32 * SECOND)?;
        within("tcp.message_timeout", self.message_timeout, shortest..=600 * SECOND)?;
        within("tcp.idle_timeout", self.idle_timeout, shortest..=DAY)?;
        within("tcp.keep_alive", self.keep_alive, shortest..=DAY)
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Dns {
    /// None means those of the system.
    #[serde(deserialize_with = "name_servers")]
    pub servers: Vec<SocketAddr>,
    #[serde(with = "humantime_serde")]
    pub timeout: Duration,
}

impl Default for Dns {
    fn default() -> Self {
        Self { servers: Vec::new(), timeout: 2 * SECOND }
    }
}

impl Dns {
    pub(super) fn check(&self) -> Result<(), Invalid> {
        require(self.servers.len() <= 8, "dns.servers", "must have at most 8 entries")?;
        within("dns.timeout", self.timeout, SECOND / 10..=10 * SECOND)
    }
}

pub(super) fn check_overload(settings: &OverloadSettings) -> Result<(), Invalid> {
    within("overload.max_delay", settings.max_delay, SECOND / 100..=30 * SECOND)?;
    within("overload.max_calls", settings.max_calls, 1..=100_000_000)?;
    within("overload.retry_after", settings.retry_after, Duration::ZERO..=3600 * SECOND)?;
    require(
        settings.retry_after.subsec_nanos() == 0,
        "overload.retry_after",
        "must be whole seconds",
    )
}
