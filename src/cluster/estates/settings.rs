//! The `[cluster]` table. config/mmtel.toml explains each key.

use std::time::Duration;

use serde::Deserialize;

use crate::sip::{Listener, Transport, host_and_port, ip_address};

const MAX_ADDRESS: usize = 255;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub address: Option<String>,
    #[serde(with = "humantime_serde")]
    pub lease: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { address: None, lease: Duration::from_secs(5) }
    }
}

impl Settings {
    /// The first key that cannot be used, and why.
    pub fn check(
        &self,
        has_redis: bool,
        mut transports: impl Iterator<Item = Transport> + Clone,
    ) -> Result<(), (&'static str, &'static str)> {
        // A request that waits for a takeover has 32 seconds.
        if !(Duration::from_secs(1)..=Duration::from_secs(20)).contains(&self.lease) {
            return Err(("cluster.lease", "must be from 1s to 20s"));
        }
        let Some(address) = &self.address else { return Ok(()) };
        let is_reachable = |(host, port): &(&str, Option<u16>)| {
            *port != Some(0) && !ip_address(host).is_some_and(|ip| ip.is_unspecified())
        };
        let is_mixed = transports.clone().any(|it| it == Transport::Tls)
            && transports.any(|it| it != Transport::Tls);
        let problem = match host_and_port(address).filter(is_reachable) {
            _ if !has_redis => "needs store.redis",
            _ if address.len() > MAX_ADDRESS => "is longer than 255 bytes",
            None => "is not like \"mmtel.example.net\" or \"192.0.2.7:5060\"",
            Some((_, Some(_))) if is_mixed => {
                "cannot give one port for listeners with and without TLS"
            }
            Some(_) => return Ok(()),
        };
        Err(("cluster.address", problem))
    }

    /// What Contact says on this listener. A name without a port leaves that to SRV records.
    pub fn address_for(&self, listener: &Listener) -> Option<String> {
        let address = self.address.as_ref()?;
        let (host, port) = host_and_port(address)?;
        match ip_address(host) {
            Some(ip) if ip.is_ipv4() != listener.bound.is_ipv4() => None,
            Some(_) if port.is_none() => Some(format!("{host}:{}", listener.bound.port())),
            _ => Some(address.clone()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(address: &str) -> Settings {
        Settings { address: Some(address.into()), ..Settings::default() }
    }

    #[test]
    fn contact_keeps_a_name_as_it_is_and_an_address_to_its_family() {
        let listener = Listener::new(Transport::Udp, "192.0.2.1:5070".parse().unwrap());
        let shown = ["as.example.net", "as.example.net:5080", "192.0.2.9", "[2001:db8::9]:5060"]
            .map(|address| with(address).address_for(&listener).unwrap_or_default());
        assert_eq!(shown, ["as.example.net", "as.example.net:5080", "192.0.2.9:5070", ""]);
    }

    #[test]
    fn an_address_that_cannot_work_is_refused() {
        let both = [Transport::Udp, Transport::Tls].into_iter();
        for (address, has_redis, expected) in [
            ("as.example.net", true, ""),
            ("as.example.net", false, "needs store.redis"),
            ("as.example.net:5060", true, "cannot give one port"),
            ("0.0.0.0", true, "is not like"),
            ("as.example.net>;x", true, "is not like"),
        ] {
            let problem = with(address).check(has_redis, both.clone()).err().unwrap_or_default().1;
            assert!(problem.starts_with(expected) && problem.is_empty() == expected.is_empty());
        }
    }
}
