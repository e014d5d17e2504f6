//! The `[transfer]` table. `config/mmtel.toml` explains each key.

use std::time::Duration;

use serde::Deserialize;

use crate::services::settings::Admission;
use crate::sip::{self, Uri};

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

    /// The Route of a call to a transfer's target, unless it is the usual one.
    pub fn route(&self) -> Option<String> {
        self.next_hop.as_ref().map(|hop| format!("<{hop}>"))
    }
}
