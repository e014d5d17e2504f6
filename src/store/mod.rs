//! The embedded store: the files in `store.path`. docs/formats.md lists their formats.

mod file;
mod identifications;
mod journal;
mod profiles;
mod shelf;
mod spending;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use serde::Deserialize;

use crate::cluster;
pub use identifications::Identifications;
pub use journal::Journal;
pub use profiles::{Store, Transaction};
pub use shelf::{COMPLETIONS, MESSAGES, Shelf};
pub use spending::SpendingFile;

/// The `[store]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// A directory, made if it is missing.
    pub path: PathBuf,
    /// Makes this node one of a cluster.
    pub redis: Option<cluster::Url>,
    pub redis_prefix: String,
    pub redis_tls: Option<cluster::TlsSettings>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            path: "mmtel-data".into(),
            redis: None,
            redis_prefix: "mmtel".into(),
            redis_tls: None,
        }
    }
}

impl Settings {
    /// The first key that cannot be used, and why.
    pub fn check(&self) -> Result<(), (String, String)> {
        let wrong = |key: &str, problem: &str| Err((format!("store.{key}"), problem.into()));
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte);
        let prefix = &self.redis_prefix;
        if self.path.as_os_str().is_empty() {
            wrong("path", "must name a folder")
        } else if !(1..=64).contains(&prefix.len()) || !prefix.bytes().all(is_plain) {
            wrong("redis_prefix", "must be 1 to 64 letters, digits and any of - _ . :")
        } else if self.redis.as_ref().is_some_and(cluster::Url::is_secure) {
            let client = self.redis_tls.clone().unwrap_or_default().client();
            client.map(drop).or_else(|(key, problem)| wrong(&format!("redis_tls.{key}"), &problem))
        } else if self.redis_tls.is_some() {
            wrong("redis_tls", "needs store.redis to start with rediss")
        } else {
            Ok(())
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the store in {0:?} is in use by another server; give each its own `store.path`")]
    InUse(PathBuf),
    #[error(
        "the store in {path:?} has format {found}, but this server knows only format {known}; run the newer mmtel that wrote it"
    )]
    NewerFormat { path: PathBuf, found: u32, known: u32 },
    #[error("cannot open the store in {path:?}: {cause}")]
    Open { path: PathBuf, cause: redb::Error },
    #[error("the store failed: {0}")]
    Failed(redb::Error),
    #[error("store.redis: {0}")]
    Redis(cluster::Error),
}

fn failed(error: impl Into<redb::Error>) -> Error {
    Error::Failed(error.into())
}
