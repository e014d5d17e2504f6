//! The `[calls]` table.

use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The session interval that we ask for (RFC 4028); 0 asks for none. Raising it saves
    /// refreshes, and lets a call whose phone has vanished stay longer.
    #[serde(with = "humantime_serde")]
    pub session_expires: Duration,
    /// A shorter interval gets 422. Raising it costs such callers a second INVITE.
    #[serde(with = "humantime_serde")]
    pub min_session_expires: Duration,
    /// An INVITE with no final response after this long is cancelled. Keep it above the longest
    /// no-reply timer.
    #[serde(with = "humantime_serde")]
    pub ring_limit: Duration,
    /// Every call is ended this long after it was answered, so that none can leak.
    #[serde(with = "humantime_serde")]
    pub length_limit: Duration,
    /// Whether established calls are saved, to go on after a restart.
    pub checkpoints: bool,
    pub at_stop: AtStop,
}

/// What becomes of the saved calls that a drain has not seen the end of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum AtStop {
    Keep,
    End,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            session_expires: Duration::from_secs(1800),
            min_session_expires: Duration::from_secs(90),
            ring_limit: Duration::from_secs(240),
            length_limit: Duration::from_secs(12 * 3600),
            checkpoints: true,
            at_stop: AtStop::Keep,
        }
    }
}

impl Settings {
    /// The first key that is out of bounds, and why.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let day = Duration::from_secs(24 * 3600);
        if !(Duration::from_secs(90)..=day).contains(&self.min_session_expires) {
            Err(("calls.min_session_expires", "must be from 90s to 24h"))
        } else if !self.session_expires.is_zero()
            && !(self.min_session_expires..=day).contains(&self.session_expires)
        {
            Err(("calls.session_expires", "must be 0s, or from calls.min_session_expires to 24h"))
        } else if !(Duration::from_secs(1)..=day).contains(&self.ring_limit) {
            Err(("calls.ring_limit", "must be from 1s to 24h"))
        } else if !(Duration::from_secs(1)..=30 * day).contains(&self.length_limit) {
            Err(("calls.length_limit", "must be from 1s to 30days"))
        } else {
            Ok(())
        }
    }
}
