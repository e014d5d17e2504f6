//! Checkpoints: each established call as bytes, from which another process can go on with it.
//!
//! A call only notes that it has changed. The bytes are written in batches, on a timer.

mod batch;
mod format;
mod restore;

use std::collections::HashSet;
use std::fmt;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::Duration;

use foldhash::fast::FixedState;
use jiff::Timestamp;

use super::session::Session;
use super::{Engine, Output};
use crate::sip::warm::warm;
use crate::sip::{Moment, Owner};
pub use batch::{Batch, entries};
pub use format::shard_of;
pub(super) use restore::Resumption;

/// How long a change waits for its batch. It is most of what a crash can lose.
pub const GATHERING: Duration = Duration::from_millis(100);
/// Calls that have not changed are saved this many at a time, to hold no other work up.
const SWEEP: usize = 256;
const SWEEP_PACE: Duration = Duration::from_millis(20);
/// Calls that are fetched from memory together.
const WARMED: usize = 8;

#[derive(Debug)]
pub enum Order {
    /// Go on with these calls. Each value is for the shard that [`shard_of`] names.
    Restore { values: Vec<(Owner, Vec<u8>)>, recorded: Arc<Recorded> },
    /// Save these calls anew. The last batch [completes](Batch::completes) this number.
    SaveAll { among: Among, number: u64 },
    /// Give out what has changed now, in a batch that completes this number.
    Flush { number: u64 },
    /// Drop these calls without a word or a record, since another node has them.
    Forget(Among),
}

/// Chooses calls.
#[derive(Clone)]
pub struct Among(Arc<dyn Fn(Owner) -> bool + Send + Sync>);

impl Among {
    pub fn new(chosen: impl Fn(Owner) -> bool + Send + Sync + 'static) -> Self {
        Self(Arc::new(chosen))
    }

    pub fn all() -> Self {
        Self::new(|_| true)
    }
}

impl fmt::Debug for Among {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Among(..)")
    }
}

/// Legs whose record has been written, though a checkpoint may still have them.
#[derive(Debug, Default)]
pub struct Recorded(HashSet<(u64, u8, Timestamp)>);

impl Recorded {
    pub fn add(&mut self, call_id: &str, leg: u8, started: Timestamp) {
        self.0.insert(Self::key(call_id, leg, started));
    }

    pub(super) fn has(&self, call_id: &str, leg: u8, started: Timestamp) -> bool {
        self.0.contains(&Self::key(call_id, leg, started))
    }

    fn key(call_id: &str, leg: u8, started: Timestamp) -> (u64, u8, Timestamp) {
        (FixedState::default().hash_one(call_id), leg, started)
    }
}

/// How a call stands with its checkpoint.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Standing {
    is_given_out: bool,
    is_due: bool,
}

#[derive(Debug)]
pub(super) struct Checkpoints {
    changed: Vec<Owner>,
    ended: Vec<Owner>,
    /// The calls that have yet to be saved anew, and the orders that this will complete.
    sweep: Vec<Owner>,
    sweep_numbers: Vec<u64>,
    next: Moment,
    /// Of the last batch, as a guess for the next.
    batch_bytes: usize,
    restored: restore::Restored,
}

impl Default for Checkpoints {
    fn default() -> Self {
        let (changed, ended, sweep, sweep_numbers, restored) = Default::default();
        Self { changed, ended, sweep, sweep_numbers, next: Moment::NEVER, batch_bytes: 0, restored }
    }
}

impl Checkpoints {
    pub fn deadline(&self) -> Moment {
        self.next.min(self.restored.deadline())
    }

    /// Sees each session after each of its inputs.
    pub fn note(&mut self, owner: Owner, session: &mut Session, is_over: bool, now: Moment) {
        let is_wanted = !is_over && session.can_be_saved();
        let Some(standing) = session.standing() else { return };
        match (is_wanted, *standing) {
            (true, Standing { is_due: false, .. }) => {
                standing.is_due = true;
                self.changed.push(owner);
            }
            (false, Standing { is_given_out: true, .. }) => {
                standing.is_given_out = false;
                self.ended.push(owner);
            }
            _ => return,
        }
        self.next = self.next.min(now + GATHERING);
    }
}

impl Engine {
    pub(super) fn obey(&mut self, order: Order) {
        match order {
            Order::Restore { values, recorded } => {
                values.into_iter().for_each(|(owner, value)| self.restore(owner, value, &recorded));
                self.checkpoints.next = self.checkpoints.next.min(self.sip.now() + SWEEP_PACE);
            }
            Order::SaveAll { among: Among(chosen), number } => {
                let Checkpoints { sweep, sweep_numbers, next, restored, .. } =
                    &mut self.checkpoints;
                let owners = self.sessions.keys().chain(restored.unreadable.keys());
                sweep.extend(owners.filter(|owner| chosen(**owner)));
                sweep.sort_unstable();
                sweep.dedup();
                sweep_numbers.push(number);
                *next = self.sip.now();
            }
            Order::Flush { number } => self.give_out(Vec::new(), Some(number)),
            Order::Forget(Among(chosen)) => {
                let lost: Vec<_> = self.sessions.keys().copied().filter(|it| chosen(*it)).collect();
                self.sip.forget(&lost.iter().copied().collect());
                lost.into_iter().for_each(|owner| self.forget(owner));
                self.checkpoints.ended.retain(|owner| !chosen(*owner));
                self.checkpoints.restored.unreadable.retain(|owner, _| !chosen(*owner));
            }
        }
    }

    pub(super) fn expire_checkpoints(&mut self) {
        self.find_profiles();
        let Checkpoints { sweep, sweep_numbers, next, .. } = &mut self.checkpoints;
        if *next > self.sip.now() {
            return;
        }
        let swept = sweep.split_off(sweep.len().saturating_sub(SWEEP));
        let mut completed = None;
        if sweep.is_empty() {
            *sweep = Vec::new();
            completed = (!sweep_numbers.is_empty()).then(|| sweep_numbers.remove(0));
        }
        let goes_on = !sweep.is_empty() || !sweep_numbers.is_empty();
        *next = if goes_on { self.sip.now() + SWEEP_PACE } else { Moment::NEVER };
        self.give_out(swept, completed);
    }

    fn give_out(&mut self, swept: Vec<Owner>, completes: Option<u64>) {
        let (now, listeners) = (self.now(), &self.settings.sip.listeners);
        let Checkpoints { changed, ended, batch_bytes, restored, .. } = &mut self.checkpoints;
        let mut batch = Batch::new(*batch_bytes + *batch_bytes / 4, completes);
        ended.drain(..).for_each(|owner| batch.add(owner, |_| {}));
        changed.extend(swept);
        for (at, &owner) in changed.iter().enumerate() {
            if at % WARMED == 0 {
                let next: [_; WARMED] =
                    std::array::from_fn(|ahead| self.sessions.get(changed.get(at + ahead)?));
                warm(next.iter().flatten().map(|session| &***session));
            }
            if let Some(session) = self.sessions.get_mut(&owner) {
                let is_wanted = session.can_be_saved();
                let Some(standing) = session.standing() else { continue };
                *standing = Standing { is_given_out: is_wanted, is_due: false };
                if is_wanted {
                    batch.add(owner, |bytes| format::write(session, now, listeners, bytes));
                }
            } else if let Some(value) = restored.unreadable.get(&owner) {
                batch.add(owner, |bytes| bytes.extend(value));
            }
        }
        changed.clear();
        *batch_bytes = batch.bytes().len();
        if *batch_bytes > 0 || completes.is_some() {
            self.outputs.push(Output::Checkpoints(Box::new(batch)));
        }
    }
}
