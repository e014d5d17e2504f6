//! The settings, from a file and the environment. Every key has a default, and an unknown key is an error.

mod environment;
mod locate;
mod network;
mod reload;
#[cfg(test)]
mod tests;
mod tls;

use std::fmt::Debug;
use std::fs::File;
use std::io::{self, Read};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::numbering::{self, Plan};
use crate::observe::settings::{Log, Records};
use crate::profile::text;
use crate::services::{
    BarringSettings, DiversionSettings, HoldSettings, IdentitySettings, WaitingSettings,
};
use crate::subscribers::self_service;
use crate::{admin, call, engine, media, message_waiting, services, sh, sip, store, trace, ut};
pub use network::{Dns, Listen, Sip, Tcp};
pub use reload::{Changes, Source};
pub use tls::Tls;

const MAX_FILE: u64 = 1 << 20;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub sip: Sip,
    pub tcp: Tcp,
    pub tls: Option<Tls>,
    pub dns: Dns,
    pub overload: engine::OverloadSettings,
    pub numbering: numbering::Settings,
    pub store: store::Settings,
    pub cluster: crate::cluster::estates::Settings,
    pub sh: Option<sh::Settings>,
    pub admin: admin::Settings,
    pub ut: Option<ut::Settings>,
    pub log: Log,
    pub records: Records,
    pub trace: trace::Settings,
    pub calls: call::Settings,
    pub diversion: DiversionSettings,
    pub barring: BarringSettings,
    pub identity: IdentitySettings,
    pub waiting: WaitingSettings,
    pub hold: HoldSettings,
    pub transfer: services::transfer::Settings,
    pub malicious_identification: services::malicious::Settings,
    pub completion: services::completion::Settings,
    pub conference: services::conference::Settings,
    pub codes: services::codes::Settings,
    pub charging: services::charge::Settings,
    pub multiple_profiles: services::ProfilesSettings,
    pub message_waiting: message_waiting::Settings,
    pub media: media::Settings,
    pub self_service: self_service::Settings,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read {}: {}", .0.display(), .1)]
    Unreadable(PathBuf, io::Error),
    #[error("{}: {}", .0.display(), .1)]
    Wrong(PathBuf, locate::Mistake),
    #[error("{0}: {1}")]
    Variable(String, String),
    #[error("until a restart changes {0}: {1}")]
    Mixed(String, locate::Mistake),
}

/// A value of the right type that still cannot be used.
#[derive(Debug)]
struct Invalid {
    key: String,
    problem: String,
}

/// As the settings of other modules give it.
impl<Key: Into<String>, Problem: Into<String>> From<(Key, Problem)> for Invalid {
    fn from((key, problem): (Key, Problem)) -> Self {
        Self { key: key.into(), problem: problem.into() }
    }
}

impl Config {
    fn parse(text: &str) -> Result<Self, locate::Mistake> {
        let config: Self = toml::from_str(text).map_err(|error| locate::by_span(text, &error))?;
        config.check().map_err(|invalid| locate::by_key(text, invalid))?;
        Ok(config)
    }

    fn check(&self) -> Result<(), Invalid> {
        self.sip.check()?;
        self.tcp.check()?;
        self.tls.iter().try_for_each(Tls::check)?;
        let problem = "has a tls: entry, which needs the [tls] table";
        require(self.tls.is_some() || !self.sip.has_tls(), "sip.listen", problem)?;
        self.dns.check()?;
        network::check_overload(&self.overload)?;
        self.records.check()?;
        let transports = self.sip.listen.iter().map(|listen| listen.transport);
        self.cluster.check(self.store.redis.is_some(), transports)?;
        self.store.check()?;
        self.admin.check()?;
        self.trace.check()?;
        self.media.check()?;
        self.self_service.check()?;
        self.ut.iter().try_for_each(ut::Settings::check)?;
        media::Library::load(self.media.prompts.as_deref())
            .map_err(|bad| ("media.prompts", bad.to_string()))?
            .with_tones(&self.media)
            .map_err(|bad| ("media.tone_folder", bad.to_string()))?;
        self.calls.check()?;
        Ok(self.services().check()?)
    }

    /// What the engine needs, once it is known where the listeners are.
    pub fn engine(&self, listeners: Vec<sip::Listener>) -> engine::Settings {
        let Sip { tcp_threshold, failover_after, t1, .. } = self.sip;
        let ring_limit = self.calls.ring_limit;
        engine::Settings {
            sip: sip::Settings { listeners, tcp_threshold, failover_after, ring_limit, t1 },
            scscf: self.sip.scscf.clone(),
            trusted: self.sip.trusted.clone(),
            plan: Plan::new(&self.numbering, &self.sip.domain),
            calls: self.calls.clone(),
            services: self.services(),
            media: self.media.clone(),
            message_waiting: self.message_waiting.clone(),
            overload: self.overload.clone(),
        }
    }

    fn services(&self) -> services::Settings {
        services::Settings {
            diversion: self.diversion.clone(),
            barring: self.barring.clone(),
            identity: self.identity.clone(),
            waiting: self.waiting.clone(),
            hold: self.hold.clone(),
            transfer: self.transfer.clone(),
            malicious_identification: self.malicious_identification.clone(),
            completion: self.completion.clone(),
            conference: self.conference.clone(),
            codes: self.codes.clone(),
            charging: self.charging.clone(),
            multiple_profiles: self.multiple_profiles.clone(),
        }
    }

    pub fn records_folder(&self) -> PathBuf {
        self.records.path.clone().unwrap_or_else(|| self.store.path.join("records"))
    }
}

fn read(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    if File::open(path)?.take(MAX_FILE + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE {
        return Err(io::Error::other("it is larger than 1 MiB"));
    }
    text::decode(&bytes).map_err(|error| io::Error::other(error.to_string()))
}

fn require(holds: bool, key: &str, problem: impl Into<String>) -> Result<(), Invalid> {
    if holds { Ok(()) } else { Err((key, problem).into()) }
}

fn within<T: PartialOrd + Debug>(
    key: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), Invalid> {
    let problem = format!("must be from {:?} to {:?}", range.start(), range.end());
    require(range.contains(&value), key, problem)
}
