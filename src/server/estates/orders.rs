//! The admin API's questions about mailboxes, which only the holder of the queues can answer.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::super::dispatch::Letter;
use super::post::Item;
use super::{Estates, lock};
use crate::engine::Input;
use crate::engine::cluster::Estate;
use crate::message_waiting::{self, Reply, Summary, Told};
use crate::numbering::Identity;

const FORMAT: u8 = 1;

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
enum Mail {
    Order { identity: Identity, summary: Option<Summary>, from: Estate, number: u64 },
    Answer { number: u64, told: Told },
}

/// The last number given out, and those who wait. The admin API limits how many they are.
#[derive(Default)]
pub struct Pending(Mutex<(u64, HashMap<u64, oneshot::Sender<Told>>)>);

impl Estates {
    pub fn order(
        self: &Arc<Self>,
        identity: Identity,
        summary: Option<Summary>,
        asker: oneshot::Sender<Told>,
    ) {
        if self.parts.redis.steady_since().is_none() {
            return drop(asker.send(Err((503, "Redis is away; try again".into()))));
        }
        let (last, waiting) = &mut *lock(&self.orders.0);
        // An adopter reads the answers to a dead node's orders, and must not take them for its own.
        *last = u64::from(self.own().0) << 48 | (*last + 1) & (u64::MAX >> 16);
        waiting.retain(|_, asker| !asker.is_closed());
        waiting.insert(*last, asker);
        self.send(
            Estate::QUEUES,
            &Mail::Order { identity, summary, from: self.own(), number: *last },
        );
    }

    fn send(self: &Arc<Self>, to: Estate, mail: &Mail) {
        let mut bytes = vec![FORMAT];
        serde_json::to_writer(&mut bytes, mail)
            .expect("its keys are text, and memory takes any write");
        self.post(to, Item::Operator(bytes));
    }

    pub(super) fn open_order(self: &Arc<Self>, bytes: &[u8]) {
        match bytes.strip_prefix(&[FORMAT]).and_then(|json| serde_json::from_slice(json).ok()) {
            Some(Mail::Order { identity, summary, from, number }) => {
                let estates = Arc::downgrade(self);
                let reply = Reply::told(move |told| {
                    estates.upgrade().inspect(|it| it.send(from, &Mail::Answer { number, told }));
                });
                let order = message_waiting::Input::Order(identity, summary, reply);
                self.tell_first(Letter::Input(Input::Messages(Box::new(order))));
            }
            Some(Mail::Answer { number, told }) => {
                let asker = lock(&self.orders.0).1.remove(&number);
                drop(asker.map(|asker| asker.send(told)));
            }
            None => self.metrics.dropped.inc(),
        }
    }
}
