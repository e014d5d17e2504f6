//! What a shard remembers for [admission](super::overload): its backlog of new requests, how fast
//! that moves, and what became of recent ones.

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use foldhash::fast::FixedState;

use super::interface::Arrival;
use crate::sip::{Message, Moment, ServerId};

const MAX_HELD_BYTES: usize = 16 << 20;
/// Under overload the backlog has room for this part of `max_delay` in work, or so many requests.
const ROOM_DIVISOR: usize = 4;
const MIN_ROOM: usize = 16;
/// A transaction is remembered for at least this long, or until so many more have followed.
const MEMORY: Duration = Duration::from_secs(2);
const MAX_REMEMBERED: usize = 1 << 18;

#[derive(Debug, Default)]
pub(super) struct Gate {
    held: VecDeque<(ServerId, Arrival)>,
    held_bytes: usize,
    /// For how long something has been held without a break, as of `counted`.
    standing: Duration,
    counted: Moment,
    /// How many were admitted in this span of `max_delay` and in the last, and when this one ends.
    admitted: [usize; 2],
    span_ends: Moment,
    pub refused: Recent,
    pub handed_over: Recent,
}

impl Gate {
    pub fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    pub fn oldest(&self) -> Option<Moment> {
        self.held.front().map(|(_, arrival)| arrival.arrived)
    }

    pub fn messages(&self) -> impl Iterator<Item = &Message> + Clone {
        self.held.iter().map(|(_, arrival)| &arrival.message)
    }

    pub fn place_of(&self, id: ServerId) -> Option<usize> {
        self.held.iter().position(|(held, _)| *held == id)
    }

    pub fn is_overfull(&self) -> bool {
        self.held_bytes > MAX_HELD_BYTES
    }

    /// Whether there is overload, and enough is held to fill any time that comes free.
    pub fn is_saturated(&self, max_delay: Duration) -> bool {
        let room = (self.admitted[0].max(self.admitted[1]) / ROOM_DIVISOR).max(MIN_ROOM);
        self.standing >= max_delay && self.held.len() >= room
    }

    pub fn hold(&mut self, id: ServerId, arrival: Arrival, now: Moment, max_delay: Duration) {
        if self.held.is_empty() {
            // A backlog that has run empty between two refusals has not ended the overload.
            if self.refused.latest + max_delay <= now {
                self.standing = Duration::ZERO;
            }
            self.counted = now;
        }
        self.held_bytes += arrival.message.bytes().len();
        self.held.push_back((id, arrival));
    }

    pub fn take(&mut self, place: usize) -> Option<(ServerId, Arrival)> {
        let (id, arrival) = self.held.remove(place)?;
        self.held_bytes -= arrival.message.bytes().len();
        Some((id, arrival))
    }

    /// A backlog that lasts is overload. One pause, however long, counts for little: a process
    /// that was merely not scheduled catches up.
    pub fn is_overloaded(&mut self, now: Moment, max_delay: Duration) -> bool {
        self.standing += (now - self.counted).min(max_delay / 4);
        self.counted = now;
        self.standing >= max_delay
    }

    pub fn note_admitted(&mut self, now: Moment, max_delay: Duration) {
        if self.span_ends <= now {
            let last = if now < self.span_ends + max_delay { self.admitted[0] } else { 0 };
            (self.admitted, self.span_ends) = ([0, last], now + max_delay);
        }
        self.admitted[0] += 1;
    }
}

/// The transactions of the last few seconds, without a timer for each.
#[derive(Debug, Default)]
pub(super) struct Recent {
    /// The latest, those before them, and when the first take the place of the second.
    sets: [HashSet<ServerId, FixedState>; 2],
    next_shift: Moment,
    latest: Moment,
}

impl Recent {
    pub fn is_stale(&self, now: Moment) -> bool {
        self.sets[0].is_empty() || self.latest + MEMORY <= now
    }

    pub fn contains(&self, id: ServerId, now: Moment) -> bool {
        !self.is_stale(now) && self.sets.iter().any(|set| set.contains(&id))
    }

    pub fn insert(&mut self, id: ServerId, now: Moment) {
        if self.is_stale(now) {
            self.sets = Default::default();
        }
        if self.next_shift <= now || self.sets[0].len() == MAX_REMEMBERED {
            self.sets.swap(0, 1);
            self.sets[0].clear();
            self.next_shift = now + MEMORY;
        }
        self.sets[0].insert(id);
        self.latest = now;
    }
}
