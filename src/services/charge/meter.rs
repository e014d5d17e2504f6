//! What an answered call has cost so far, and whose spending that adds to.

use std::time::Duration;

use serde::Serialize;
use smol_str::SmolStr;

use super::tariff::Rate;
use crate::call::LegId;
use crate::numbering::Identity;
use crate::profile::{Amount, Currency, Profile, Separable, Subscriber};
use crate::saved::saved;
use crate::services::Presence;
use crate::sip::Moment;

/// Where spending accumulates: the accumulated call meter (ACM) of TS 23.097 7.5.3.12.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Account {
    pub subscriber: Identity,
    /// The MSP profile, or 0 for the subscriber as a whole.
    pub profile: u8,
}

saved!(Account { subscriber, profile });

impl Account {
    /// The one account for all the identities of `user`, of whom a look-up has `found` this. Their
    /// MSP profile `id` has its own if advice of charge is provisioned per profile.
    pub fn of(user: &Identity, found: &Subscriber, profile: &Profile, id: u8) -> Self {
        if let Some(multiple) = profile.multiple()
            && let Some(basic) = multiple.basic_number()
        {
            let is_apart = multiple.per_profile.contains(&Separable::AdviceOfCharge);
            return Self { subscriber: basic.clone(), profile: if is_apart { id } else { 0 } };
        }
        let holder = found.stored_under.as_ref().unwrap_or(user);
        let aliases = found.aliases.iter().flat_map(|aliases| aliases.iter());
        Self { subscriber: aliases.fold(holder, Ord::min).clone(), profile: 0 }
    }
}

/// An account and its ACMmax.
#[derive(Debug)]
pub(super) struct Purse {
    pub account: Account,
    pub limit: Option<Amount>,
}

saved!(Purse { account, limit });

impl Purse {
    pub fn affords(&self, rate: Rate, presence: &dyn Presence) -> bool {
        let within = |limit| presence.spent(&self.account).plus(rate.least()) <= limit;
        rate.is_free() || self.limit.is_none_or(within)
    }
}

/// What a call record says of the charge.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Charged {
    pub amount: Amount,
    pub currency: Currency,
    pub tariff: SmolStr,
}

/// Each period is paid as it starts, so that no number of calls can pass the limit together.
#[derive(Debug)]
pub(super) struct Meter {
    /// The leg that answered. The meter runs while that lasts.
    pub leg: LegId,
    pub rate: Option<Rate>,
    total: Amount,
    /// When the next payment is due.
    pub next: Moment,
}

saved!(Meter { leg, rate, total, next });

impl Meter {
    pub fn start(leg: LegId, rate: Option<Rate>, now: Moment) -> Self {
        let next = if rate.is_some_and(|rate| !rate.is_free()) { now } else { Moment::NEVER };
        Self { leg, rate, total: Amount::ZERO, next }
    }

    /// `None` if the call has no rate.
    pub fn total(&self) -> Option<Amount> {
        self.rate.map(|_| self.total)
    }

    /// Leaves unpaid the periods that have begun and ended while no server had the call, since it
    /// may have ended in any of them.
    pub fn skip_to(&mut self, now: Moment) {
        if let Some(rate) = self.rate {
            let (late, period) = ((now - self.next).as_micros(), rate.period.as_micros());
            let skipped = late - late.checked_rem(period).unwrap_or(0);
            self.next = self.next + Duration::from_micros(skipped as u64);
        }
    }

    /// Pays all that is due. False if the limit does not allow that.
    pub fn pay(&mut self, purse: &Purse, presence: &dyn Presence, now: Moment) -> bool {
        while let Some(rate) = self.rate.filter(|_| self.next <= now) {
            let due = if self.total == Amount::ZERO { rate.least() } else { rate.price };
            if !presence.spend(&purse.account, due, purse.limit) {
                return false;
            }
            self.total = self.total.plus(due);
            self.next =
                if rate.price == Amount::ZERO { Moment::NEVER } else { self.next + rate.period };
        }
        true
    }
}
