//! What all shards know about a user: whether they are registered, which calls they are in,
//! and what they have spent.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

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
    /// When the REGISTER came, in microseconds of the wall clock. Between nodes, the later one wins.
    pub heard: u64,
}

/// Starts a saved registration. Raise it with any change to [`Saved`].
const FORMAT: u8 = 1;

#[derive(Deserialize, Serialize)]
struct Saved {
    identities: Vec<Identity>,
    heard: u64,
    /// Milliseconds of the wall clock.
    until: i64,
    ended: bool,
    roaming: bool,
    country: Option<String>,
}

impl Registration {
    pub fn is_live(&self, now: Moment) -> bool {
        now < self.until
    }

    pub(super) fn was_just_ended(&self, now: Moment) -> bool {
        self.ended && now < self.until + STALE_REGISTRATION_STATE
    }

    /// For another process, whose moments are not ours.
    pub fn save(&self, now: Moment, wall: Timestamp) -> Vec<u8> {
        let ahead = (self.until - now).as_millis() as i64 - (now - self.until).as_millis() as i64;
        let country = match self.location {
            Location::Roaming(country) => country.map(|country| country.to_string()),
            Location::Home => None,
        };
        let saved = Saved {
            identities: self.identities.clone(),
            heard: self.heard,
            until: wall.as_millisecond() + ahead,
            ended: self.ended,
            roaming: self.location.is_roaming(),
            country,
        };
        postcard::to_extend(&saved, vec![FORMAT]).expect("a vector has room")
    }

    /// `None` if it is damaged or of another format.
    pub fn restore(bytes: &[u8], now: Moment, wall: Timestamp) -> Option<Self> {
        let Saved { identities, heard, until, ended, roaming, country } =
            postcard::from_bytes(bytes.strip_prefix(&[FORMAT])?).ok()?;
        let ahead = until.checked_sub(wall.as_millisecond())?;
        let since_origin = ((now - Moment::ORIGIN).as_millis() as u64).saturating_add_signed(ahead);
        let until = Moment::ORIGIN + Duration::from_millis(since_origin);
        let country = country.and_then(|country| country.parse().ok());
        let location = if roaming { Location::Roaming(country) } else { Location::Home };
        (!identities.is_empty()).then_some(Self { identities, until, ended, location, heard })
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
