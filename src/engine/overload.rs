//! Which new requests are served when not all can be. docs/overload.md has the rules.
//!
//! All else is handled as it is read. A new request that has had to wait is held until the shard
//! has time to spare, so new calls get exactly the capacity that the admitted ones leave.

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use foldhash::fast::FixedState;
use serde::Deserialize;

use super::interface::Arrival;
use super::{Engine, Report, SessionCase};
use crate::labels::labels;
use crate::numbering::Location;
use crate::sip::{Headers, Message, Method, Moment, Name, Response, ServerId};

/// A request that has waited less finds a shard that keeps up.
const PROMPT: Duration = Duration::from_millis(1);
/// Admitted in one go, before the sockets are read again.
const BATCH: usize = 8;
const MAX_HELD_BYTES: usize = 16 << 20;
/// Under overload only the newest are served, and a short backlog stays in the processor's cache.
const MAX_HELD_OVERLOADED: usize = 128;
/// A repeat that crosses our refusal must not start a call that its sender has given up. So a
/// refusal is remembered for at least this long, or until so many more have followed.
const REFUSAL_MEMORY: Duration = Duration::from_secs(2);
const MAX_REFUSALS: usize = 1 << 18;

/// The `[overload]` table. config/mmtel.toml explains each key.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    #[serde(with = "humantime_serde")]
    pub max_delay: Duration,
    pub max_calls: usize,
    #[serde(with = "humantime_serde")]
    pub retry_after: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_delay: Duration::from_millis(200),
            max_calls: 500_000,
            retry_after: Duration::from_secs(1),
        }
    }
}

labels! {
    Refusal {
        Delay = "delay",
        Calls = "calls",
        Draining = "draining",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Rank {
    Ordinary,
    /// An emergency call, or one with Resource-Priority.
    Urgent,
    /// A later pass of something that was admitted.
    Admitted,
}

#[derive(Debug, Default)]
pub(super) struct Gate {
    held: VecDeque<(ServerId, Arrival)>,
    held_bytes: usize,
    /// For how long something has been held without a break, as of `counted`.
    standing: Duration,
    counted: Moment,
    /// The latest refusals, those before them, and when the first take the place of the second.
    refused: [HashSet<ServerId, FixedState>; 2],
    next_shift: Moment,
    refused_until: Moment,
}

impl Arrival {
    fn size(&self) -> usize {
        self.message.bytes().len() + self.whole.as_ref().map_or(0, |bytes| bytes.len())
    }
}

impl Gate {
    fn is_full(&self, max_delay: Duration) -> bool {
        self.held_bytes > MAX_HELD_BYTES
            || self.standing >= max_delay && self.held.len() > MAX_HELD_OVERLOADED
    }

    fn hold(&mut self, id: ServerId, arrival: Arrival, now: Moment) {
        if self.held.is_empty() {
            (self.standing, self.counted) = (Duration::ZERO, now);
        }
        self.held_bytes += arrival.size();
        self.held.push_back((id, arrival));
    }

    fn take(&mut self, place: usize) -> Option<(ServerId, Arrival)> {
        let (id, arrival) = self.held.remove(place)?;
        self.held_bytes -= arrival.size();
        Some((id, arrival))
    }

    /// A backlog that lasts is overload. One pause, however long, counts for little: a process
    /// that was merely not scheduled catches up.
    fn is_overloaded(&mut self, now: Moment, max_delay: Duration) -> bool {
        self.standing += (now - self.counted).min(max_delay / 4);
        self.counted = now;
        self.standing >= max_delay
    }

    fn has_refused(&self, id: ServerId, now: Moment) -> bool {
        now < self.refused_until && self.refused.iter().any(|set| set.contains(&id))
    }

    fn note_refused(&mut self, id: ServerId, now: Moment) {
        if self.refused_until <= now {
            self.refused = Default::default();
        }
        if self.next_shift <= now || self.refused[0].len() == MAX_REFUSALS {
            self.refused.swap(0, 1);
            self.refused[0].clear();
            self.next_shift = now + REFUSAL_MEMORY;
        }
        self.refused[0].insert(id);
        self.refused_until = now + REFUSAL_MEMORY;
    }
}

impl Engine {
    /// Whether [`Input::Turn`](super::Input::Turn) is needed.
    pub fn is_holding(&self) -> bool {
        !self.gate.held.is_empty()
    }

    /// Whether a request was refused just now, so that the next is not worth a whole parse yet.
    pub(super) fn is_refusing(&self) -> bool {
        self.sip.now() < self.gate.refused_until
    }

    /// Takes a message that belongs to this shard.
    pub(super) fn enter(&mut self, arrival: Arrival) {
        let (now, message) = (self.sip.now(), &arrival.message);
        let is_behind = self.is_holding() || now - arrival.arrived > PROMPT;
        let is_calm = !is_behind && !self.is_refusing();
        if !message.is_request()
            || !message.recipient_tag().is_empty()
            || is_calm && self.objection(Rank::Ordinary).is_none()
        {
            return self.let_in(arrival);
        }
        let id = self.sip.transaction_of(message);
        match message.method() {
            // A REGISTER that fails can cost the user their registration.
            Method::Ack | Method::Register => self.let_in(arrival),
            // A probe is to learn that we are leaving, but not to take us for dead when we are full.
            Method::Options if !self.drain.has_begun() => self.let_in(arrival),
            Method::Cancel => {
                if !self.sip.has_begun(id)
                    && let Some(place) = self.gate.held.iter().position(|(held, _)| *held == id)
                {
                    self.release(place, None);
                }
                self.let_in(arrival)
            }
            _ => match self.rank(message) {
                Rank::Ordinary if is_behind && !self.sip.has_begun(id) => {
                    self.gate.hold(id, arrival, now);
                    while self.gate.is_full(self.settings.overload.max_delay) {
                        self.release(0, Some(Refusal::Delay));
                    }
                }
                rank => self.decide(id, arrival, self.objection(rank)),
            },
        }
    }

    /// Refuses what has waited too long, and with time to spare admits a few of the rest.
    pub(super) fn turn(&mut self, spare: bool) {
        let (now, max_delay) = (self.sip.now(), self.settings.overload.max_delay);
        let overloaded = self.gate.is_overloaded(now, max_delay);
        let is_overdue = |(_, arrival): &(_, Arrival)| now - arrival.arrived > max_delay;
        while overloaded && self.gate.held.front().is_some_and(is_overdue) {
            self.release(0, Some(Refusal::Delay));
        }
        for _ in 0..if spare { BATCH.min(self.gate.held.len()) } else { 0 } {
            // When some must lose anyway, taking the newest spares the winners the wait.
            self.release(if overloaded { self.gate.held.len() - 1 } else { 0 }, None);
        }
    }

    fn release(&mut self, place: usize, objection: Option<Refusal>) {
        let Some((id, arrival)) = self.gate.take(place) else { return };
        self.report(Report::Held(self.sip.now() - arrival.arrived));
        self.decide(id, arrival, self.objection(Rank::Ordinary).or(objection));
        // The next decision has to count this call, and a CANCEL has to find it.
        self.dispatch();
    }

    fn decide(&mut self, id: ServerId, arrival: Arrival, objection: Option<Refusal>) {
        let now = self.sip.now();
        let repeated = self.gate.has_refused(id, now);
        if self.sip.has_begun(id) || objection.is_none() && !repeated {
            return self.let_in(arrival);
        }
        if let Some(refusal) = objection.filter(|_| !repeated) {
            self.gate.note_refused(id, now);
            self.report(Report::Refused(refusal));
        }
        let mut digits = itoa::Buffer::new();
        let seconds = digits.format(self.settings.overload.retry_after.as_secs());
        let refusal = Response::new(503).with(Name::RetryAfter, seconds);
        self.sip.shed(arrival.flow, id, &arrival.message, &refusal);
    }

    fn objection(&self, rank: Rank) -> Option<Refusal> {
        let share = self.settings.overload.max_calls.div_ceil(self.shard.count);
        let limit = if rank == Rank::Ordinary { share } else { 2 * share };
        if self.drain.is_ending_calls() || self.drain.has_begun() && rank != Rank::Admitted {
            Some(Refusal::Draining)
        } else {
            (self.sessions.len() >= limit).then_some(Refusal::Calls)
        }
    }

    fn rank(&self, request: &Message) -> Rank {
        // A caller could claim this for themselves; their own pass takes the claim out.
        let is_psap_callback = || {
            request.lists(Name::Priority, "psap-callback")
                && self.session_case(request) == SessionCase::Terminating
        };
        if self.sip.is_spiral(request) {
            Rank::Admitted
        } else if request.has(Name::ResourcePriority)
            || self.settings.plan.is_emergency(&request.uri(), Location::Home)
            || is_psap_callback()
        {
            Rank::Urgent
        } else {
            Rank::Ordinary
        }
    }
}
