//! What all shards know about a user: whether they are registered, which calls they are in,
//! and what they have spent.

use std::sync::Arc;
use std::time::Duration;

use super::charge::Account;
use super::completion::Queues;
use super::malicious::LastCall;
use crate::numbering::{Identity, Location, Plan};
use crate::profile::Amount;
use crate::sip::{Headers, Lineage, Moment, Name};

/// Kamailio's S-CSCF goes on saying `regstate=reg` for up to this long after a de-registration.
const STALE_REGISTRATION_STATE: Duration = Duration::from_secs(90);

/// What the last third-party REGISTER said (TS 24.229 5.7.1.1). It is kept once it has run out.
#[derive(Clone, Debug, PartialEq)]
pub struct Registration {
    /// The identity that registered, then those registered with it.
    pub identities: Vec<Identity>,
    pub until: Moment,
    /// Whether it was ended by a REGISTER rather than left to expire.
    pub ended: bool,
    pub location: Location,
}

impl Registration {
    pub fn is_live(&self, now: Moment) -> bool {
        now < self.until
    }

    pub(super) fn was_just_ended(&self, now: Moment) -> bool {
        self.ended && now < self.until + STALE_REGISTRATION_STATE
    }

    /// Where a user is, by the headers of their request.
    pub fn locate(plan: &Plan, request: &impl Headers) -> Location {
        let access = request.lines(Name::PAccessNetworkInfo).collect::<Vec<_>>().join(",");
        plan.location(request.header(Name::PVisitedNetworkId), Some(&access))
    }
}

/// Stands for the other party of a call.
pub fn partner_key(partner: &Identity) -> u64 {
    partner.number().unwrap_or_else(|| Lineage::of(&partner.to_string()).0)
}

pub trait Presence: Send + Sync {
    fn registration(&self, user: &Identity) -> Option<Arc<Registration>>;

    /// Stores it under each of its identities; false if there is no room.
    fn register(&self, registration: Registration, now: Moment) -> bool;

    /// Notes that the user is in a call. One call may be noted several times, and is then released
    /// as often.
    fn engage(&self, user: &Identity, call: u64);

    /// Notes that the user has answered that call, which is from the one with this [`partner_key`].
    fn answer(&self, user: &Identity, call: u64, partner: u64);

    fn talks_to(&self, user: &Identity, partner: u64) -> bool;

    fn release(&self, user: &Identity, call: u64);

    /// The user's completion queues, unless both are empty.
    fn queues(&self, user: &Identity) -> Option<Arc<Queues>>;

    fn publish(&self, user: &Identity, queues: Option<Arc<Queues>>);

    /// Stores the user's last incoming call for MCID, and returns what was there.
    fn swap_last_call(&self, user: &Identity, call: Option<LastCall>) -> Option<LastCall>;

    fn spent(&self, account: &Account) -> Amount;

    /// Adds to that in one step; false, and adds nothing, if it would then be above the limit.
    fn spend(&self, account: &Account, amount: Amount, limit: Option<Amount>) -> bool;

    /// Shows each of the user's calls to `more`, while that returns true.
    fn calls(&self, user: &Identity, more: &mut dyn FnMut(u64) -> bool);
}
