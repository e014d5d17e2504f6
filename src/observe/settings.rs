//! The `[log]` and `[records]` tables. config/mmtel.toml explains each key.

use std::path::PathBuf;

use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub level: LogLevel,
    pub format: LogFormat,
    pub mask_numbers: bool,
}

impl Default for Log {
    fn default() -> Self {
        Self { level: LogLevel::Info, format: LogFormat::Text, mask_numbers: true }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

impl From<LogLevel> for tracing::Level {
    fn from(level: LogLevel) -> Self {
        match level {
            LogLevel::Error => Self::ERROR,
            LogLevel::Warn => Self::WARN,
            LogLevel::Info => Self::INFO,
            LogLevel::Debug => Self::DEBUG,
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Records {
    pub enabled: bool,
    /// None means `records` in the store's folder.
    pub path: Option<PathBuf>,
    pub max_file_bytes: u64,
    pub keep_files: usize,
}

impl Default for Records {
    fn default() -> Self {
        Self { enabled: true, path: None, max_file_bytes: 100_000_000, keep_files: 10 }
    }
}

impl Records {
    /// The first key that is out of bounds, and why.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        if !(1000..=1 << 40).contains(&self.max_file_bytes) {
            Err(("records.max_file_bytes", "must be from 1000 to 1099511627776"))
        } else if !(1..=100_000).contains(&self.keep_files) {
            Err(("records.keep_files", "must be from 1 to 100000"))
        } else {
            Ok(())
        }
    }
}
