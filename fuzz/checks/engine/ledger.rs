//! What the engine has begun and must end.

use std::collections::BTreeMap;

use crate::call::Cause;
use crate::engine::{Output, Report, Trouble};
use crate::media::{Command, StreamId};

#[derive(Default)]
pub struct Ledger {
    legs: usize,
    pub streams: Vec<StreamId>,
    pub stored: BTreeMap<u64, Vec<u8>>,
}

impl Ledger {
    pub fn enter(&mut self, output: Output) {
        match output {
            Output::Report(Report::LegStarted(_)) => self.legs += 1,
            Output::Report(Report::LegEnded(record)) => {
                assert_ne!(record.ended_by, Cause::Fault, "a leg never ended");
                self.legs = self.legs.checked_sub(1).expect("a leg ended twice");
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
    pub fn restart(&mut self) -> Vec<Vec<u8>> {
        (self.legs, self.streams) = Default::default();
        self.stored.values().cloned().collect()
    }

    pub fn assert_settled(&self) {
        assert_eq!(self.legs, 0, "a leg has no record");
        assert_eq!(self.streams, [], "a stream is left open");
        assert!(self.stored.is_empty(), "a request is left in the store");
    }
}
