//! How far a shard is behind with its sockets, and whether any other is.
//!
//! One shard may read for all, as when the S-CSCF has one address. If the others went on admitting
//! calls because their own sockets are empty, they would bury it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use crate::sip::Moment;

/// A shard that has been behind for longer stops the others from admitting calls.
const LAG: Duration = Duration::from_millis(10);

pub struct Backlog {
    /// The start of the last turn that left no source with more to read.
    pub emptied: Moment,
    /// The same, but later by the time that the shard has slept since.
    pub unread_since: Moment,
    /// Whether a turn has passed since.
    pub behind: bool,
    lagging: bool,
    /// How many shards are.
    laggards: Arc<AtomicUsize>,
}

impl Backlog {
    pub fn new(laggards: Arc<AtomicUsize>) -> Self {
        Self {
            emptied: Moment::ORIGIN,
            unread_since: Moment::ORIGIN,
            behind: false,
            lagging: false,
            laggards,
        }
    }

    pub fn polled(&mut self, took: Duration) {
        if !self.behind {
            self.unread_since = self.unread_since + took;
        }
    }

    /// Notes how the turn that began at `start` has left the sources.
    pub fn note(&mut self, start: Moment, behind: bool) {
        self.behind = behind;
        if !behind {
            (self.emptied, self.unread_since) = (start, start);
        }
        let lagging = start - self.unread_since > LAG;
        match (std::mem::replace(&mut self.lagging, lagging), lagging) {
            (false, true) => _ = self.laggards.fetch_add(1, Ordering::Relaxed),
            (true, false) => _ = self.laggards.fetch_sub(1, Ordering::Relaxed),
            _ => {}
        }
    }

    pub fn has_time_to_spare(&self) -> bool {
        !self.behind && self.laggards.load(Ordering::Relaxed) == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shard_that_stays_behind_leaves_the_others_no_time_to_spare() {
        let laggards = Arc::<AtomicUsize>::default();
        let [mut reader, other] = [laggards.clone(), laggards].map(Backlog::new);
        let spare = [(1, true), (11, true), (12, true), (13, false)].map(|(millis, behind)| {
            reader.note(Moment::ORIGIN + Duration::from_millis(millis), behind);
            (reader.has_time_to_spare(), other.has_time_to_spare())
        });
        assert_eq!(spare, [(false, true), (false, false), (false, false), (true, true)]);
    }
}
