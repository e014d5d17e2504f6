//! What one node keeps across a restart in its journals: its calls and its registrations.

mod calls;
mod registrations;
mod scribe;

pub use calls::Calls;
use prometheus::{IntCounterVec, IntGaugeVec, Opts, Registry};
pub use registrations::Registrations;

use crate::registry::add;

/// Each has the label `journal`.
pub struct Metrics {
    entries: IntCounterVec,
    flawed: IntGaugeVec,
    failing: IntGaugeVec,
    bytes: IntGaugeVec,
}

impl Metrics {
    pub fn new(registry: &Registry) -> prometheus::Result<Self> {
        let named = |name: &str, help: &str| Opts::new(name, help).namespace("mmtel");
        let gauge = |name, help| add(registry, IntGaugeVec::new(named(name, help), &["journal"]));
        let entries = named("journal_entries_total", "Checkpoints and registrations to be saved");
        Ok(Self {
            entries: add(registry, IntCounterVec::new(entries, &["journal", "outcome"]))?,
            flawed: gauge(
                "journal_flawed_files",
                "Files that were damaged or unreadable at the start",
            )?,
            failing: gauge("journal_failing", "1 while a crash would lose more than it should")?,
            bytes: gauge("journal_bytes", "The size of the file that is being written")?,
        })
    }
}
