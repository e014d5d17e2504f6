//! Reading the recent calls: a search, and one call with its ladder. Both read all that is kept.

mod call;
mod ladder;

use std::collections::{BTreeSet, HashMap};

use jiff::Timestamp;
use serde::Serialize;

use super::entry::{self, Entry, Key, Time};
use super::ring::{Ring, Snapshot};
use super::{Rings, Tracer};
use crate::numbering::{Identity, Plan};
use crate::sip::Uri;
use call::{Call, LegView, Summary};
use ladder::Ladder;

/// How much the asker may know.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sight {
    All,
    /// No text of a message, no withheld caller, and nothing of MCID.
    Limited,
}

#[derive(Serialize)]
pub struct Found {
    enabled: bool,
    /// Older calls may have been forgotten.
    since: Option<Timestamp>,
    more: bool,
    calls: Vec<Summary>,
}

#[derive(Serialize)]
pub struct Detail {
    #[serde(flatten)]
    summary: Summary,
    legs: Vec<LegView>,
    #[serde(flatten)]
    ladder: Ladder,
}

/// Some rings, as they were.
struct Kept(Vec<Snapshot>);

impl Kept {
    fn of<'a>(rings: impl IntoIterator<Item = &'a Ring>) -> Self {
        Self(rings.into_iter().map(Ring::snapshot).collect())
    }

    fn entries(&self) -> impl Iterator<Item = (Time, Entry<'_>)> {
        self.0.iter().flat_map(|ring| &ring.blocks).flat_map(|block| entry::entries(block))
    }

    fn since(&self) -> Option<Time> {
        let oldest = |ring: &Snapshot| Some(entry::entries(ring.blocks.first()?).next()?.0);
        self.0.iter().filter(|ring| ring.has_forgotten).filter_map(oldest).max()
    }

    fn calls(&self, keys: impl IntoIterator<Item = Key>) -> Vec<Call<'_>> {
        let mut calls: HashMap<_, _> = keys.into_iter().map(|key| (key, Call::new(key))).collect();
        for (time, entry) in self.entries() {
            key_of(&entry).and_then(|key| calls.get_mut(&key)).into_iter().for_each(|call| {
                call.add(time, entry.clone());
            });
        }
        calls.into_values().filter_map(Call::finished).collect()
    }
}

fn key_of(entry: &Entry<'_>) -> Option<Key> {
    match entry {
        Entry::Leg(leg) => Some(Key::of(leg.call)),
        Entry::Decision(ruling) => Some(Key::of(ruling.call)),
        Entry::Message(_) => None,
    }
}

fn identity(uri: &str, plan: &Plan) -> Option<Identity> {
    Uri::parse(uri).map(|uri| plan.identity(&uri))
}

/// What was typed into the search, read in every way that it may be meant.
struct Query<'a> {
    text: &'a str,
    keys: [Option<Key>; 2],
    user: Option<Identity>,
    plan: &'a Plan,
}

impl<'a> Query<'a> {
    fn new(text: &'a str, plan: &'a Plan) -> Self {
        let (text, user) = (text.trim(), plan.parse(text).ok());
        Self { text, keys: [Some(Key::of(text)), parse_id(text)], user, plan }
    }

    fn names(&self, uri: &str) -> bool {
        self.user.is_some() && identity(uri, self.plan) == self.user
    }

    fn finds(&self, key: Key, entry: &Entry<'_>) -> bool {
        let is = |word: &str| word == self.text;
        let is_in_entry = || match entry {
            Entry::Leg(leg) => {
                let outcome = leg.end.filter(|_| leg.outgoing.is_none()).map(|end| end.outcome);
                [leg.icid, leg.call_id()].into_iter().chain(outcome).any(is)
                    || leg.decisions.iter().any(|verdict| is(verdict.service))
                    || [leg.served, leg.caller, leg.target].into_iter().any(|uri| self.names(uri))
            }
            Entry::Decision(ruling) => is(ruling.verdict.service),
            Entry::Message(_) => false,
        };
        self.text.is_empty() || self.keys.contains(&Some(key)) || is_in_entry()
    }
}

fn parse_id(text: &str) -> Option<Key> {
    crate::sip::read_hex(text).filter(|_| text.len() == 16).map(Key)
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

impl Tracer {
    fn kept(&self, ring: fn(&Rings) -> &Ring) -> Kept {
        Kept::of(self.rings.iter().map(ring))
    }

    /// The latest calls that `text` leads to, newest first.
    pub fn search(&self, text: &str, limit: usize, sight: Sight) -> Found {
        let kept = self.kept(|rings| &rings.calls);
        let query = Query::new(text, &self.plan);
        let mut latest = Latest { times: HashMap::new(), order: BTreeSet::new(), limit: limit + 1 };
        for (time, entry) in kept.entries() {
            let began = if let Entry::Leg(leg) = &entry { leg.started } else { time };
            if let Some(key) = key_of(&entry).filter(|key| query.finds(*key, &entry)) {
                latest.add(began, key);
            }
        }
        let mut calls = kept.calls(latest.times.into_keys());
        if sight == Sight::Limited {
            calls.iter_mut().for_each(Call::limit);
            // Whether a search finds a call must not tell what has been left out of it.
            calls.retain(|call| call.entries().any(|entry| query.finds(call.key, &entry)));
        }
        calls.sort_by_key(|call| std::cmp::Reverse((call.first().started, call.key)));
        Found {
            enabled: !self.rings.is_empty(),
            since: kept.since().map(Time::stamp),
            more: calls.len() > limit,
            calls: calls.iter().take(limit).map(Call::summary).collect(),
        }
    }

    pub fn call(&self, id: &str, sight: Sight) -> Option<Detail> {
        let kept = self.kept(|rings| &rings.calls);
        let mut call = kept.calls([parse_id(id)?]).pop()?;
        let (sip, sh) = (self.kept(|it| &it.messages), Kept::of(self.sh.iter().map(|it| &it.ring)));
        let messages = ladder::messages(&call, &sip, &sh, &self.plan);
        if sight == Sight::Limited {
            call.limit();
        }
        let ladder = Ladder::new(&call, &messages, sight, &self.plan);
        Some(Detail { summary: call.summary(), legs: call.leg_views(), ladder })
    }
}
