//! Reading the settings again while the server runs.

use std::collections::BTreeSet;
use std::path::PathBuf;

use toml::Table;

use super::environment::Environment;
use super::{Config, Error, locate, read};

/// The tables and keys that a running server can take up. Any other change waits for a restart.
const LIVE: &[&str] = &[
    "sip.scscf",
    "sip.trusted",
    "sip.tcp_threshold",
    "sip.failover_after",
    "sip.drain_limit",
    "tcp.max_queued_bytes",
    "tcp.connect_timeout",
    "tcp.message_timeout",
    "tcp.idle_timeout",
    "tcp.keep_alive",
    "overload",
    "numbering.home_networks",
    "numbering.visited_networks",
    "numbering.operator_lists",
    "admin.token",
    "admin.read_token",
    "log",
    "calls.session_expires",
    "calls.min_session_expires",
    "calls.at_stop",
    "media.server",
    "media.prompt_url",
    "media.announce",
    "media.tone_url",
    "media.tone_model",
    "diversion",
    "barring",
    "identity",
    "waiting",
    "hold",
    "transfer",
    "malicious_identification.unanswered",
    "malicious_identification.identity_timer",
    "malicious_identification.bye_timer",
    "malicious_identification.last_call_lifetime",
    "conference",
    "completion",
    "codes",
    "charging",
    "multiple_profiles",
    "message_waiting",
    "self_service.password_tries",
    "self_service.max_rules",
    "self_service.forbidden_targets",
    "ut.trusted_proxies",
    "ut.digest",
];

/// The tables whose mere presence starts something.
const OPTIONAL: &[&str] = &["sh", "tls", "ut"];

/// Where the settings come from, and what is in force of it.
pub struct Source {
    path: Option<PathBuf>,
    environment: Environment,
    in_force: Table,
}

/// The keys that differ from those in force.
#[derive(Debug, Default, PartialEq)]
pub struct Changes {
    pub applied: Vec<String>,
    pub need_restart: Vec<String>,
}

impl Source {
    /// Without a file, the environment changes the defaults.
    pub fn open(path: Option<PathBuf>) -> Result<(Self, Config), Error> {
        Self::new(path, Environment::new(std::env::vars_os())?)
    }

    pub(super) fn new(
        path: Option<PathBuf>,
        environment: Environment,
    ) -> Result<(Self, Config), Error> {
        let mut source = Self { path, environment, in_force: Table::new() };
        let config;
        (source.in_force, config) = source.read()?;
        Ok((source, config))
    }

    /// The names of the variables that override the file.
    pub fn variables(&self) -> Vec<&str> {
        self.environment.names()
    }

    /// Somebody who edits the file should learn why a key of it has no effect.
    pub fn log_variables(&self) {
        if !self.environment.is_empty() {
            tracing::info!(variables = self.variables().join(" "), "settings from the environment");
        }
    }

    fn read(&self) -> Result<(Table, Config), Error> {
        let file = |path: &PathBuf| read(path).map_err(|it| Error::Unreadable(path.clone(), it));
        let text = self.path.as_ref().map(file).transpose()?.unwrap_or_default();
        let wrong = |mistake| match &self.path {
            Some(path) => Error::Wrong(path.clone(), mistake),
            None => Error::Variable(self.variables().join(", "), mistake.to_string()),
        };
        let mut table = text.parse().map_err(|error| wrong(locate::by_span(&text, &error)))?;
        if self.environment.is_empty() {
            return Ok((table, Config::parse(&text).map_err(wrong)?));
        }
        self.environment.lay_over(&mut table);
        let config = Config::parse(&table.to_string()).map_err(|mistake| {
            match self.environment.blame(&mistake) {
                Some(name) => Error::Variable(name.into(), mistake.without_line().to_string()),
                None => wrong(mistake.placed_in(&text)),
            }
        })?;
        Ok((table, config))
    }

    /// The file has to be valid as it stands, for the next start, and also beside the old values
    /// that stay. If it is not, nothing changes.
    pub fn reload(&mut self) -> Result<(Config, Changes), Error> {
        let (mut next, mut changes) = (self.in_force.clone(), Changes::default());
        changes.take(&mut next, &self.read()?.0);
        let config = Config::parse(&next.to_string()).map_err(|mistake| {
            Error::Mixed(changes.need_restart.join(", "), mistake.without_line())
        })?;
        self.in_force = next;
        self.log_variables();
        Ok((config, changes))
    }
}

fn names(one: &Table, other: &Table) -> BTreeSet<String> {
    one.keys().chain(other.keys()).cloned().collect()
}

impl Changes {
    fn take(&mut self, in_force: &mut Table, new: &Table) {
        for heading in names(in_force, new) {
            let keys = |all: &Table| all.get(&heading).and_then(|it| it.as_table()).cloned();
            let (old, new) = (keys(in_force), keys(new));
            if OPTIONAL.contains(&&*heading) && old.is_some() != new.is_some() {
                self.need_restart.push(heading);
                continue;
            }
            let (mut kept, new) = (old.unwrap_or_default(), new.unwrap_or_default());
            for name in names(&kept, &new) {
                let key = format!("{heading}.{name}");
                if kept.get(&name) == new.get(&name) {
                    continue;
                } else if LIVE.contains(&&*heading) || LIVE.contains(&&*key) {
                    kept.remove(&name);
                    kept.extend(new.get(&name).map(|value| (name, value.clone())));
                    self.applied.push(key);
                } else {
                    self.need_restart.push(key);
                }
            }
            in_force.insert(heading, kept.into());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn reloaded(old: &str, new: &str) -> Result<(Config, Changes), Error> {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, old).unwrap();
        let (mut source, _) = Source::open(Some(file.path().into())).unwrap();
        fs::write(&file, new).unwrap();
        source.reload()
    }

    #[test]
    fn live_keys_change_or_return_to_their_defaults_and_the_others_stay() {
        let old = "sip = { workers = 1, tcp_threshold = 0 }";
        let (config, changes) =
            reloaded(old, "sip.workers = 2\ndiversion.limit = 3\n[sh]").unwrap();
        assert_eq!(changes.applied, ["diversion.limit", "sip.tcp_threshold"]);
        assert_eq!(changes.need_restart, ["sh", "sip.workers"]);
        assert_eq!((config.sip.workers, config.sip.tcp_threshold), (Some(1), 1300));
        assert!(config.sh.is_none() && config.diversion.limit == 3);
    }

    #[test]
    fn the_token_stays_while_the_port_that_needs_it_does() {
        let error = reloaded("admin = { listen = '192.0.2.7:8080', token = 't' }", "").unwrap_err();
        let expected = "until a restart changes admin.listen: admin.listen: beyond loopback";
        assert!(error.to_string().starts_with(expected), "{error}");
    }

    #[test]
    fn the_manual_lists_each_live_key_and_each_exists() {
        let manual = include_str!("../../docs/signals.md");
        for key in LIVE {
            assert!(manual.contains(&format!("`{key}`")), "{key}");
            let mistake = Config::parse(&format!("{key} = -0.5")).unwrap_err().to_string();
            let name = key.rsplit('.').next().unwrap();
            assert!(!mistake.contains(&format!("unknown key `{name}`")), "{mistake}");
        }
    }
}
