//! Requests as they are stored, to survive a restart.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::agent::{self, Request};
use super::monitor::{self, Entry};
use super::recall::Delivered;
use super::{Desk, Effect, Io, User};
use crate::numbering::Identity;
use crate::sip::Moment;

/// Raise it with any change to what is serialised, and convert older values in [`Desk::restore`].
const VERSION: u32 = 1;
/// More requests than can have been sent in a dialog since it was last stored.
const UNSAVED_REQUESTS: u32 = 100;
/// For the rest of a queue B to be restored, since one of them may have a recall under way.
const SETTLING: Duration = Duration::from_secs(2);
/// If the calls were lost, every callee seems free at once. This is the time between two of them,
/// and between two refreshes.
const SPACING: Duration = Duration::from_millis(10);
/// How often a callee is tried again who may still be in a call from before the restart.
const SECOND_TRIES: u8 = 3;

#[derive(Deserialize, Serialize)]
struct Saved<A, B> {
    version: u32,
    user: Identity,
    /// One time on both clocks. The moments within count from the start of the server that wrote them.
    at: (Moment, Timestamp),
    caller: Option<A>,
    callee: Option<B>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    recall: Option<Delivered>,
}

#[derive(Debug)]
pub enum RestoreError {
    Newer,
    Damaged,
}

impl From<serde_json::Error> for RestoreError {
    fn from(_: serde_json::Error) -> Self {
        Self::Damaged
    }
}

impl User {
    /// Stores each request that has changed, once it is established.
    pub(super) fn save(&mut self, io: &mut Io<'_>) {
        let mut store = |id, caller: Option<&Request>, callee: Option<&Entry>| {
            let saved = Saved {
                version: VERSION,
                user: self.identities[0].clone(),
                at: (io.sip.now(), io.wall),
                caller,
                callee,
                recall: caller.and_then(|request| match &request.state {
                    agent::State::Recalling(recall) => recall.delivered(),
                    _ => None,
                }),
            };
            io.effects.push(Effect::Save { id, value: serde_json::to_vec(&saved).ok() });
        };
        for request in self.requests.iter_mut().filter(|request| {
            request.changed && !matches!(request.state, agent::State::Requesting { .. })
        }) {
            store(request.id, Some(request), None);
            request.changed = false;
        }
        for entry in self.queue.entries.iter_mut().filter(|entry| entry.changed) {
            store(entry.id, None, Some(entry));
            entry.changed = false;
        }
    }
}

impl Desk {
    /// For a store that has lost what it had.
    pub fn save_all(&mut self, io: &mut Io<'_>) {
        for key in self.users.keys().cloned().collect::<Vec<_>>() {
            self.visit(io, &key, |user, _| {
                user.requests.iter_mut().for_each(|request| request.changed = true);
                user.queue.entries.iter_mut().for_each(|entry| entry.changed = true);
            });
        }
    }

    /// Takes back a stored request. A recall that was under way starts again, unless the phone has
    /// it and may yet act on it.
    pub fn restore(&mut self, io: &mut Io<'_>, value: &[u8]) -> Result<(), RestoreError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let Versioned { version } = serde_json::from_slice(value)?;
        if version != VERSION {
            return Err(RestoreError::Newer);
        }
        let Saved::<Request, Entry> { user, at: (then, wall), caller, callee, recall, .. } =
            serde_json::from_slice(value)?;
        let (now, away) =
            (io.sip.now(), io.wall.duration_since(wall).try_into().unwrap_or_default());
        let moved = |moment: Moment| {
            if moment == Moment::NEVER {
                moment
            } else {
                now + (moment - then).saturating_sub(away)
            }
        };
        let id = caller.as_ref().map(|request| request.id).or(callee.as_ref().map(|it| it.id));
        let turn = callee.as_ref().filter(|entry| entry.waits_for_idle()).map(|_| {
            self.doubted += 1;
            now + SPACING * self.doubted
        });
        // The NOTIFY that ended a request, or made it ready, may have been lost with the process.
        let waits =
            |it: &&Request| matches!(it.state, agent::State::Queued | agent::State::Suspended);
        let asks = caller.as_ref().filter(waits).map_or(Moment::NEVER, |_| {
            self.asking += 1;
            now + SETTLING + SPACING * self.asking
        });
        let key = self.enrol(io, &user);
        self.visit(io, &key, |user, io| {
            // Older entries may be yet to come.
            user.queue.yield_until(now + Duration::from_millis(1));
            if let Some(mut request) = caller {
                (request.expires, request.refresh) =
                    (moved(request.expires), moved(request.refresh).min(asks));
                request.dialog.iter_mut().for_each(|dialog| dialog.skip(UNSAVED_REQUESTS));
                request.busy_until = moved(request.busy_until);
                let recall = recall.map(|recall| recall.resumed(moved)).filter(|it| it.until > now);
                recall
                    .into_iter()
                    .for_each(|it| request.state = agent::State::Recalling(Box::new(it)));
                user.requests.push(request);
            }
            if let Some(mut entry) = callee {
                (entry.expires, entry.lapses) = (moved(entry.expires), moved(entry.lapses));
                entry.notified = [None; 3];
                entry.dialog.skip(UNSAVED_REQUESTS);
                match &mut entry.state {
                    monitor::State::Ready(until) => *until = now + io.settings.t9,
                    monitor::State::Suspended(until) => *until = moved(*until),
                    monitor::State::Queued => {}
                }
                turn.into_iter().for_each(|turn| user.queue.doubt_until(turn));
                entry.second_tries = SECOND_TRIES;
                user.queue.yield_until(now + SETTLING);
                user.queue.entries.push(entry);
                user.queue.entries.sort_by_key(|entry| entry.expires);
            }
        });
        // One that ran out while the server was away would otherwise stay stored for good.
        let over = id.filter(|id| !self.holders.contains_key(id));
        io.effects.extend(over.map(|id| Effect::Save { id, value: None }));
        Ok(())
    }
}
