//! What is known of one subscriber, and for how long it can be trusted. No I/O and no clock.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::part::{Part, PerPart, Value};
use crate::numbering::Identity;
use crate::profile::{Lookup, Profile, Subscriber};
use crate::sh::Epoch;

/// The least time between attempts to renew one subscription.
const RENEWAL_RETRY: Duration = Duration::from_secs(1);

/// How long a value is trusted when no subscription covers it.
#[derive(Clone, Copy, Debug)]
pub struct Lives {
    pub short: Duration,
    pub long: Duration,
}

#[derive(Clone, Copy, Debug)]
struct Subscription {
    renew_at: Instant,
    ends: Instant,
}

#[derive(Debug)]
struct Slot {
    /// The answer to a request sent before this time may be older than what is known already.
    as_of: Instant,
    trusted_until: Instant,
    subscription: Option<Subscription>,
}

/// What the documents amount to.
#[derive(Clone, Debug)]
pub enum Decoded {
    Sound(Option<Arc<Profile>>),
    /// A further number of this subscriber's, if they agree.
    Linked(Arc<Identity>),
    Corrupt,
}

#[derive(Debug)]
enum Documents {
    Unread,
    Changed,
    Decoded(Decoded),
}

#[derive(Debug)]
pub struct Entry {
    parts: &'static [Part],
    lives: Lives,
    values: PerPart<Value>,
    slots: PerPart<Slot>,
    documents: Documents,
    epoch: Epoch,
}

impl Entry {
    pub fn new(parts: &'static [Part], lives: Lives, now: Instant) -> Self {
        let slot = |_| Slot { as_of: now, trusted_until: now, subscription: None };
        let documents = if parts.contains(&Part::Standard) {
            Documents::Unread
        } else {
            Documents::Decoded(Decoded::Sound(None))
        };
        let (values, slots) = (PerPart::default(), PerPart(Part::ALL.map(slot)));
        Self { parts, lives, values, slots, documents, epoch: Epoch::default() }
    }

    /// The subscriber as last heard of, however long ago that was.
    pub fn last_known(&self) -> Lookup {
        let (profile, link) = match &self.documents {
            Documents::Decoded(Decoded::Sound(profile)) => (profile.clone(), None),
            Documents::Decoded(Decoded::Linked(subscriber)) => (None, Some(subscriber.clone())),
            _ => return Lookup::Unavailable,
        };
        let registered = match self.values[Part::UserState] {
            Value::Registered(registered) => Some(registered),
            _ => None,
        };
        let aliases = self.aliases();
        Lookup::Known(Subscriber { profile, stored_under: None, aliases, registered, link })
    }

    pub fn aliases(&self) -> Option<Arc<[Identity]>> {
        match &self.values[Part::Aliases] {
            Value::Aliases(aliases) => Some(aliases.clone()),
            _ => None,
        }
    }

    pub fn is_current(&self, epoch: Epoch, now: Instant) -> bool {
        self.epoch == epoch && self.due(now).next().is_none()
    }

    /// The parts that have to be read. The other documents are not worth asking for every few
    /// seconds while they are absent, so they are then read along with the standard one.
    pub fn due(&self, now: Instant) -> impl Iterator<Item = Part> {
        let lapsed = move |part| self.slots[part].trusted_until <= now;
        let unread = matches!(self.documents, Documents::Unread);
        self.parts.iter().copied().filter(move |&part| {
            let with_standard = !self.values[part].exists() && lapsed(Part::Standard);
            lapsed(part) || part.is_document() && (unread || with_standard)
        })
    }

    /// After an outage nothing is trusted and no subscription is counted on.
    pub fn enter(&mut self, epoch: Epoch, now: Instant) {
        if std::mem::replace(&mut self.epoch, epoch) != epoch {
            self.slots.0.iter_mut().for_each(|slot| slot.subscription = None);
            self.doubt_all(now);
        }
    }

    pub fn lost_subscriptions(&self, epoch: Epoch) -> bool {
        self.epoch != epoch && self.slots.0.iter().any(|slot| slot.subscription.is_some())
    }

    pub fn doubt_all(&mut self, now: Instant) {
        self.parts.iter().for_each(|&part| self.doubt(part, now));
    }

    /// The value may have changed. It is kept for the case that it cannot be read again.
    pub fn doubt(&mut self, part: Part, now: Instant) {
        let slot = &mut self.slots[part];
        (slot.as_of, slot.trusted_until) = (now, now);
    }

    /// Takes the answer to a read that was sent at `asked`. Returns false if news overtook it.
    pub fn read(&mut self, part: Part, value: Value, asked: Instant, now: Instant) -> bool {
        let newest = asked >= self.slots[part].as_of;
        if newest {
            self.set(part, value, asked, now);
        }
        if part.is_document() && matches!(self.documents, Documents::Unread) {
            self.documents = Documents::Changed;
        }
        newest
    }

    /// Whether a part has been doubted since `time`, and not been read or notified since.
    pub fn doubted_since(&self, time: Instant) -> bool {
        let mut slots = self.parts.iter().map(|&part| &self.slots[part]);
        slots.any(|slot| slot.as_of > time && slot.trusted_until == slot.as_of)
    }

    /// Keeps the value for a while after a failed read, so that calls do not each wait for another.
    pub fn put_off(&mut self, part: Part, now: Instant) {
        self.slots[part].trusted_until = now + self.lives.short;
    }

    /// Takes a change that the HSS notified, or that it confirmed to our own write.
    pub fn announce(&mut self, part: Part, value: Value, now: Instant) {
        if value == self.values[part] && value.exists() {
            return;
        }
        match value.sequence().zip(self.values[part].sequence()) {
            // Either it was overtaken, or the data was deleted and made anew. Only a read can tell.
            Some((new, held)) if !new.follows(held) => self.doubt(part, now),
            _ => self.set(part, value, now, now),
        }
        self.doubt_absent_documents(part, now);
    }

    /// The parts that exist and have no subscription.
    pub fn unsubscribed(&self, now: Instant) -> impl Iterator<Item = Part> {
        let covered = move |part| self.slots[part].subscription.is_some_and(|one| now < one.ends);
        self.parts.iter().copied().filter(move |&part| self.values[part].exists() && !covered(part))
    }

    /// Takes the answer to a subscription that was sent at `asked`. Without `value` the part gains
    /// no trust until it is next read, since it may have changed before the subscription began.
    pub fn subscribed(
        &mut self,
        part: Part,
        (epoch, asked): (Epoch, Instant),
        lifetime: Duration,
        value: Option<Value>,
        now: Instant,
    ) {
        if epoch != self.epoch {
            return;
        }
        let (renew_at, ends) = (asked + lifetime * 2 / 3, asked + lifetime);
        self.slots[part].subscription = Some(Subscription { renew_at, ends });
        let Some(value) = value.filter(Value::exists) else { return };
        let changed = value != self.values[part];
        if self.read(part, value, asked, now) && changed {
            self.doubt_absent_documents(part, now);
        }
    }

    /// The parts whose subscriptions are to be renewed now.
    pub fn renewals(&self, now: Instant) -> impl Iterator<Item = Part> {
        let is_due = move |one: Subscription| (one.renew_at..one.ends).contains(&now);
        self.parts
            .iter()
            .copied()
            .filter(move |&part| self.slots[part].subscription.is_some_and(is_due))
    }

    /// Notes an attempt to renew. Should it fail, the next one is halfway to the end.
    pub fn renewing(&mut self, part: Part, now: Instant) {
        if let Some(one) = &mut self.slots[part].subscription {
            one.renew_at = now + RENEWAL_RETRY.max(one.ends.duration_since(now) / 2);
        }
    }

    /// Brings the profile up to date, if a document has changed.
    pub fn settle(&mut self, decode: impl FnOnce(&PerPart<Value>) -> Decoded) {
        if matches!(self.documents, Documents::Changed) {
            self.documents = Documents::Decoded(decode(&self.values));
        }
    }

    /// The creation of a document is not notified, so its writer also rewrites the standard one.
    fn doubt_absent_documents(&mut self, changed: Part, now: Instant) {
        for other in [Part::Alerting, Part::Extension] {
            if changed == Part::Standard && !self.values[other].exists() {
                self.doubt(other, now);
            }
        }
    }

    fn set(&mut self, part: Part, value: Value, as_of: Instant, now: Instant) {
        let life = match (part, &value) {
            (Part::Standard, _) | (_, Value::Unknown) => self.lives.short,
            (_, Value::Absent | Value::Aliases(_)) => self.lives.long,
            _ => self.lives.short,
        };
        let slot = &mut self.slots[part];
        // Deleting data ends the subscriptions to it.
        slot.subscription.take_if(|subscription| !value.exists() || subscription.ends <= now);
        slot.trusted_until = slot.subscription.map_or(now + life, |subscription| subscription.ends);
        slot.as_of = as_of;
        let read_before = !matches!(self.documents, Documents::Unread);
        if part.is_document() && read_before && value != self.values[part] {
            self.documents = Documents::Changed;
        }
        self.values[part] = value;
    }
}

#[cfg(test)]
mod tests;
