//! Between the shards and whatever keeps their checkpoints: one node's journal, or a cluster's Redis.

use std::sync::Arc;

use super::dispatch::{Letter, Mailboxes};
use crate::engine::Input;
use crate::engine::checkpoint::{self, Batch, Order, Recorded};
use crate::sip::Owner;

/// So that no letter keeps a shard from its sockets for long.
const VALUES_IN_A_LETTER: usize = 1024;

/// It is dropped after the shards have given it their last batches.
pub trait Keeper: Send + Sync {
    /// Before any shard reads SIP. What is ordered here is done first.
    fn begin(&self, orders: Orders);

    /// It must not block.
    fn keep(&self, shard: usize, batch: Batch);

    /// Whether the calls of a server that stopped now would be found again.
    fn is_sound(&self) -> bool;
}

#[derive(Clone)]
pub struct Orders(pub(super) Mailboxes);

impl Orders {
    pub fn shards(&self) -> usize {
        self.0.len()
    }

    pub fn tell_all(&self, order: impl Fn() -> Order) {
        (0..self.shards()).for_each(|shard| self.tell(shard, order()));
    }

    /// Gives each call to its shard.
    pub fn restore(
        &self,
        values: impl IntoIterator<Item = (Owner, Vec<u8>)>,
        recorded: Arc<Recorded>,
    ) {
        let send =
            |shard, values| self.tell(shard, Order::Restore { values, recorded: recorded.clone() });
        let mut sorted = vec![Vec::new(); self.shards()];
        for (owner, value) in values {
            let shard = checkpoint::shard_of(&value, self.shards());
            sorted[shard].push((owner, value));
            if sorted[shard].len() == VALUES_IN_A_LETTER {
                send(shard, std::mem::take(&mut sorted[shard]));
            }
        }
        let rest = sorted.into_iter().enumerate().filter(|(_, values)| !values.is_empty());
        rest.for_each(|(shard, values)| send(shard, values));
    }

    fn tell(&self, shard: usize, order: Order) {
        self.0[shard].deliver(Letter::Input(Input::Checkpoints(Box::new(order))));
    }
}
