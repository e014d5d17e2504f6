//! The end of a server: first no new calls, then none but those that the next start takes up.

use std::collections::HashSet;
use std::time::Duration;

use super::Engine;
use super::session::{Session, Stimulus};
use crate::sip::{Moment, Owner};

/// 10,000 calls a second. All at once, their BYEs and records would overflow every buffer.
const BATCH: usize = 200;
const PACE: Duration = Duration::from_millis(20);

#[derive(Debug, Default)]
pub(super) enum Drain {
    #[default]
    NotBegun,
    Waiting {
        /// In a cluster, which need not wait for the other calls.
        unsettled: Option<HashSet<Owner>>,
    },
    Ending {
        left: Vec<Owner>,
        next: Moment,
        /// If calls are kept: those that are not, and those with something under way.
        unsettled: Option<HashSet<Owner>>,
    },
}

impl Drain {
    pub fn has_begun(&self) -> bool {
        !matches!(self, Self::NotBegun)
    }

    pub fn is_ending_calls(&self) -> bool {
        matches!(self, Self::Ending { .. })
    }

    pub fn unsettled(&self) -> Option<usize> {
        if let Self::Waiting { unsettled } | Self::Ending { unsettled, .. } = self {
            Some(unsettled.as_ref()?.len())
        } else {
            None
        }
    }

    /// Sees each session after each of its inputs, as `None` if it is over.
    #[inline]
    pub fn note(&mut self, owner: Owner, session: Option<&Session>) {
        if let Self::Waiting { unsettled: Some(unsettled) }
        | Self::Ending { unsettled: Some(unsettled), .. } = self
        {
            match session.is_some_and(is_unsettled) {
                true => unsettled.insert(owner),
                false => unsettled.remove(&owner),
            };
        }
    }

    pub fn deadline(&self) -> Moment {
        match self {
            Self::Ending { left, next, .. } if !left.is_empty() => *next,
            _ => Moment::NEVER,
        }
    }
}

fn outlives(session: &Session) -> bool {
    session.can_be_saved() && !session.services().is_in_conference()
}

fn is_unsettled(session: &Session) -> bool {
    session.call().is_some_and(|call| !call.is_at_rest() || !outlives(session))
}

impl Engine {
    /// A recall during a drain would lead to a call that is refused. So the completion queues
    /// stand still, as they do while the server is away.
    pub(super) fn desk_deadline(&self) -> Moment {
        let stands_still = self.drain.has_begun() || self.desk.paused;
        if stands_still { Moment::NEVER } else { self.desk.deadline() }
    }

    pub(super) fn begin_drain(&mut self) {
        let unsettled = (self.cluster.is_some() && self.settings.calls.checkpoints).then(|| {
            self.sessions
                .iter()
                .filter(|(_, it)| is_unsettled(it))
                .map(|(owner, _)| *owner)
                .collect()
        });
        self.drain = Drain::Waiting { unsettled };
    }

    pub(super) fn end_calls(&mut self, keep: bool) {
        let keep = keep && self.settings.calls.checkpoints;
        let concerned = self.sessions.iter().filter(|(_, session)| !keep || is_unsettled(session));
        let left: Vec<_> = concerned.map(|(owner, _)| *owner).collect();
        let unsettled = keep.then(|| left.iter().copied().collect());
        self.drain = Drain::Ending { left, next: self.sip.now(), unsettled };
        self.expire_drain();
    }

    pub(super) fn expire_drain(&mut self) {
        if let Drain::Ending { left, next, unsettled } = &mut self.drain
            && *next <= self.sip.now()
        {
            *next = self.sip.now() + PACE;
            let keep = unsettled.is_some();
            for owner in left.split_off(left.len().saturating_sub(BATCH)) {
                if !keep || !self.sessions.get(&owner).is_some_and(|session| outlives(session)) {
                    self.stimulate(owner, Stimulus::Shutdown);
                }
            }
        }
    }
}
