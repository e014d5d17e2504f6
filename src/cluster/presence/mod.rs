//! What the nodes know about users. SIP threads read and change only this node's memory, and
//! tasks in the background carry the changes to and fro.

mod bulletin;
mod ledger;
mod listener;
mod marks;
mod users;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Error, Redis};
use crate::engine::Now;
use crate::numbering::Identity;
use crate::presence::Local;
use crate::profile::Amount;
use crate::services::charge::Account;
use crate::services::completion::{Notice, Queues};
use crate::services::malicious::LastCall;
use crate::services::{Presence, Registration};
use crate::sip::Moment;
use bulletin::Bulletin;
use users::Users;

/// Gives a notice to this node's completion queues; false if they are too far behind.
pub type Tell = Arc<dyn Fn(Notice) -> bool + Send + Sync>;
pub type Clock = Arc<dyn Fn() -> Now + Send + Sync>;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub struct Shared {
    /// This node's busy marks, and everybody's registrations and queues.
    local: Arc<Local>,
    bulletin: Arc<Bulletin>,
    users: Arc<Users>,
}

impl Shared {
    /// Returns once this node knows what the others know. `own_secret` is that of its store.
    pub async fn start(
        redis: &Redis,
        local: Arc<Local>,
        clock: Clock,
        own_secret: u128,
    ) -> Result<Arc<Self>, Error> {
        let bulletin = Arc::new(Bulletin::new(local.clone(), super::random()));
        let users = Users::start(redis, local.clone(), bulletin.clone(), clock, own_secret);
        let (users, ()) = tokio::try_join!(users, bulletin.start(redis))?;
        Ok(Arc::new(Self { local, bulletin, users }))
    }

    /// The same on every node, for the tickets of call completion.
    pub fn secret(&self) -> u128 {
        self.users.secret()
    }

    pub fn books(&self) -> Arc<dyn crate::spending::Books> {
        self.users.clone()
    }

    /// Says how to reach this node's queues, which must hear of changes on other nodes.
    pub fn tell_queues(&self, tell: Tell) {
        self.bulletin.tell.get_or_init(|| tell);
    }

    /// From now on this node's busy marks are that estate's. Those of its last estate stay as they
    /// are, on every node, until that is forgotten.
    pub fn belong_to(&self, estate: u64) {
        self.bulletin.belong_to(estate);
    }

    /// Has every node drop the busy marks of an estate that has been adopted.
    pub fn forget(&self, estate: u64) {
        self.bulletin.forget(estate);
    }

    /// Whether this node's engine has the completion queues, and under which fencing number.
    pub fn hold_queues(&self, fence: Option<u64>) {
        self.bulletin.hold_queues(fence);
    }

    /// Completes when the marks and queues so far have reached Redis, or have failed to.
    pub async fn announced(&self) {
        self.bulletin.announced().await;
    }

    /// Sends what is unsent, for a node that stops.
    pub async fn take_leave(&self) {
        tokio::join!(self.announced(), self.users.take_leave());
    }
}

impl Presence for Shared {
    fn registration(&self, user: &Identity) -> Option<Arc<Registration>> {
        self.local.registration(user)
    }

    fn register(&self, registration: Registration, now: Moment) -> bool {
        self.users.register(registration, now)
    }

    fn engage(&self, user: &Identity, call: u64) {
        self.local.engage(user, call);
        self.bulletin.note_marks(user);
    }

    fn answer(&self, user: &Identity, call: u64, partner: u64) {
        self.local.answer(user, call, partner);
        self.bulletin.note_marks(user);
    }

    fn talks_to(&self, user: &Identity, partner: u64) -> bool {
        self.local.talks_to(user, partner)
            || !self.bulletin.others.all(user, |(_, with)| with != Some(partner))
    }

    fn release(&self, user: &Identity, call: u64) {
        self.local.release(user, call);
        self.bulletin.note_marks(user);
    }

    fn queues(&self, user: &Identity) -> Option<Arc<Queues>> {
        self.local.queues(user)
    }

    fn publish(&self, user: &Identity, queues: Option<Arc<Queues>>) {
        self.bulletin.publish(user, queues);
    }

    fn swap_last_call(&self, user: &Identity, call: Option<LastCall>) -> Option<LastCall> {
        self.users.swap_last_call(user, call)
    }

    fn spent(&self, account: &Account) -> Amount {
        self.users.ledger.total(account)
    }

    fn spend(&self, account: &Account, amount: Amount, limit: Option<Amount>) -> bool {
        self.users.spend(account, amount, limit)
    }

    fn calls(&self, user: &Identity, more: &mut dyn FnMut(u64) -> bool) {
        let mut goes_on = true;
        self.local.calls(user, &mut |call| {
            goes_on = more(call);
            goes_on
        });
        if goes_on {
            self.bulletin.others.all(user, |(call, _)| more(call));
        }
    }
}
