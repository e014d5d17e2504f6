//! Takes mail to the inboxes of estates, in order, and keeps it while Redis is away.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio::time::sleep;

use super::inbox::SHELF_LIFE;
use super::{Estates, RETRY_PAUSE, change, lock};
use crate::cluster::Redis;
use crate::cluster::estates::{Deeds, Posted, Sort};
use crate::engine::cluster::{Change, Estate, Post};

/// For the queues, and again for all calls together. More is dropped. While Redis is away the mail
/// of the queues piles up, and must not crowd out a BYE.
const MAX_BYTES: usize = 32 << 20;
const BATCH: usize = 256;

pub enum Item {
    Engine(Box<Post>),
    Operator(Vec<u8>),
}

impl Item {
    fn entry(&self) -> (Sort, &[u8]) {
        match self {
            Self::Engine(post) => (Sort::Engine, &post.bytes),
            Self::Operator(bytes) => (Sort::Operator, bytes),
        }
    }

    fn has_perished(&self, since: Instant) -> bool {
        !matches!(self, Self::Engine(post) if !post.perishable) && since.elapsed() > SHELF_LIFE
    }
}

#[derive(Default)]
struct Waiting {
    /// An estate is here for as long as a task carries its mail.
    bags: HashMap<Estate, VecDeque<(Instant, Item)>>,
    /// For calls, and for the queues.
    bytes: [usize; 2],
}

impl Waiting {
    fn bytes_for(&mut self, estate: Estate) -> &mut usize {
        &mut self.bytes[usize::from(estate == Estate::QUEUES)]
    }

    /// `None` if there is no room, and else whether a task has to be started to carry it.
    fn add(&mut self, to: Estate, item: Item) -> Option<bool> {
        let bytes = self.bytes_for(to);
        *bytes = Some(*bytes + item.entry().1.len()).filter(|sum| *sum <= MAX_BYTES)?;
        let is_first = !self.bags.contains_key(&to);
        self.bags.entry(to).or_default().push_back((Instant::now(), item));
        Some(is_first)
    }

    /// Adds the next items for this estate to those in hand. False if there is none at all.
    fn refill(&mut self, estate: Estate, in_hand: &mut Vec<(Instant, Item)>) -> bool {
        let (bag, had) = (self.bags.entry(estate).or_default(), in_hand.len());
        in_hand.extend(bag.drain(..bag.len().min(BATCH - had)));
        let taken: usize = in_hand[had..].iter().map(|(_, item)| item.entry().1.len()).sum();
        *self.bytes_for(estate) -= taken;
        !in_hand.is_empty() || self.bags.remove(&estate).is_none()
    }
}

pub struct Office {
    redis: Redis,
    waiting: Mutex<Waiting>,
}

impl Office {
    pub fn new(redis: &Redis) -> Self {
        Self { redis: redis.lane("forwarding"), waiting: Mutex::default() }
    }

    pub async fn emptied(&self) {
        while !lock(&self.waiting).bags.is_empty() {
            sleep(RETRY_PAUSE / 10).await;
        }
    }
}

impl Estates {
    pub(super) fn post(self: &Arc<Self>, to: Estate, item: Item) {
        let added = lock(&self.office.waiting).add(to, item);
        match added {
            Some(true) => drop(self.runtime.spawn(self.clone().carry(to))),
            Some(false) => {}
            None => self.metrics.dropped.inc(),
        }
    }

    async fn carry(self: Arc<Self>, to: Estate) {
        let (deeds, mut in_hand) = (Deeds::new(self.office.redis.clone(), to), Vec::new());
        while lock(&self.office.waiting).refill(to, &mut in_hand) {
            let before = in_hand.len();
            in_hand.retain(|(since, item)| !item.has_perished(*since));
            self.metrics.dropped.inc_by((before - in_hand.len()) as u64);
            let entries: Vec<_> = in_hand.iter().map(|(_, item)| item.entry()).collect();
            if self.office.redis.steady_since().is_none() && self.bypass(to, &entries).await {
                self.metrics.bypassed.inc_by(entries.len() as u64);
                in_hand.clear();
                continue;
            }
            match deeds.post(&entries, to == Estate::QUEUES || self.knows_of(to)).await {
                Ok(Posted::Taken(count)) => {
                    self.metrics.sent.inc_by(count as u64);
                    self.metrics.dropped.inc_by(in_hand.len().saturating_sub(count) as u64);
                    in_hand.clear();
                }
                Ok(Posted::NoSuchEstate) => {
                    for (_, item) in in_hand.drain(..) {
                        if let Item::Engine(post) = item {
                            self.tell_first(change(Change::Returned(post)));
                        }
                    }
                }
                Err(_) => sleep(RETRY_PAUSE).await,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mail_that_piles_up_for_the_queues_leaves_room_for_that_of_calls() {
        let (mut waiting, half) = (Waiting::default(), || Item::Operator(vec![0; MAX_BYTES / 2]));
        for estate in [Estate::QUEUES, Estate(1)] {
            assert_eq!(
                [(); 3].map(|()| waiting.add(estate, half())),
                [Some(true), Some(false), None]
            );
        }
        assert!(waiting.refill(Estate(1), &mut Vec::new()));
        assert!(!waiting.refill(Estate(1), &mut Vec::new()));
        assert_eq!(
            [Estate::QUEUES, Estate(1)].map(|it| waiting.add(it, half())),
            [None, Some(true)]
        );
    }
}
