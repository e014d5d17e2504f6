//! When a holder may act on an estate, and when another node may take it. There is no I/O here.
//!
//! No clock is compared with another. The holder counts up a beat in Redis, and trusts its lease
//! for a little less than a term from the moment that it asked. Another node takes the estate once
//! it has seen the same beat for a whole term of its own, with Redis answering all the while. So
//! after an outage every holder has a term's time to come back.

use std::time::Duration;

use crate::sip::Moment;

/// How far a lease has come. The fence counts its holders, and the beat their writes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp {
    pub fence: u64,
    pub beat: u64,
}

/// A lease as Redis has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lease {
    Held(Stamp, Duration),
    GivenUp(Stamp),
    /// The estate was empty, and is gone for good.
    Closed,
    /// It has never been, or Redis has lost it.
    Missing,
}

/// How often a lease is renewed, and looked at.
pub fn beat_interval(term: Duration) -> Duration {
    (term / 6).min(Duration::from_millis(500))
}

/// The holder's side.
#[derive(Debug)]
pub struct Tenure {
    term: Duration,
    valid_until: Moment,
    last_tick: Moment,
    /// For how long this process has run without a break, and without an answer from Redis.
    unanswered: Duration,
}

impl Tenure {
    /// `asked` is when the request that took the lease was sent.
    pub fn new(term: Duration, asked: Moment) -> Self {
        let mut tenure = Self { term, valid_until: asked, last_tick: asked, unanswered: term };
        tenure.renewed(asked);
        tenure
    }

    /// To be called at each [`beat_interval`], also while Redis is being waited for.
    pub fn tick(&mut self, now: Moment) {
        let gap = now - std::mem::replace(&mut self.last_tick, now);
        // After a pause, Redis has had no chance yet to say what became of the lease.
        self.unanswered = if gap > self.term / 2 { Duration::ZERO } else { self.unanswered + gap };
    }

    pub fn renewed(&mut self, asked: Moment) {
        // The margin is for clocks that run at different speeds, and for work that is under way.
        (self.valid_until, self.unanswered) = (asked + self.term * 9 / 10, Duration::ZERO);
    }

    fn is_cut_off(&self) -> bool {
        self.unanswered >= self.term / 2
    }

    /// Whether no other node can hold the estate, now or before the next tick.
    pub fn is_sure(&self) -> bool {
        !self.is_cut_off() && self.last_tick < self.valid_until
    }

    /// Until when the node may act at all. While Redis is away its calls go on without a lease.
    pub fn permit(&self) -> Moment {
        let cut_off = self.is_cut_off().then(|| self.last_tick + self.term / 2);
        self.valid_until.max(cut_off.unwrap_or_default())
    }
}

/// The side of a node that may take over.
#[derive(Debug, Default)]
pub struct Watch {
    /// What was seen last, since when, and when last.
    seen: Option<(Lease, Moment, Moment)>,
    /// The highest that it has had.
    fence: u64,
}

impl Watch {
    /// Takes the answer to a look. Returns the fence to take the estate with, if that is due.
    /// `own_term` stands in for that of a lease which is missing.
    pub fn saw(
        &mut self,
        lease: Lease,
        (asked, answered): (Moment, Moment),
        own_term: Duration,
    ) -> Option<u64> {
        let term = if let Lease::Held(_, term) = lease { term } else { own_term };
        // In a longer gap Redis may have been away, unnoticed here but not by the holder.
        let longest_gap = term.max(own_term) / 2;
        let since = match self.seen {
            Some((same, since, last)) if same == lease && answered - last <= longest_gap => since,
            _ => answered,
        };
        self.seen = Some((lease, since, answered));
        if let Lease::Held(stamp, _) | Lease::GivenUp(stamp) = lease {
            self.fence = self.fence.max(stamp.fence);
        }
        let is_due = match lease {
            Lease::GivenUp(_) => true,
            Lease::Closed => false,
            Lease::Held(..) | Lease::Missing => asked - since >= term,
        };
        is_due.then_some(self.fence + 1)
    }

    pub fn failed(&mut self) {
        self.seen = None;
    }

    /// Whether its holder has missed beats.
    pub fn is_silent(&self) -> bool {
        match self.seen {
            Some((Lease::Held(_, term), since, last)) => last - since >= term / 2,
            Some((Lease::GivenUp(_) | Lease::Closed, ..)) => true,
            Some((Lease::Missing, ..)) | None => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const TERM: Duration = Duration::from_secs(3);
    const STEP: Duration = Duration::from_millis(100);

    /// What is wrong during some steps.
    #[derive(Clone, Copy, Debug, PartialEq)]
    enum Fault {
        None,
        HolderPaused,
        WatcherPaused,
        RedisAway,
        /// Redis is there, but not for the holder.
        HolderCutOff,
    }

    /// A holder, another node and Redis.
    struct World {
        now: Moment,
        stamp: Stamp,
        tenure: Option<Tenure>,
        watch: Watch,
        next_beats: [Moment; 2],
        taken: Option<Moment>,
        /// The steps in which the holder ran, but without a permit.
        stalls: u32,
        acted_after_loss: bool,
        sure_after_loss: bool,
    }

    impl World {
        fn through(faults: &[(Fault, u32)]) -> Self {
            let mut world = Self {
                now: Moment::ORIGIN,
                stamp: Stamp::default(),
                tenure: Some(Tenure::new(TERM, Moment::ORIGIN)),
                watch: Watch::default(),
                next_beats: [Moment::ORIGIN, Moment::ORIGIN + 2 * STEP],
                taken: None,
                stalls: 0,
                acted_after_loss: false,
                sure_after_loss: false,
            };
            faults.iter().for_each(|(fault, steps)| (0..*steps).for_each(|_| world.step(*fault)));
            world
        }

        fn is_due(&mut self, node: usize) -> bool {
            let is_due = self.next_beats[node] <= self.now;
            if is_due {
                self.next_beats[node] = self.now + beat_interval(TERM);
            }
            is_due
        }

        fn step(&mut self, fault: Fault) {
            self.now = self.now + STEP;
            let now = self.now;
            if fault != Fault::WatcherPaused && self.taken.is_none() && self.is_due(1) {
                if fault == Fault::RedisAway {
                    self.watch.failed();
                } else if self.watch.saw(Lease::Held(self.stamp, TERM), (now, now), TERM).is_some()
                {
                    self.taken = Some(now);
                }
            }
            if fault == Fault::HolderPaused {
                return;
            }
            let is_due = self.is_due(0);
            let Some(tenure) = &mut self.tenure else { return };
            // The threads that handle calls may wake before the one that renews.
            let acts = now < tenure.permit();
            self.stalls += u32::from(!acts);
            self.acted_after_loss |= acts && self.taken.is_some();
            self.sure_after_loss |= acts && tenure.is_sure() && self.taken.is_some();
            if is_due {
                tenure.tick(now);
                match fault {
                    Fault::RedisAway | Fault::HolderCutOff => {}
                    _ if self.taken.is_some() => self.tenure = None,
                    _ => {
                        self.stamp.beat += 1;
                        tenure.renewed(now);
                    }
                }
            }
        }
    }

    #[test]
    fn a_dead_holder_is_followed_after_a_term_and_a_little() {
        let world = World::through(&[(Fault::None, 20), (Fault::HolderPaused, 100)]);
        let after = world.taken.unwrap() - (Moment::ORIGIN + 20 * STEP);
        assert!(after > TERM * 4 / 5 && after <= TERM + 2 * beat_interval(TERM), "{after:?}");
    }

    #[test]
    fn an_outage_of_redis_stops_no_call_and_costs_no_lease() {
        let away = [(Fault::None, 20), (Fault::RedisAway, 600)];
        assert!(!World::through(&away).tenure.unwrap().is_sure());

        // The holder is the last to find Redis again.
        let back = [(Fault::HolderCutOff, 20), (Fault::None, 100)];
        let world = World::through(&[away, back].concat());
        assert_eq!((world.taken, world.stalls), (None, 0));
        assert!(world.tenure.unwrap().is_sure());
    }

    #[test]
    fn a_holder_that_wakes_without_redis_waits_for_half_a_term_and_then_serves() {
        let world = World::through(&[(Fault::HolderPaused, 100), (Fault::RedisAway, 100)]);
        assert_eq!(STEP * (world.stalls - 1), TERM / 2);
    }

    #[test]
    fn a_lease_that_was_given_up_is_taken_at_once_and_a_lost_one_above_its_last_fence() {
        let (mut watch, stamp) = (Watch::default(), Stamp { fence: 7, beat: 1 });
        let mut saw = |lease, seconds| {
            let now = Moment::ORIGIN + Duration::from_secs(seconds);
            watch.saw(lease, (now, now), TERM)
        };
        assert_eq!(saw(Lease::GivenUp(stamp), 0), Some(8));
        assert_eq!([1, 2, 3, 4].map(|at| saw(Lease::Missing, at)), [None, None, None, Some(8)]);
        assert_eq!([5, 6, 7, 8].map(|at| saw(Lease::Closed, at)), [None; 4]);
    }

    fn faults(kinds: &'static [Fault]) -> impl Strategy<Value = Vec<(Fault, u32)>> {
        prop::collection::vec((prop::sample::select(kinds), 1..50_u32), 1..12)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(9), cases: 2000, ..ProptestConfig::default() })]

        #[test]
        fn a_paused_holder_never_acts_on_what_it_has_lost(
            faults in faults(&[Fault::None, Fault::HolderPaused, Fault::WatcherPaused]),
        ) {
            prop_assert!(!World::through(&faults).acted_after_loss);
        }

        #[test]
        fn two_nodes_are_never_sure_of_one_estate(
            faults in faults(&[
                Fault::None,
                Fault::HolderPaused,
                Fault::WatcherPaused,
                Fault::RedisAway,
                Fault::HolderCutOff,
            ]),
        ) {
            prop_assert!(!World::through(&faults).sure_after_loss);
        }
    }
}
