//! What happened to a call: the recent calls, live traces and HEP export. See docs/tracing.md.
//!
//! A shard only copies bytes. Whoever asks does the parsing, sorting and searching.

mod conceal;
mod entry;
mod gist;
mod hep;
mod live;
pub mod pcap;
pub mod recent;
mod recorder;
mod ring;
mod sh;
mod step;
#[cfg(test)]
mod tests;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use prometheus::Registry;
use serde::Deserialize;

use crate::engine;
use crate::numbering::Plan;
#[cfg(any(test, fuzzing))]
pub use live::traced;
pub use live::{MAX_WATCHES, Watching};
pub use recorder::Recorder;
use ring::Ring;
pub use step::{Kind, Step};

/// With an HSS, this part of the memory is for Sh.
const SH_DIVISOR: usize = 8;

/// The `[trace]` table. config/mmtel.toml explains each key.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub recent_bytes: usize,
    pub hep: Option<SocketAddr>,
    pub hep_id: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self { recent_bytes: 32_000_000, hep: None, hep_id: 0 }
    }
}

impl Settings {
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        if !matches!(self.recent_bytes, 0 | 1_000_000..=4_000_000_000) {
            Err(("trace.recent_bytes", "must be 0, or from 1000000 to 4000000000"))
        } else if self.hep.is_some_and(|it| it.port() == 0 || it.ip().is_unspecified()) {
            Err(("trace.hep", "must be the address and port of a collector"))
        } else {
            Ok(())
        }
    }
}

/// One shard's part of the recent calls. Messages are many, and must not push out the calls.
struct Rings {
    calls: Ring,
    messages: Ring,
}

pub struct Tracer {
    /// By shard. Empty if no recent calls are kept.
    rings: Vec<Rings>,
    sh: Option<sh::Kept>,
    watches: live::Watches,
    hep: Option<hep::Export>,
    plan: Plan,
    /// The address of each SIP listener.
    local: Vec<SocketAddr>,
}

impl Tracer {
    pub fn new(
        settings: &Settings,
        (shards, has_hss): (usize, bool),
        engine: &engine::Settings,
        registry: &Registry,
    ) -> io::Result<Arc<Self>> {
        let is_on = settings.recent_bytes > 0;
        let for_sh = if has_hss { settings.recent_bytes / SH_DIVISOR } else { 0 };
        let ring = || Ring::new((settings.recent_bytes - for_sh) / shards / 2);
        let rings =
            (0..shards).filter(|_| is_on).map(|_| Rings { calls: ring(), messages: ring() });
        let hep = settings.hep.map(|to| hep::Export::new(to, settings.hep_id, registry));
        Ok(Arc::new(Self {
            rings: rings.collect(),
            sh: (for_sh > 0).then(|| sh::Kept::new(for_sh)),
            watches: live::Watches::default(),
            hep: hep.transpose()?,
            plan: engine.plan.clone(),
            local: engine.sip.listeners.iter().map(|listener| listener.bound).collect(),
        }))
    }
}
