//! Which of the recent calls a search finds.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::call::ACTIVE;
use super::sight::{self, Sight};
use super::{Kept, identity, key_of, parse_id};
use crate::numbering::{Identity, Plan};
use crate::trace::entry::{Entry, Key, Leg, Time};

/// What was typed into the search, read in every way that it may be meant.
pub struct Query<'a> {
    text: &'a str,
    keys: [Option<Key>; 2],
    user: Option<Identity>,
    plan: &'a Plan,
}

impl<'a> Query<'a> {
    pub fn new(text: &'a str, plan: &'a Plan) -> Self {
        let (text, user) = (text.trim(), plan.parse(text).ok());
        Self { text, keys: [Some(Key::of(text)), parse_id(text)], user, plan }
    }

    fn is(&self, word: &str) -> bool {
        word.eq_ignore_ascii_case(self.text)
    }

    fn names(&self, uri: &str) -> bool {
        self.user.is_some() && identity(uri, self.plan) == self.user
    }

    fn finds(&self, key: Key, entry: &Entry<'_>) -> bool {
        let is_in_entry = || match entry {
            Entry::Leg(leg) => {
                let outcome = leg.end.filter(|_| leg.outgoing.is_none()).map(|end| end.outcome);
                let services = leg.decisions.iter().map(|verdict| verdict.service);
                [leg.icid, leg.call_id()].contains(&self.text)
                    || services.chain(outcome).any(|word| self.is(word))
                    || [leg.served, leg.caller, leg.target].into_iter().any(|uri| self.names(uri))
            }
            Entry::Decision(ruling) => self.is(ruling.verdict.service),
            Entry::Message(_) => false,
        };
        self.text.is_empty() || self.keys.contains(&Some(key)) || is_in_entry()
    }
}

/// The latest calls that the query finds. It looks only at what the asker may see, since even a
/// call that takes up a place in the list would tell of what is hidden.
pub fn latest(kept: &Kept, query: &Query<'_>, sight: Sight, limit: usize) -> Vec<Key> {
    let mut withheld = HashSet::new();
    if sight == Sight::Limited && query.user.is_some() {
        let telling = kept.entries().filter(|(_, entry)| sight::withholds(entry));
        withheld.extend(telling.filter_map(|(_, entry)| key_of(&entry)));
    }
    let mut latest = Latest { times: HashMap::new(), order: BTreeSet::new(), limit };
    for (time, entry) in kept.entries() {
        let Some(key) = key_of(&entry) else { continue };
        let began = if let Entry::Leg(leg) = &entry { leg.started } else { time };
        let seen = match sight {
            Sight::All => Some(entry),
            Sight::Limited => sight::limited(entry, withheld.contains(&key)),
        };
        if seen.is_some_and(|entry| query.finds(key, &entry)) {
            latest.add(began, key);
        }
    }
    if query.is(ACTIVE) {
        unended(kept).for_each(|(began, key)| latest.add(began, key));
    }
    latest.times.into_keys().collect()
}

/// The passes that have begun, and whose incoming leg has not ended.
fn unended(kept: &Kept) -> impl Iterator<Item = (Time, Key)> {
    let mut open = HashSet::new();
    for (_, entry) in kept.entries() {
        if let Entry::Leg(Leg { outgoing: None, started, call, case, end, .. }) = entry {
            match end {
                None => open.insert((started, call, case)),
                Some(_) => open.remove(&(started, call, case)),
            };
        }
    }
    open.into_iter().map(|(started, call, _)| (started, Key::of(call)))
}

/// The keys that were met last, in memory that does not grow with the number of calls.
struct Latest {
    times: HashMap<Key, Time>,
    order: BTreeSet<(Time, Key)>,
    limit: usize,
}

impl Latest {
    fn add(&mut self, time: Time, key: Key) {
        let known = self.times.entry(key).or_insert(time);
        self.order.remove(&(*known, key));
        *known = time.max(*known);
        self.order.insert((*known, key));
        if self.order.len() > self.limit {
            self.order.pop_first().inspect(|(_, oldest)| _ = self.times.remove(oldest));
        }
    }
}
