//! The `[message_waiting]` table. `config/mmtel.toml` explains each key.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::Deserialize;

use crate::numbering::Plan;
use crate::sip::{Headers, Message, Name, Uri};

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub subscriptions: Subscriptions,
    pub senders: Vec<Sender>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Subscriptions {
    #[default]
    Serve,
    /// The voicemail system serves them, so all requests of the event package go on.
    Pass,
}

/// A voicemail system.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub enum Sender {
    /// One that sends straight to this server.
    At(IpNet),
    /// One whose requests the network vouches for with this URI.
    Asserted(String),
}

impl TryFrom<String> for Sender {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        let is_named = |uri: Uri<'_>| uri.is_sip() || uri.scheme == crate::sip::Scheme::Tel;
        match network {
            Ok(network) => Ok(Self::At(network)),
            Err(_) if Uri::parse(&text).is_some_and(is_named) => Ok(Self::Asserted(text)),
            Err(_) => Err(format!("{text:?} is no IP address, network, SIP URI or tel URI")),
        }
    }
}

impl Sender {
    /// A phone's request has always passed a proxy. So an address does not vouch for one that has,
    /// even if the operator has named the S-CSCF's.
    pub(super) fn has_sent(&self, request: &Message, source: IpAddr, plan: &Plan) -> bool {
        match self {
            Self::At(network) => {
                network.contains(&source.to_canonical())
                    && request.values(Name::Via).count() == 1
                    && !request.has(Name::PServedUser)
            }
            Self::Asserted(uri) => {
                let named = Uri::parse(uri).map(|uri| plan.identity(&uri));
                let mut asserted = request.addresses(Name::PAssertedIdentity).take(2);
                asserted.any(|sender| Some(plan.identity(&sender.uri)) == named)
            }
        }
    }
}
