//! Watches the leases of the other nodes, and adopts what has lapsed or been given up.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::time::sleep;

use super::holding::Holding;
use super::{Estates, Phase, lock};
use crate::cluster::estates::lease::{Lease, Watch};
use crate::cluster::estates::roster::{self, Node, State};
use crate::engine::cluster::Estate;

/// Every estate that this node has heard of, until it is seen to be closed. So it outlasts a Redis
/// that comes back empty.
pub type Others = BTreeMap<Estate, Other>;

#[derive(Default)]
pub struct Other {
    holder: Option<Node>,
    watch: Watch,
    /// As of the last look that was answered.
    is_silent: bool,
}

impl Estates {
    pub(super) async fn keep_surveying(self: Arc<Self>) {
        loop {
            sleep(self.beat()).await;
            self.survey(false).await;
        }
    }

    pub(super) async fn survey(self: &Arc<Self>, is_first: bool) {
        let held: Vec<_> = self.held.borrow().keys().copied().collect();
        // The roster and a lease may be on different masters, and one must not hold up the other.
        let mut all: Vec<_> = lock(&self.others).keys().copied().chain([Estate::QUEUES]).collect();
        all.sort_unstable();
        all.dedup();
        all.retain(|estate| !held.contains(estate));
        if is_first {
            let is_alone = self.exchange(&held).await == Some(1);
            return self.look_at(Estate::QUEUES, is_alone).await;
        }
        let looks = join_all(all.into_iter().map(|estate| self.look_at(estate, false)));
        tokio::join!(self.exchange(&held), looks);
        let live = self.nodes().into_iter().filter(|node| node.state != State::Silent);
        self.metrics.nodes.set(live.count() as i64);
    }

    /// Returns how many estates the roster has.
    async fn exchange(&self, held: &[Estate]) -> Option<usize> {
        let node = Some(self.this_node()).filter(|_| !held.is_empty())?;
        let roster = roster::exchange(&self.parts.redis, &node, held).await.ok()?;
        let (count, mut others) = (roster.len(), lock(&self.others));
        roster
            .into_iter()
            .for_each(|(estate, node)| others.entry(estate).or_default().holder = node);
        Some(count)
    }

    /// The first node of a cluster has nobody to wait for.
    async fn look_at(self: &Arc<Self>, estate: Estate, is_alone: bool) {
        let (deeds, clock) = (self.deeds(estate), self.parts.clock);
        let edit =
            |edit: &mut dyn FnMut(&mut Other)| edit(lock(&self.others).entry(estate).or_default());
        let asked = clock.now();
        let lease = match deeds.look().await {
            Err(_) => return edit(&mut |other| other.watch.failed()),
            Ok(Lease::Closed) => {
                if roster::strike(&self.parts.redis, estate).await.is_ok() {
                    lock(&self.others).remove(&estate);
                }
                return;
            }
            Ok(lease) => lease,
        };
        let mut due = (is_alone && lease == Lease::Missing).then_some(1);
        edit(&mut |other| {
            due = due.or(other.watch.saw(lease, (asked, clock.now()), self.term));
            other.is_silent = other.watch.is_silent();
        });
        let Some(fence) = due.filter(|_| *self.phase.borrow() == Phase::Serving) else { return };
        let asked = clock.now();
        let is_taken = deeds.take(lease, fence, self.claim()).await.unwrap_or(false);
        edit(&mut |other| other.watch.failed());
        if is_taken {
            Holding::begin(self, estate, fence, asked);
        }
    }

    pub(super) fn knows_of(&self, estate: Estate) -> bool {
        lock(&self.others).contains_key(&estate)
    }

    /// As last heard, unless that is this node.
    pub(super) fn live_holder(&self, estate: Estate) -> Option<Node> {
        let key = lock(&self.node).key;
        let holder = lock(&self.others).get(&estate).filter(|it| !it.is_silent)?.holder.clone();
        holder.filter(|holder| holder.key != key)
    }

    fn this_node(&self) -> Node {
        let state = match *self.phase.borrow() {
            Phase::Serving => State::Serving,
            Phase::Draining | Phase::HandingOver => State::Draining,
            Phase::Drained | Phase::Stopping => State::Drained,
        };
        Node { state, calls: self.parts.gauges.calls_active() as u64, ..lock(&self.node).clone() }
    }

    /// This one first. A node is listed by its own estate, so it goes when that is adopted.
    fn nodes(&self) -> Vec<Node> {
        let (mut nodes, others) = (vec![self.this_node()], lock(&self.others));
        for is_silent in [false, true] {
            for (estate, other) in others.iter().filter(|(_, other)| other.is_silent == is_silent) {
                let Some(node) = other.holder.as_ref().filter(|node| node.own == *estate) else {
                    continue;
                };
                if nodes.iter().all(|listed| listed.key != node.key) {
                    let state = if is_silent { State::Silent } else { node.state };
                    nodes.push(Node { state, ..node.clone() });
                }
            }
        }
        nodes
    }

    /// For the operator.
    pub(super) fn describe_nodes(&self) -> Value {
        let mut nodes = self.nodes();
        let this = nodes[0].key;
        let queues = match self.holding(Estate::QUEUES) {
            Some(_) => Some(this),
            None => self.live_holder(Estate::QUEUES).map(|holder| holder.key),
        };
        nodes.sort_by(|one, other| (&one.name, one.started).cmp(&(&other.name, other.started)));
        let row = |node: &Node| {
            json!({
                "name": node.name,
                "this": node.key == this,
                "version": node.version,
                "started": format!("{:.0}", node.started),
                "state": node.state,
                "calls": node.calls,
                "holds_queues": queues == Some(node.key),
            })
        };
        let redis = if self.parts.redis.steady_since().is_some() { "up" } else { "away" };
        json!({"clustered": true, "redis": redis, "nodes": Value::from_iter(nodes.iter().map(row))})
    }
}
