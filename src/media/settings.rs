//! The `[media]` table.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::RangeInclusive;
use std::path::PathBuf;

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use smol_str::SmolStr;

use super::{Prompt, ToneModel};
use crate::sip::{Scheme, Uri, syntax};

const MAX_URI: usize = 512;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Where RTP is bound; at most one address of each family.
    #[serde(deserialize_with = "addresses")]
    pub address: Vec<IpAddr>,
    /// What SDP says in place of the bound address of the same family.
    #[serde(deserialize_with = "addresses")]
    pub advertise: Vec<IpAddr>,
    /// Each stream takes an even port. Widening it lets more play at once, at a file each.
    #[serde(deserialize_with = "port_range")]
    pub ports: RangeInclusive<u16>,
    /// A folder of prompts that replace the built-in ones.
    pub prompts: Option<PathBuf>,
    /// The SIP URI of an RFC 4240 server that plays in our place.
    pub server: Option<String>,
    /// Where that server finds the prompts.
    pub prompt_url: Option<String>,
    pub announce: Vec<Occasion>,
    /// The catalogue of alerting tones and ringing signals. Users choose by the place in it.
    pub tones: Vec<SmolStr>,
    /// Has their files for the built-in function. Each tone is held in memory.
    pub tone_folder: Option<PathBuf>,
    /// Where phones and a media server find them.
    pub tone_url: Option<String>,
    pub tone_model: ToneModel,
}

/// A service whose announcement is the operator's choice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Occasion {
    Barring,
    Diversion,
    Waiting,
    Hold,
}

/// Our end of a stream.
#[derive(Clone, Copy, Debug)]
pub struct Local {
    pub bound: IpAddr,
    pub advertised: IpAddr,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            address: vec![Ipv4Addr::LOCALHOST.into()],
            advertise: Vec::new(),
            ports: 10_000..=19_999,
            prompts: None,
            server: None,
            prompt_url: None,
            announce: Vec::new(),
            tones: Vec::new(),
            tone_folder: None,
            tone_url: None,
            tone_model: ToneModel::default(),
        }
    }
}

impl Settings {
    /// The first key that cannot be used, and why.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let require = |holds: bool, key, problem| if holds { Ok(()) } else { Err((key, problem)) };
        for (key, list) in [("media.address", &self.address), ("media.advertise", &self.advertise)]
        {
            let of_version_4 = list.iter().filter(|address| address.is_ipv4()).count();
            let distinct = of_version_4 <= 1 && list.len() - of_version_4 <= 1;
            require(distinct, key, "takes at most one IPv4 and one IPv6 address")?;
        }
        require(!self.address.is_empty(), "media.address", "needs an address")?;
        for &address in &self.advertise {
            require(is_unicast(address), "media.advertise", "must be a unicast address")?;
            let bound = of_family(&self.address, address).is_some();
            require(bound, "media.advertise", "needs a media.address of the same family")?;
        }
        for &address in &self.address {
            let usable = is_unicast(address) || address.is_unspecified();
            require(usable, "media.address", "must be a unicast address")?;
            let named = !address.is_unspecified() || of_family(&self.advertise, address).is_some();
            require(named, "media.address", "0.0.0.0 or :: needs media.advertise of its family")?;
        }
        let usable = *self.ports.start() >= 1024 && self.even_ports().next().is_some();
        require(usable, "media.ports", "must hold an even port and the next, from 1024 up")?;
        let named = self.prompts.as_ref().is_none_or(|folder| !folder.as_os_str().is_empty());
        require(named, "media.prompts", "must name a folder")?;
        self.check_tones()?;
        match (&self.server, &self.prompt_url) {
            (None, None) => Ok(()),
            (Some(_), None) => Err(("media.server", "needs media.prompt_url")),
            (None, Some(_)) => Err(("media.prompt_url", "needs media.server")),
            (Some(server), Some(url)) => {
                let plain = |uri: Uri<'_>| {
                    uri.scheme == Scheme::Sip && !server.contains('?') && !uri.params.has("play")
                };
                require(
                    server.len() <= MAX_URI && Uri::parse(server).is_some_and(plain),
                    "media.server",
                    "must be a sip: URI of up to 512 bytes, without headers or a play parameter",
                )?;
                require(
                    url.len() <= MAX_URI && Uri::parse(url).is_some(),
                    "media.prompt_url",
                    "must be a URL of up to 512 bytes, such as http://files.example.net/prompts",
                )
            }
        }
    }

    pub fn announces(&self, occasion: Occasion) -> bool {
        self.announce.contains(&occasion)
    }

    /// The Request-URI that has the external server play the prompt, if there is such a server.
    pub fn server_uri(&self, prompt: Prompt, repeat: bool) -> Option<String> {
        let folder = self.prompt_url.as_deref()?;
        let url = format!("{}/{}", folder.strip_suffix('/').unwrap_or(folder), prompt.file_name());
        self.server_uri_of(&url, repeat)
    }

    pub(super) fn server_uri_of(&self, url: &str, repeat: bool) -> Option<String> {
        let server = Uri::parse(self.server.as_deref()?)?;
        // A parameter may hold these two as they are, and not every server undoes escapes.
        let play = syntax::escape(url).replace("%3A", ":").replace("%2F", "/");
        let repeat = if repeat { ";repeat=forever" } else { "" };
        // RFC 4240 3.3 puts its own parameters ahead of all others.
        Some(format!("{};play={play}{repeat}{}", server.base(), server.params.0))
    }

    /// The RTP ports. The odd port after each is left free, since peers send RTCP there.
    pub fn even_ports(&self) -> impl Iterator<Item = u16> + use<> {
        (*self.ports.start()..*self.ports.end()).filter(|port| port.is_multiple_of(2))
    }

    /// What an offer of ours says: the address of this one's family, or else our first.
    pub fn advertised_like(&self, like: Option<IpAddr>) -> IpAddr {
        let bound = like.and_then(|like| of_family(&self.address, like)).unwrap_or(self.address[0]);
        of_family(&self.advertise, bound).unwrap_or(bound)
    }

    /// Our end of a stream to that address, if we may send there. A caller chooses the address, so
    /// a server on loopback never sends beyond it, and any other never to its own host's loopback.
    pub fn local_for(&self, remote: IpAddr) -> Option<Local> {
        let bound = of_family(&self.address, remote).filter(|_| is_unicast(remote))?;
        let advertised = of_family(&self.advertise, remote).unwrap_or(bound);
        let on_loopback = bound.is_loopback() || advertised.is_loopback();
        (on_loopback == remote.is_loopback()).then_some(Local { bound, advertised })
    }
}

fn of_family(list: &[IpAddr], like: IpAddr) -> Option<IpAddr> {
    list.iter().copied().find(|address| address.is_ipv4() == like.is_ipv4())
}

fn is_unicast(address: IpAddr) -> bool {
    let special = match address {
        IpAddr::V4(address) => address.is_broadcast() || address.octets()[0] == 0,
        IpAddr::V6(address) => address.is_unspecified() || address.to_ipv4_mapped().is_some(),
    };
    !special && !address.is_multicast()
}

fn addresses<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<IpAddr>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "must be an IP address, or a list of an IPv4 and an IPv6 one")]
    enum Given {
        One(IpAddr),
        Several(Vec<IpAddr>),
    }
    Ok(match Given::deserialize(deserializer)? {
        Given::One(address) => vec![address],
        Given::Several(addresses) => addresses,
    })
}

fn port_range<'de, D: Deserializer<'de>>(deserializer: D) -> Result<RangeInclusive<u16>, D::Error> {
    let text = String::deserialize(deserializer)?;
    let port = |text: &str| syntax::number(text.trim());
    let range = text.split_once('-').and_then(|(first, last)| Some(port(first)?..=port(last)?));
    range.ok_or_else(|| D::Error::custom("must be a range of ports, such as \"10000-19999\""))
}
