//! Wrong barring passwords that are not counted in their profiles yet. While a count cannot be
//! written, a right password would stand out from the wrong ones, of which there would be no end.

use std::hash::BuildHasher;
use std::sync::{Mutex, MutexGuard, PoisonError};

use foldhash::HashSet;
use foldhash::fast::RandomState;
use tokio::sync;

use crate::numbering::Identity;

const TURNS: usize = 1024;

pub struct Guesses {
    /// At most one for each subscriber, since no other is looked at until that one is counted.
    uncounted: Mutex<HashSet<Identity>>,
    turns: Box<[sync::Mutex<()>]>,
    hasher: RandomState,
}

impl Guesses {
    pub fn new() -> Self {
        let turns = (0..TURNS).map(|_| sync::Mutex::default()).collect();
        Self { uncounted: Mutex::default(), turns, hasher: RandomState::default() }
    }

    /// A subscriber's passwords are tried one at a time.
    pub async fn turn(&self, subscriber: &Identity) -> sync::MutexGuard<'_, ()> {
        self.turns[self.hasher.hash_one(subscriber) as usize % TURNS].lock().await
    }

    pub fn uncounted(&self) -> MutexGuard<'_, HashSet<Identity>> {
        self.uncounted.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
