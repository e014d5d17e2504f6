//! The `[malicious_identification]` table. `config/mmtel.toml` explains each key.

use std::time::Duration;

use serde::Deserialize;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub unanswered: bool,
    /// T_O-ID; 0 never asks.
    #[serde(with = "humantime_serde")]
    pub identity_timer: Duration,
    /// T_MCID-BYE; 0 holds nothing.
    #[serde(with = "humantime_serde")]
    pub bye_timer: Duration,
    #[serde(with = "humantime_serde")]
    pub last_call_lifetime: Duration,
    pub max_records: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            unanswered: true,
            identity_timer: Duration::from_secs(4),
            bye_timer: Duration::ZERO,
            last_call_lifetime: Duration::from_secs(3600),
            max_records: 100_000,
        }
    }
}

impl Settings {
    /// The first key that is out of bounds, and why.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        if !self.identity_timer.is_zero() && !(4..=15).contains(&self.identity_timer.as_secs()) {
            Err(("malicious_identification.identity_timer", "must be 0s, or from 4s to 15s"))
        } else if self.bye_timer > Duration::from_secs(120) {
            Err(("malicious_identification.bye_timer", "must be at most 120s"))
        } else if self.last_call_lifetime > Duration::from_secs(24 * 3600) {
            Err(("malicious_identification.last_call_lifetime", "must be at most 24h"))
        } else if !(1..=10_000_000).contains(&self.max_records) {
            Err(("malicious_identification.max_records", "must be from 1 to 10,000,000"))
        } else {
            Ok(())
        }
    }
}
