//! Registrations and busy state in the memory of one node, shared by its shards.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use dashmap::DashMap;
use foldhash::fast::RandomState;

use crate::numbering::Identity;
use crate::profile::Amount;
use crate::services::charge::Account;
use crate::services::completion::Queues;
use crate::services::malicious::LastCall;
use crate::services::{Presence, Registration};
use crate::sip::Moment;
use crate::spending::Spending;

/// Many shards keep the pause short when one of them grows, or is searched.
const SHARDS: usize = 256;

pub type Engagement = (u64, Option<u64>);

#[derive(Debug)]
pub struct Local {
    registrations: DashMap<Identity, Arc<Registration>, RandomState>,
    /// Each call, and whom it is from once the user has answered it.
    calls: DashMap<Identity, Vec<Engagement>, RandomState>,
    queues: DashMap<Identity, Arc<Queues>, RandomState>,
    pub spending: Arc<Spending>,
    /// One for each subscriber with MCID, at most.
    last_calls: DashMap<Identity, LastCall, RandomState>,
    /// Identities whose registration is kept. When it is reached, those that have run out go.
    capacity: usize,
    /// The second before which a full table is not searched again.
    next_sweep: AtomicU64,
}

impl Default for Local {
    fn default() -> Self {
        Self {
            registrations: DashMap::with_hasher_and_shard_amount(RandomState::default(), SHARDS),
            calls: DashMap::default(),
            queues: DashMap::default(),
            last_calls: DashMap::default(),
            spending: Arc::default(),
            capacity: 10_000_000,
            next_sweep: AtomicU64::new(0),
        }
    }
}

impl Local {
    fn has_room(&self, now: Moment) -> bool {
        let second = (now - Moment::ORIGIN).as_secs();
        if self.registrations.len() >= self.capacity
            && self.next_sweep.load(Ordering::Relaxed) <= second
        {
            self.next_sweep.store(second + 60, Ordering::Relaxed);
            self.registrations.retain(|_, registration| registration.is_live(now));
        }
        self.registrations.len() < self.capacity
    }

    /// Visits each user once, whatever their aliases. `visit` holds up calls, so it must be brief.
    pub fn each_users_queues(&self, mut visit: impl FnMut(&Arc<Queues>)) {
        let own = self.queues.iter().filter(|found| *found.key() == found.user);
        own.for_each(|found| visit(found.value()));
    }

    pub fn forget_registrations(&self, chosen: impl Fn(&Registration) -> bool) {
        self.registrations.retain(|_, registration| !chosen(registration));
    }

    /// Likewise each registration, also those that have run out.
    pub fn each_registration(&self, mut visit: impl FnMut(&Arc<Registration>)) {
        let own = self.registrations.iter().filter(|it| it.identities.first() == Some(it.key()));
        own.for_each(|found| visit(found.value()));
    }

    /// Under each of their aliases.
    pub fn users_with_queues(&self) -> Vec<Identity> {
        self.queues.iter().map(|found| found.key().clone()).collect()
    }

    pub fn busy_users(&self) -> Vec<Identity> {
        self.calls.iter().map(|found| found.key().clone()).collect()
    }

    pub fn engagements(&self, user: &Identity) -> Vec<Engagement> {
        self.calls.get(user).map(|calls| calls.clone()).unwrap_or_default()
    }

    #[cfg(any(test, fuzzing))]
    pub fn nobody_is_busy(&self) -> bool {
        self.calls.is_empty() && self.queues.is_empty()
    }
}

impl Presence for Local {
    fn registration(&self, user: &Identity) -> Option<Arc<Registration>> {
        self.registrations.get(user).map(|found| found.clone())
    }

    fn register(&self, registration: Registration, now: Moment) -> bool {
        let known = registration
            .identities
            .iter()
            .all(|identity| self.registrations.contains_key(identity));
        if !known && !self.has_room(now) {
            return false;
        }
        let registration = Arc::new(registration);
        for identity in &registration.identities {
            let Some(old) = self.registrations.insert(identity.clone(), registration.clone())
            else {
                continue;
            };
            // An identity that has left the set must not go on naming the others as its aliases.
            for left in old.identities.iter().filter(|old| !registration.identities.contains(old)) {
                self.registrations.remove_if(left, |_, current| Arc::ptr_eq(current, &old));
            }
        }
        true
    }

    fn engage(&self, user: &Identity, call: u64) {
        self.calls.entry(user.clone()).or_insert_with(|| Vec::with_capacity(1)).push((call, None));
    }

    fn answer(&self, user: &Identity, call: u64, partner: u64) {
        if let Some(mut calls) = self.calls.get_mut(user) {
            calls
                .iter_mut()
                .rev()
                .find(|found| found.0 == call)
                .into_iter()
                .for_each(|found| found.1 = Some(partner));
        }
    }

    fn talks_to(&self, user: &Identity, partner: u64) -> bool {
        self.calls.get(user).is_some_and(|calls| calls.iter().any(|call| call.1 == Some(partner)))
    }

    fn queues(&self, user: &Identity) -> Option<Arc<Queues>> {
        self.queues.get(user).map(|found| found.clone())
    }

    fn publish(&self, user: &Identity, queues: Option<Arc<Queues>>) {
        match queues {
            Some(queues) => drop(self.queues.insert(user.clone(), queues)),
            None => drop(self.queues.remove(user)),
        }
    }

    fn release(&self, user: &Identity, call: u64) {
        self.calls.remove_if_mut(user, |_, calls| {
            if let Some(at) = calls.iter().position(|found| found.0 == call) {
                calls.remove(at);
            }
            calls.is_empty()
        });
    }

    fn swap_last_call(&self, user: &Identity, call: Option<LastCall>) -> Option<LastCall> {
        match call {
            Some(call) => self.last_calls.insert(user.clone(), call),
            None => self.last_calls.remove(user).map(|(_, call)| call),
        }
    }

    fn spent(&self, account: &Account) -> Amount {
        self.spending.of(account)
    }

    fn spend(&self, account: &Account, amount: Amount, limit: Option<Amount>) -> bool {
        self.spending.add(account, amount, limit)
    }

    fn calls(&self, user: &Identity, more: &mut dyn FnMut(u64) -> bool) {
        if let Some(calls) = self.calls.get(user) {
            calls.iter().all(|call| more(call.0));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::numbering::Location;

    fn at(seconds: u64) -> Moment {
        Moment::ORIGIN + Duration::from_secs(seconds)
    }

    fn registration(uris: &[&str], until: u64) -> Registration {
        let identities = uris.iter().map(|uri| Identity::from_stored(uri)).collect();
        Registration {
            identities,
            until: at(until),
            ended: false,
            location: Location::Home,
            heard: 7,
        }
    }

    #[test]
    fn a_full_table_refuses_newcomers_until_a_registration_has_run_out() {
        let presence = Local { capacity: 1, ..Local::default() };
        assert!(presence.register(registration(&["tel:+1"], 100), at(0)));
        assert!(!presence.register(registration(&["tel:+2"], 100), at(1)));
        assert!(presence.register(registration(&["tel:+1"], 200), at(2)));
        assert!(presence.register(registration(&["tel:+2"], 900), at(200)));
    }

    #[test]
    fn a_saved_registration_ends_at_the_same_wall_time_in_another_process() {
        let location = Location::Roaming("FR".parse().ok());
        let before = Registration { location, ..registration(&["tel:+1", "sip:a@b"], 100) };
        let wall = |second| jiff::Timestamp::from_second(second).unwrap();
        let mut saved = before.save(at(40), wall(5000));
        let restored = |saved: &[u8], second| Registration::restore(saved, at(900), wall(second));
        assert_eq!(restored(&saved, 5010), Some(Registration { until: at(950), ..before }));
        assert_eq!(restored(&saved, 5070).unwrap().until, at(890));
        saved[0] += 1;
        assert_eq!(restored(&saved, 5010), None);
    }

    #[test]
    fn an_identity_that_leaves_the_set_is_forgotten() {
        let presence = Local::default();
        presence.register(registration(&["tel:+1", "tel:+2"], 100), at(0));
        presence.register(registration(&["tel:+1"], 100), at(0));
        assert_eq!(presence.registration(&Identity::from_stored("tel:+2")), None);
    }
}
