//! Lets messages gather while they come thick and fast, as a network card does with interrupts.
//!
//! Waking up, the system calls and refilling the processor's caches cost more than a message does,
//! and a batch pays for them once.

use std::time::Duration;

use crate::sip::Moment;

pub struct Pace {
    interval: Duration,
    /// When the shard was last ready for more.
    ready: Moment,
}

impl Pace {
    pub fn new(interval: Duration) -> Self {
        Self { interval, ready: Moment::ORIGIN }
    }

    /// How long to rest after a turn. One that followed a lull has none, nor has a long one.
    pub fn rest(&mut self, began: Moment, ended: Moment) -> Duration {
        let is_busy = began - self.ready < self.interval;
        self.ready = if is_busy { ended.max(began + self.interval) } else { ended };
        self.ready - ended
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rests(interval: u64, turns: &[(u64, u64)]) -> Vec<u128> {
        let at = |micros| Moment::ORIGIN + Duration::from_micros(micros);
        let mut pace = Pace::new(Duration::from_micros(interval));
        turns.iter().map(|&(began, ended)| pace.rest(at(began), at(ended)).as_micros()).collect()
    }

    #[test]
    fn only_short_turns_in_quick_succession_are_spaced_out() {
        let turns = [(1000, 1050), (1100, 1150), (1600, 1800), (2100, 2900), (4000, 4050)];
        assert_eq!(rests(500, &turns), [0, 450, 300, 0, 0]);
        assert_eq!(rests(0, &turns), [0; 5]);
    }
}
