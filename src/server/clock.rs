//! The time that all shards share.

use std::time::{Duration, Instant};

use crate::sip::Moment;

/// Timers run this often at most. A busy server ends thousands of transactions a second, and a
/// wake-up for each would cost more than the work; the shortest SIP timer is 500 ms.
const TICK: Duration = Duration::from_millis(20);
/// What is restored may name a moment before the start of this process.
const HEAD_START: Duration = Duration::from_secs(400 * 24 * 3600);

#[derive(Clone, Copy, Debug)]
pub struct Clock(Instant);

impl Clock {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    pub fn now(self) -> Moment {
        Moment::ORIGIN + HEAD_START + self.0.elapsed()
    }
}

/// The first tick that is not before the deadline.
pub fn tick_of(deadline: Moment) -> Moment {
    let tick = TICK.as_micros() as u64;
    let ticks = ((deadline - Moment::ORIGIN).as_micros() as u64).div_ceil(tick);
    Moment::ORIGIN + Duration::from_micros(ticks.saturating_mul(tick))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn close_deadlines_share_a_tick_and_none_is_early() {
        let at = |micros| Moment::ORIGIN + Duration::from_micros(micros);
        let ticks = [1, 19_999, 20_000, 20_001].map(|micros| tick_of(at(micros)));
        assert_eq!(ticks, [20_000, 20_000, 20_000, 40_000].map(at));
        assert_eq!(tick_of(Moment::NEVER), Moment::NEVER);
    }
}
