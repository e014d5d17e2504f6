//! This node's copy of the profiles in Redis. Each entry follows from one record alone, so the
//! order in which the parts of the table arrive does not matter.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::ops::Bound;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use dashmap::DashMap;
use foldhash::HashMap;
use foldhash::fast::RandomState;

use super::record::Stored;
use crate::cluster::table::{Change, Condition, Mirror, PARTS, Record, part_of};
use crate::numbering::{Identity, Plan};
use crate::profile::{Documents, Form, Lookup, Profile, Subscriber};
use crate::subscribers::Watcher;
use crate::subscribers::local::{Recent, SHARDS};

#[derive(Clone)]
enum Entry {
    Own(Arc<Profile>),
    Corrupt,
    Link(Arc<Identity>),
}

impl Entry {
    fn is_subscriber(&self) -> bool {
        !matches!(self, Self::Link(_))
    }
}

/// In the order of the URIs, which is that of the embedded store.
#[derive(Clone, PartialEq, Eq)]
struct ByUri(Identity);

impl Ord for ByUri {
    fn cmp(&self, other: &Self) -> Ordering {
        let digits = |number: u64| (u128::from(number) * 10u128.pow(19 - number.ilog10()), number);
        match (self.0.number(), other.0.number()) {
            (Some(one), Some(other)) => digits(one).cmp(&digits(other)),
            (None, None) => self.0.cmp(&other.0),
            _ => self.0.to_string().cmp(&other.0.to_string()),
        }
    }
}

impl PartialOrd for ByUri {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

pub struct Profiles {
    entries: DashMap<Identity, Entry, RandomState>,
    /// The identities of each part of the table. Redis could list them only in no order.
    parts: [Mutex<BTreeSet<ByUri>>; PARTS],
    subscribers: AtomicUsize,
    recent: Mutex<Recent>,
    plan: Arc<Plan>,
    stamps: AtomicU64,
    pub watcher: OnceLock<Watcher>,
}

pub fn lists(subscriber: &Profile, number: &Identity) -> bool {
    subscriber.multiple().is_some_and(|it| it.further_numbers().any(|listed| listed == number))
}

impl Profiles {
    pub fn new(plan: Arc<Plan>) -> Self {
        Self {
            entries: DashMap::with_hasher_and_shard_amount(RandomState::default(), SHARDS),
            parts: Default::default(),
            subscribers: AtomicUsize::new(0),
            recent: Mutex::default(),
            plan,
            stamps: crate::cluster::random().into(),
            watcher: OnceLock::new(),
        }
    }

    fn entry(&self, identity: &Identity) -> Option<Entry> {
        self.entries.get(identity).map(|entry| entry.clone())
    }

    fn part(&self, part: usize) -> MutexGuard<'_, BTreeSet<ByUri>> {
        self.parts[part].lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn lookup(&self, identity: &Identity) -> Lookup {
        let profile = match self.entry(identity) {
            None => None,
            Some(Entry::Own(profile)) => Some(profile),
            Some(Entry::Corrupt) => return Lookup::Unavailable,
            Some(Entry::Link(holder)) => match self.entry(&holder) {
                Some(Entry::Own(profile)) if lists(&profile, identity) => Some(profile),
                Some(Entry::Corrupt) => return Lookup::Unavailable,
                _ => None,
            },
        };
        Lookup::Known(Subscriber { profile, ..Subscriber::default() })
    }

    pub fn contains(&self, identity: &Identity) -> bool {
        self.entries.contains_key(identity)
    }

    pub fn count(&self) -> usize {
        self.subscribers.load(Relaxed)
    }

    pub fn subscribers_after(&self, after: Option<Identity>, limit: usize) -> Vec<Identity> {
        let range = (after.map(ByUri).map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        let is_subscriber = |it: &&ByUri| self.entry(&it.0).is_some_and(|it| it.is_subscriber());
        let mut found = Vec::new();
        for part in 0..PARTS {
            let part = self.part(part);
            found.extend(part.range(range.clone()).filter(is_subscriber).take(limit).cloned());
        }
        found.sort();
        found.into_iter().take(limit).map(|it| it.0).collect()
    }

    /// With a stamp that no other record has had.
    pub fn record(&self, stored: &Stored) -> Record {
        Record::new(self.stamps.fetch_add(1, Relaxed), stored.encode())
    }

    fn read(&self, identity: &Identity, record: Record) -> Option<Entry> {
        let cause = match record.body.as_deref().and_then(Stored::decode) {
            None => "it is damaged, or a newer mmtel wrote it".into(),
            Some(Stored::Nothing) => return None,
            Some(Stored::Link(holder)) => return Some(Entry::Link(holder.into())),
            Some(Stored::Own(documents)) => match documents.read(&self.plan) {
                Ok(profile) => {
                    let mut recent = self.recent.lock().unwrap_or_else(PoisonError::into_inner);
                    return Some(Entry::Own(recent.share(&documents, Arc::new(profile?))));
                }
                Err(cause) => cause.without_values().to_string(),
            },
        };
        tracing::error!(subscriber = %identity.masked(), cause, "corrupt profile");
        Some(Entry::Corrupt)
    }

    /// The record that says what the entry says. What mmtel does not read of a document is gone.
    fn rewritten(&self, identity: &Identity) -> Option<Record> {
        Some(self.record(&match self.entry(identity)? {
            Entry::Own(profile) => {
                let mut documents = Documents::none(Form::Json);
                documents.write(&profile, &self.plan).ok()?;
                Stored::Own(documents)
            }
            Entry::Link(holder) => Stored::Link((*holder).clone()),
            Entry::Corrupt => return None,
        }))
    }
}

impl Mirror for Profiles {
    fn take(&self, key: &str, record: Option<Record>) {
        let identity = Identity::from_stored(key);
        let old = match record.and_then(|record| self.read(&identity, record)) {
            Some(entry) => {
                self.subscribers.fetch_add(entry.is_subscriber().into(), Relaxed);
                self.part(part_of(key)).insert(ByUri(identity.clone()));
                self.entries.insert(identity.clone(), entry)
            }
            None => {
                self.part(part_of(key)).remove(&ByUri(identity.clone()));
                self.entries.remove(&identity).map(|(_, entry)| entry)
            }
        };
        self.subscribers.fetch_sub(old.is_some_and(|old| old.is_subscriber()).into(), Relaxed);
        if let Some(watcher) = self.watcher.get() {
            watcher(&identity);
        }
    }

    /// To follow an emptied Redis would lift every barring, so what it lacks is then put back.
    fn reconcile(&self, part: usize, stored: &HashMap<String, u64>, emptied: bool) -> Vec<Change> {
        let ours: Vec<_> = self.part(part).iter().map(|it| it.0.clone()).collect();
        let mut changes = Vec::new();
        for identity in ours {
            let key = identity.to_string();
            if stored.contains_key(&key) {
                continue;
            }
            match emptied.then(|| self.rewritten(&identity)).flatten() {
                None => self.take(&key, None),
                record => changes.push(Change { key, condition: Condition::Is(None), record }),
            }
        }
        changes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn identities_are_in_the_order_of_their_uris() {
        let uris = ["sip:b@c", "tel:+1", "tel:+10", "tel:+100", "tel:+19", "tel:+2", "tel:7;x"];
        let sorted: BTreeSet<_> = uris.map(|uri| ByUri(Identity::from_stored(uri))).into();
        assert!(uris.is_sorted());
        assert_eq!(sorted.iter().map(|it| it.0.to_string()).collect::<Vec<_>>(), uris);
    }
}
