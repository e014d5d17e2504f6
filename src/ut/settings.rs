//! The `[ut]` table. config/mmtel.toml explains each key.

use std::net::{Ipv4Addr, SocketAddr};

use ipnet::IpNet;
use serde::Deserialize;

use crate::tls;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: SocketAddr,
    pub root: String,
    #[serde(deserialize_with = "crate::addresses::networks")]
    pub trusted_proxies: Vec<IpNet>,
    pub digest: bool,
    pub requests_per_minute: u16,
    pub max_connections: usize,
    pub tls_listen: Option<SocketAddr>,
    pub tls: Option<tls::Settings>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8081).into(),
            root: "/".into(),
            trusted_proxies: vec![IpNet::new_assert(Ipv4Addr::LOCALHOST.into(), 32)],
            digest: true,
            requests_per_minute: 600,
            max_connections: 1024,
            tls_listen: None,
            tls: None,
        }
    }
}

impl Settings {
    /// The first key that cannot be used, and why.
    pub fn check(&self) -> Result<(), (String, String)> {
        let is_fit = |letter: char| letter.is_ascii_alphanumeric() || "/-._".contains(letter);
        let root = &self.root;
        let is_path = root.starts_with('/') && root.len() <= 200 && root.chars().all(is_fit);
        let (key, problem) = if !is_path || root.contains("//") {
            ("root", "must be a path such as \"/\" or \"/xcap\"")
        } else if !self.digest && self.trusted_proxies.is_empty() {
            ("digest", "is off and no proxy is trusted, so nobody could use Ut")
        } else if self.requests_per_minute == 0 {
            ("requests_per_minute", "must be at least 1")
        } else if !(1..=100_000).contains(&self.max_connections) {
            ("max_connections", "must be from 1 to 100000")
        } else if self.tls_listen.is_some() && self.tls.is_none() {
            ("tls_listen", "needs the table ut.tls")
        } else {
            let failure = self.tls.as_ref().and_then(|tls| tls.server().err());
            return failure
                .map_or(Ok(()), |it| Err((format!("ut.tls.{}", it.key), it.to_string())));
        };
        Err((format!("ut.{key}"), problem.into()))
    }
}
