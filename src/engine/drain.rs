//! The end of a server: first no new calls, then none at all.

use std::time::Duration;

use super::Engine;
use super::session::Stimulus;
use crate::sip::{Moment, Owner};

/// 10,000 calls a second. All at once, their BYEs and records would overflow every buffer.
const BATCH: usize = 200;
const PACE: Duration = Duration::from_millis(20);

#[derive(Debug, Default)]
pub(super) enum Drain {
    #[default]
    NotBegun,
    Waiting,
    Ending {
        left: Vec<Owner>,
        next: Moment,
    },
}

impl Drain {
    pub fn has_begun(&self) -> bool {
        !matches!(self, Self::NotBegun)
    }

    pub fn is_ending_calls(&self) -> bool {
        matches!(self, Self::Ending { .. })
    }

    pub fn deadline(&self) -> Moment {
        match self {
            Self::Ending { left, next } if !left.is_empty() => *next,
            _ => Moment::NEVER,
        }
    }
}

impl Engine {
    /// A recall during a drain would lead to a call that is refused. So the completion queues
    /// stand still, as they do while the server is away.
    pub(super) fn desk_deadline(&self) -> Moment {
        if self.drain.has_begun() { Moment::NEVER } else { self.desk.deadline() }
    }

    pub(super) fn end_calls(&mut self) {
        let left = self.sessions.keys().copied().collect();
        self.drain = Drain::Ending { left, next: self.sip.now() };
        self.expire_drain();
    }

    pub(super) fn expire_drain(&mut self) {
        if let Drain::Ending { left, next } = &mut self.drain
            && *next <= self.sip.now()
        {
            *next = self.sip.now() + PACE;
            for owner in left.split_off(left.len().saturating_sub(BATCH)) {
                self.stimulate(owner, Stimulus::Shutdown);
            }
        }
    }
}
