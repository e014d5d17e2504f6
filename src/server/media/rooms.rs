//! Which streams are mixed with which, and when. All conferences share one beat.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::media::MIX_INTERVAL;

/// Beats that are later than this are left out, since no phone could use them.
const MAX_LATENESS: Duration = Duration::from_millis(200);

#[derive(Default)]
pub struct Rooms {
    ports: HashMap<u64, Vec<u16>>,
    beat: Option<Instant>,
}

impl Rooms {
    pub fn enter(&mut self, room: u64, port: u16, now: Instant) {
        self.ports.entry(room).or_default().push(port);
        self.beat.get_or_insert(now);
    }

    pub fn leave(&mut self, room: u64, port: u16) {
        let ports = self.ports.entry(room).or_default();
        ports.retain(|other| *other != port);
        if ports.is_empty() {
            self.ports.remove(&room);
        }
        self.beat.take_if(|_| self.ports.is_empty());
    }

    pub fn next_beat(&self) -> Option<Instant> {
        self.beat
    }

    /// Takes the next beat, if it has come.
    pub fn take_beat(&mut self, now: Instant) -> Option<Instant> {
        let due = self.beat.filter(|due| *due <= now)?;
        let beat = if now - due > MAX_LATENESS { now } else { due };
        self.beat = Some(beat + MIX_INTERVAL);
        Some(beat)
    }

    /// The ports of each conference.
    pub fn all(&self) -> impl Iterator<Item = &[u16]> {
        self.ports.values().map(Vec::as_slice)
    }
}
