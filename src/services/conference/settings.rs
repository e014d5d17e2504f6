//! The `[conference]` table. `config/mmtel.toml` explains each key.

use serde::Deserialize;

use crate::sip::{Scheme, Uri};

const MAX_URI: usize = 512;
const MAX_FACTORIES: usize = 8;
/// In a factory URI, it stands for `sip.domain`.
const DOMAIN: &str = "{domain}";

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub factories: Vec<String>,
    /// An RFC 4240 server that mixes in our place.
    pub server: Option<String>,
    /// The participants of one conference, with its creator.
    pub size: usize,
    /// The conferences of this server.
    pub limit: usize,
    pub dial_in: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            factories: vec![format!("sip:mmtel@conf-factory.{DOMAIN}")], // TS 23.003 13.10
            server: None,
            size: 6,
            limit: 200,
            dial_in: true,
        }
    }
}

impl Settings {
    /// The first key that is out of bounds, and why.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let is_sip = |text: &str, user_fits: fn(&str) -> bool| {
            let fits = |uri: Uri<'_>| uri.scheme == Scheme::Sip && user_fits(uri.user);
            text.len() <= MAX_URI && !text.contains('?') && Uri::parse(text).is_some_and(fits)
        };
        let is_factory = |text: &String| {
            let text = text.strip_suffix(DOMAIN).map_or(text.clone(), |front| format!("{front}x"));
            !text.contains(';') && is_sip(&text, |user| !user.is_empty() && !user.starts_with('+'))
        };
        if self.factories.len() > MAX_FACTORIES || !self.factories.iter().all(is_factory) {
            let why = "takes up to 8 URIs such as sip:name@host, whose name is no global number";
            Err(("conference.factories", why))
        } else if !self.server.iter().all(|server| is_sip(server, str::is_empty)) {
            Err(("conference.server", "must be a sip: URI of up to 512 bytes, without a user"))
        } else if !(3..=64).contains(&self.size) {
            Err(("conference.size", "must be from 3 to 64"))
        } else if !(1..=100_000).contains(&self.limit) {
            Err(("conference.limit", "must be from 1 to 100000"))
        } else {
            Ok(())
        }
    }

    pub fn is_factory(&self, uri: &Uri<'_>, domain: &str) -> bool {
        let is_named = |factory: &String| {
            let Some((user, host)) = factory[4..].split_once('@') else { return false };
            user == uri.user && {
                let host = host.replace(DOMAIN, domain);
                crate::sip::host_and_port(&host)
                    .is_some_and(|it| it.0.eq_ignore_ascii_case(uri.host))
            }
        };
        uri.is_sip() && self.factories.iter().any(is_named)
    }

    /// The Request-URI that joins a conference on the external server (RFC 4240 5).
    pub fn server_uri(&self, conference: u64) -> Option<String> {
        Some(format!("sip:conf={conference:016x}@{}", &self.server.as_ref()?[4..]))
    }
}
