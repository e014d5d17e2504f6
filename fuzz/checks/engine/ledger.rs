//! What the engine has begun and must end.

use std::collections::{BTreeMap, HashSet};

use crate::call::Cause;
use crate::engine::checkpoint::Recorded;
use crate::engine::{Output, Report, Trouble};
use crate::media::{Command, StreamId};
use crate::sip::Owner;

#[derive(Default)]
pub struct Ledger {
    legs: usize,
    /// The legs that have a record, each with its start.
    recorded: HashSet<(String, u8, jiff::Timestamp)>,
    /// Legs that started before this belong to an earlier process.
    restarted: jiff::Timestamp,
    pub checkpoints: BTreeMap<Owner, Vec<u8>>,
    pub streams: Vec<StreamId>,
    pub stored: BTreeMap<u64, Vec<u8>>,
}

impl Ledger {
    pub fn enter(&mut self, output: Output) {
        match output {
            Output::Report(Report::LegStarted(_)) => self.legs += 1,
            Output::Report(Report::LegEnded(record)) => {
                assert_ne!(record.ended_by, Cause::Fault, "a leg never ended");
                let is_new = self.recorded.insert((record.call_id, record.leg, record.started));
                if record.started < self.restarted {
                    assert!(is_new, "a restored leg has two records");
                } else {
                    self.legs = self.legs.checked_sub(1).expect("a leg ended twice");
                }
            }
            Output::Checkpoints(batch) => {
                for (owner, value) in batch.iter() {
                    match value {
                        Some(value) => self.checkpoints.insert(owner, value.into()),
                        None => self.checkpoints.remove(&owner),
                    };
                }
            }
            Output::Report(Report::Trouble { kind, cause, .. }) => {
                assert!(!matches!(kind, Trouble::Panic | Trouble::Restore), "{cause}")
            }
            Output::Media(command) => {
                self.streams.retain(|id| *id != command.id());
                if !matches!(command, Command::Close { .. }) {
                    self.streams.push(command.id());
                }
            }
            Output::Save { id, value: Some(value) } => _ = self.stored.insert(id, value),
            Output::Save { id, value: None } => _ = self.stored.remove(&id),
            _ => {}
        }
    }

    /// Forgets all but what is stored, and returns that.
    pub fn restart(&mut self, now: jiff::Timestamp) -> Vec<Vec<u8>> {
        self.restarted = now;
        (self.legs, self.streams) = Default::default();
        self.stored.values().cloned().collect()
    }

    pub fn recorded(&self) -> Recorded {
        let mut recorded = Recorded::default();
        self.recorded
            .iter()
            .for_each(|(call_id, leg, started)| recorded.add(call_id, *leg, *started));
        recorded
    }

    pub fn assert_settled(&self) {
        assert!(self.checkpoints.is_empty(), "a call is left in the journal");
        assert_eq!(self.legs, 0, "a leg has no record");
        assert_eq!(self.streams, [], "a stream is left open");
        assert!(self.stored.is_empty(), "a request is left in the store");
    }
}
