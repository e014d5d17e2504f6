//! The `[tls]` table, which serves SIP. config/mmtel.toml explains each key.

use std::path::PathBuf;

use serde::Deserialize;

use super::{Invalid, require};
use crate::tls;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    certificate: PathBuf,
    key: PathBuf,
    client_authorities: Option<PathBuf>,
    #[serde(default = "system_authorities")]
    pub server_authorities: PathBuf,
}

fn system_authorities() -> PathBuf {
    tls::SYSTEM_AUTHORITIES.into()
}

impl Tls {
    pub fn files(&self) -> tls::Settings {
        let Self { certificate, key, client_authorities, .. } = self.clone();
        tls::Settings { certificate, key, client_authorities }
    }

    pub(super) fn check(&self) -> Result<(), Invalid> {
        let files = self.files();
        let loaded = files.server().and_then(|_| files.client(&self.server_authorities));
        loaded.map(drop).or_else(|bad| require(false, &format!("tls.{}", bad.key), bad.to_string()))
    }
}
