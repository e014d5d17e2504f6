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

/// For all estates together. More is dropped.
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
    bytes: usize,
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

    /// Adds the next items for this estate to those in hand. False if there is none at all.
    fn refill(&self, estate: Estate, in_hand: &mut Vec<(Instant, Item)>) -> bool {
        let Waiting { bags, bytes } = &mut *lock(&self.waiting);
        let bag = bags.entry(estate).or_default();
        for (since, item) in bag.drain(..bag.len().min(BATCH - in_hand.len())) {
            *bytes -= item.entry().1.len();
            in_hand.push((since, item));
        }
        !in_hand.is_empty() || bags.remove(&estate).is_none()
    }
}

impl Estates {
    pub(super) fn post(self: &Arc<Self>, to: Estate, item: Item) {
        let mut waiting = lock(&self.office.waiting);
        let bytes = waiting.bytes + item.entry().1.len();
        if bytes > MAX_BYTES {
            return self.metrics.dropped.inc();
        }
        waiting.bytes = bytes;
        let bag = waiting.bags.entry(to).or_insert_with(|| {
            self.runtime.spawn(self.clone().carry(to));
            VecDeque::new()
        });
        bag.push_back((Instant::now(), item));
    }

    async fn carry(self: Arc<Self>, to: Estate) {
        let (deeds, mut in_hand) = (Deeds::new(self.office.redis.clone(), to), Vec::new());
        while self.office.refill(to, &mut in_hand) {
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
