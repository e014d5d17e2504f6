//! What a simulated call sees of the live server's users. It changes nothing there.

use std::sync::Arc;

use crate::numbering::Identity;
use crate::presence;
use crate::profile::Amount;
use crate::services::charge::Account;
use crate::services::completion::Queues;
use crate::services::malicious::LastCall;
use crate::services::{Presence, Registration};
use crate::sip::Moment;

/// The live registrations and spending, under a busy state and charges of the simulator's own.
pub struct Overlay(pub Arc<dyn Presence>, pub presence::Local);

impl Presence for Overlay {
    fn registration(&self, user: &Identity) -> Option<Arc<Registration>> {
        // The question says whether the callee is registered.
        self.0
            .registration(user)
            .map(|live| Arc::new(Registration { ended: false, ..(*live).clone() }))
    }

    fn register(&self, registration: Registration, now: Moment) -> bool {
        self.1.register(registration, now)
    }

    fn engage(&self, user: &Identity, call: u64) {
        self.1.engage(user, call);
    }

    fn answer(&self, user: &Identity, call: u64, partner: u64) {
        self.1.answer(user, call, partner);
    }

    fn talks_to(&self, user: &Identity, partner: u64) -> bool {
        self.1.talks_to(user, partner)
    }

    fn queues(&self, user: &Identity) -> Option<Arc<Queues>> {
        self.1.queues(user)
    }

    fn publish(&self, user: &Identity, queues: Option<Arc<Queues>>) {
        self.1.publish(user, queues);
    }

    fn release(&self, user: &Identity, call: u64) {
        self.1.release(user, call);
    }

    fn swap_last_call(&self, user: &Identity, call: Option<LastCall>) -> Option<LastCall> {
        self.1.swap_last_call(user, call)
    }

    fn spent(&self, account: &Account) -> Amount {
        self.0.spent(account).plus(self.1.spent(account))
    }

    fn spend(&self, account: &Account, amount: Amount, limit: Option<Amount>) -> bool {
        self.1.spend(account, amount, limit.map(|limit| limit.minus(self.0.spent(account))))
    }

    fn calls(&self, user: &Identity, more: &mut dyn FnMut(u64) -> bool) {
        self.1.calls(user, more);
    }
}
