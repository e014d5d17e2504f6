//! A limit on how often each of many parties may do something.

use std::hash::Hash;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use foldhash::HashMap;

const MINUTE: Duration = Duration::from_secs(60);

/// A minute's allowance may be spent at once, and comes back evenly.
pub struct Allowance<Party> {
    cost: Duration,
    /// When each party has its whole allowance again. Those that have it need no entry.
    restored: Mutex<HashMap<Party, Instant>>,
}

impl<Party: Clone + Eq + Hash> Allowance<Party> {
    pub fn per_minute(count: u16) -> Self {
        Self { cost: MINUTE / u32::from(count.max(1)), restored: Mutex::default() }
    }

    /// The error is how long to wait.
    pub fn spend(&self, party: &Party, now: Instant) -> Result<(), Duration> {
        let mut restored = self.restored.lock().expect("nothing panics under this lock");
        let next = restored.get(party).map_or(now, |then| now.max(*then)) + self.cost;
        if next > now + MINUTE {
            return Err(next - (now + MINUTE));
        }
        if restored.len() == restored.capacity() {
            restored.retain(|_, then| *then > now);
            // Room for as many again, or a full table would be swept for every newcomer.
            let kept = restored.len();
            restored.reserve(kept);
        }
        restored.insert(party.clone(), next);
        Ok(())
    }

    /// Takes back the last [`Self::spend`], for when only failures are to count.
    pub fn refund(&self, party: &Party) {
        let mut restored = self.restored.lock().expect("nothing panics under this lock");
        restored.entry(party.clone()).and_modify(|then| *then -= self.cost);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_allowed_and_then_one_for_each_share_of_a_minute() {
        let (allowance, start) = (Allowance::per_minute(3), Instant::now());
        let spend = |party, seconds| allowance.spend(&party, start + Duration::from_secs(seconds));
        assert_eq!([spend(1, 0), spend(1, 0), spend(1, 0)], [Ok(()); 3]);
        assert_eq!(spend(1, 5), Err(Duration::from_secs(15)));
        assert_eq!(spend(2, 5), Ok(()));
        assert_eq!([spend(1, 20), spend(1, 20)], [Ok(()), Err(Duration::from_secs(20))]);
    }

    #[test]
    fn idle_parties_are_forgotten() {
        let (allowance, start) = (Allowance::per_minute(60), Instant::now());
        for party in 0..10_000 {
            allowance.spend(&party, start + Duration::from_secs(party)).unwrap();
        }
        assert!(allowance.restored.lock().unwrap().len() < 10);
    }
}
