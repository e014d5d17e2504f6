//! The `[transfer]` table. `config/mmtel.toml` explains each key.

use std::time::Duration;

use serde::Deserialize;

use super::Token;
use crate::services::settings::Admission;
use crate::sip::{self, Listener, Uri};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// A transfer by a subscriber whose profile does not authorise it.
    pub unauthorised: Admission,
    pub third_party_control: bool,
    #[serde(with = "humantime_serde")]
    pub uri_lifetime: Duration,
    pub uri_host: Option<String>,
    pub next_hop: Option<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            unauthorised: Admission::Reject,
            third_party_control: true,
            uri_lifetime: Duration::from_secs(60),
            uri_host: None,
            next_hop: None,
        }
    }
}

impl Settings {
    /// The first key that is out of bounds, and why.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let is_router =
            |hop: &str| Uri::parse(hop).is_some_and(|uri| uri.is_sip() && uri.params.has("lr"));
        if !(5..=600).contains(&self.uri_lifetime.as_secs()) {
            Err(("transfer.uri_lifetime", "must be from 5s to 10m"))
        } else if self.uri_host.as_deref().is_some_and(|host| {
            sip::host_and_port(host).is_none() || host.contains(char::is_whitespace)
        }) {
            Err(("transfer.uri_host", "must be a host, with or without a port"))
        } else if !self.next_hop.as_deref().is_none_or(is_router) {
            Err(("transfer.next_hop", "must be a SIP URI with the parameter lr"))
        } else {
            Ok(())
        }
    }

    /// Whether a URI has the form of one that stands for a transfer's target, and leads here.
    pub fn has_generated(&self, uri: &Uri<'_>, listeners: &[Listener]) -> bool {
        let is_ours = || {
            let named = self.uri_host.as_deref().and_then(sip::host_and_port);
            named.is_some_and(|(host, _)| host.eq_ignore_ascii_case(uri.host))
                || listeners.iter().any(|listener| listener.is_named_by(uri.host, uri.port))
        };
        Token::in_uri(uri).is_some() && !uri.params.has("maddr") && is_ours()
    }

    /// The Route of a call to a transfer's target, unless it is the usual one.
    pub fn route(&self) -> Option<String> {
        self.next_hop.as_ref().map(|hop| format!("<{hop}>"))
    }
}
