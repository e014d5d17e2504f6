//! Reading the recent calls: a search, and one call with its ladder. Both read all that is kept.

mod call;
mod ladder;
mod search;
mod sight;

use std::collections::HashMap;

use jiff::Timestamp;
use serde::Serialize;

use super::entry::{self, Entry, Key, Time};
use super::ring::{Ring, Snapshot};
use super::{Rings, Tracer};
use crate::numbering::{Identity, Plan};
use crate::sip::Uri;
use call::{Call, LegView, Summary};
use ladder::Ladder;
use search::Query;
pub use sight::Sight;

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

fn parse_id(text: &str) -> Option<Key> {
    crate::sip::read_hex(text).filter(|_| text.len() == 16).map(Key)
}

impl Tracer {
    fn kept(&self, ring: fn(&Rings) -> &Ring) -> Kept {
        Kept::of(self.rings.iter().map(ring))
    }

    /// The latest calls that `text` leads to, newest first.
    pub fn search(&self, text: &str, limit: usize, sight: Sight) -> Found {
        let kept = self.kept(|rings| &rings.calls);
        // One more than is asked for shows that the list is cut.
        let keys = search::latest(&kept, &Query::new(text, &self.plan), sight, limit + 1);
        let mut calls: Vec<_> =
            kept.calls(keys).into_iter().map(|it| it.seen_with(sight)).collect();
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
        let call = kept.calls([parse_id(id)?]).pop()?;
        let (sip, sh) = (self.kept(|it| &it.messages), Kept::of(self.sh.iter().map(|it| &it.ring)));
        let messages = ladder::messages(&call, &sip, &sh, &self.plan);
        let call = call.seen_with(sight);
        let ladder = Ladder::new(&call, &messages, sight, &self.plan);
        Some(Detail { summary: call.summary(), legs: call.leg_views(), ladder })
    }
}
