//! A table that forgets, without a timer for each entry.

use std::collections::HashMap;
use std::hash::Hash;
use std::time::Duration;

use crate::sip::Moment;

const MAX_ENTRIES: usize = 1 << 17;

/// An entry stays for at least its lifetime, or until so many more have followed.
#[derive(Debug)]
pub(super) struct Fading<K, V> {
    /// The latest, and those before them.
    tables: [HashMap<K, V>; 2],
    next_shift: Moment,
    until: Moment,
}

impl<K, V> Default for Fading<K, V> {
    fn default() -> Self {
        Self { tables: Default::default(), next_shift: Moment::ORIGIN, until: Moment::ORIGIN }
    }
}

impl<K: Eq + Hash, V: Copy> Fading<K, V> {
    pub fn is_empty(&self, now: Moment) -> bool {
        self.until <= now
    }

    pub fn get(&self, key: &K, now: Moment) -> Option<V> {
        let found = self.tables.iter().find_map(|table| table.get(key));
        found.copied().filter(|_| !self.is_empty(now))
    }

    pub fn insert(&mut self, key: K, value: V, now: Moment, lifetime: Duration) {
        if self.is_empty(now) {
            *self = Self::default();
        }
        if self.next_shift <= now || self.tables[0].len() == MAX_ENTRIES {
            self.tables.swap(0, 1);
            self.tables[0].clear();
            self.next_shift = now + lifetime;
        }
        self.tables[0].insert(key, value);
        self.until = now + lifetime;
    }
}
