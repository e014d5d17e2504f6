//! This node's part in a cluster: it holds estates, takes over those of others, and forwards.
//!
//! | File | Job |
//! |---|---|
//! | `holding`, `writer`, `inbox` | One held estate: its life, its lease and writes, its mail |
//! | `tray` | What the shards leave for the writer |
//! | `survey` | Watches the other nodes' leases, and adopts |
//! | `post`, `bypass`, `orders` | Sends to other estates: by Redis, without it, and for the operator |
//! | `link` | A shard's end of all this |

mod bypass;
mod holding;
mod inbox;
mod link;
mod metrics;
mod orders;
mod post;
mod survey;
mod tray;
mod writer;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use futures_util::future::BoxFuture;
use prometheus::Registry;
use tokio::runtime::Handle;
use tokio::sync::{Notify, mpsc, watch};
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::Error;
use super::clock::Clock;
use super::dispatch::{Letter, Mailboxes};
use super::shards::seed;
use crate::admin;
use crate::cluster::estates::lease::{Lease, beat_interval};
use crate::cluster::estates::roster::{Node, State};
use crate::cluster::estates::{Deeds, Settings};
use crate::cluster::{self, Redis};
use crate::engine::cluster::{Change, Estate};
use crate::engine::{Input, QUEUE_SHARD};
use crate::observe::{self, Records};
use crate::sip::{Listener, Transport};
use holding::Holding;
pub use link::{Link, Word};

/// After a request to Redis has failed.
const RETRY_PAUSE: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Serving,
    /// It has let go of the queues, and adopts nothing.
    Draining,
    /// It lets go of every estate but its newest, which has no calls and is kept for its inbox.
    HandingOver,
    Drained,
    /// That one goes too.
    Stopping,
}

/// What the estates need of the rest of the server.
pub struct Parts {
    pub redis: Redis,
    pub shared: Arc<cluster::Shared>,
    pub clock: Clock,
    pub checkpoints: bool,
    pub records: Option<Arc<Records>>,
    pub gauges: Arc<observe::Metrics>,
}

pub struct Estates {
    parts: Parts,
    term: Duration,
    /// Stands for this process in a lease.
    token: String,
    node: Mutex<Node>,
    phase: watch::Sender<Phase>,
    held: watch::Sender<BTreeMap<Estate, Arc<Holding>>>,
    others: Mutex<survey::Others>,
    office: post::Office,
    orders: orders::Pending,
    /// The operator's word to drain.
    pub drain: Notify,
    shards: OnceLock<Mailboxes>,
    metrics: metrics::Metrics,
    runtime: Handle,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Estates {
    pub fn new(
        parts: Parts,
        settings: &Settings,
        listeners: &[Listener],
        registry: &Registry,
    ) -> Result<Arc<Self>, Error> {
        let udp = listeners.iter().find(|listener| listener.transport == Transport::Udp);
        let node = Node {
            name: listeners[0].advertised.clone(),
            version: env!("CARGO_PKG_VERSION").into(),
            started: jiff::Timestamp::now(),
            state: State::Serving,
            calls: 0,
            own: Estate::QUEUES,
            udp: udp.map(|udp| match udp.bound.ip().is_unspecified() {
                true => udp.advertised.clone(),
                false => udp.bound.to_string(),
            }),
            key: [seed()?, seed()?],
        };
        Ok(Arc::new(Self {
            term: settings.lease,
            token: format!("{:032x}", seed()?),
            node: Mutex::new(node),
            phase: watch::Sender::new(Phase::Serving),
            held: watch::Sender::default(),
            others: Mutex::default(),
            office: post::Office::new(&parts.redis),
            orders: orders::Pending::default(),
            drain: Notify::new(),
            shards: OnceLock::new(),
            metrics: metrics::Metrics::new(registry)?,
            runtime: Handle::current(),
            parts: Parts { redis: parts.redis.lane("leases"), ..parts },
        }))
    }

    /// Joins the cluster. The shards read nothing until it has.
    pub async fn start(self: &Arc<Self>, shards: Mailboxes) {
        _ = self.shards.set(shards);
        self.found().await;
        self.survey(true).await;
        tokio::spawn(self.clone().keep_surveying());
    }

    /// Makes a new estate for the calls that this node admits from now on.
    fn found(self: &Arc<Self>) -> BoxFuture<'_, ()> {
        Box::pin(async move {
            loop {
                let estate = Estate(seed().unwrap_or_default() as u16);
                let (deeds, asked) = (self.deeds(estate), self.parts.clock.now());
                if estate != Estate::QUEUES
                    && !self.knows_of(estate)
                    && deeds.take(Lease::Missing, 1, self.claim()).await.unwrap_or(false)
                {
                    lock(&self.node).own = estate;
                    // The one that it replaces may have to be handed over now.
                    self.phase.send_modify(|_| {});
                    self.parts.shared.belong_to(estate.0.into());
                    self.tell_all(|| change(Change::Founded(estate)));
                    return Holding::begin(self, estate, 1, asked);
                }
                sleep(RETRY_PAUSE).await;
            }
        })
    }

    /// Lets another node have the queues, and adopts no more. Returns when the shards' gauges have
    /// the last call that they admitted.
    pub async fn begin_drain(&self) {
        self.advance(Phase::Draining);
        // A shard publishes them at the end of a turn, and so before it reads a second mark.
        for _ in 0..2 {
            self.caught_up(usize::MAX).await;
        }
    }

    /// Gives all calls to the other nodes. It waits for as long as Redis is away.
    pub async fn hand_over(self: &Arc<Self>) {
        if *self.phase.borrow() < Phase::HandingOver {
            self.found().await;
            self.advance(Phase::HandingOver);
        }
        _ = self.held.subscribe().wait_for(|held| held.keys().eq([&self.own()])).await;
        if self.advance(Phase::Drained) {
            info!("drained");
        }
    }

    /// Leaves the cluster. Without Redis, the others take over once the leases have run out.
    pub async fn stop(self: &Arc<Self>) {
        let leave = async {
            self.hand_over().await;
            self.office.emptied().await;
            self.advance(Phase::Stopping);
            _ = self.held.subscribe().wait_for(BTreeMap::is_empty).await;
        };
        if timeout(self.term, leave).await.is_err() {
            warn!("Redis has not confirmed the hand-over, so the latest changes may be lost");
            // A record that is written twice does less harm than one that never is.
            let held = self.held.borrow().clone();
            held.values().for_each(|holding| self.write_records(holding.tray.abandon_records()));
        }
    }

    fn advance(&self, next: Phase) -> bool {
        self.phase.send_if_modified(|phase| std::mem::replace(phase, next.max(*phase)) < next)
    }

    fn own(&self) -> Estate {
        lock(&self.node).own
    }

    fn holding(&self, estate: Estate) -> Option<Arc<Holding>> {
        self.held.borrow().get(&estate).cloned()
    }

    fn deeds(&self, estate: Estate) -> Deeds {
        Deeds::new(self.parts.redis.clone(), estate)
    }

    fn claim(&self) -> (&str, Duration) {
        (&self.token, self.term)
    }

    fn beat(&self) -> Duration {
        beat_interval(self.term)
    }

    fn shards(&self) -> &Mailboxes {
        self.shards.get().expect("nothing is held or sent before the start")
    }

    fn tell_all(&self, letter: impl Fn() -> Letter) {
        self.shards().iter().for_each(|mailbox| mailbox.deliver(letter()));
    }

    /// To the shard that has the queues, and that opens all mail.
    fn tell_first(&self, letter: Letter) {
        self.shards()[QUEUE_SHARD].deliver(letter);
    }

    /// Completes when the first so many shards have done all that they were told before.
    async fn caught_up(&self, shards: usize) {
        let (mark, mut dropped) = mpsc::channel(1);
        let letter = || Letter::Estates(Word::Mark(mark.clone()));
        self.shards().iter().take(shards).for_each(|mailbox| mailbox.deliver(letter()));
        drop(mark);
        dropped.recv().await;
    }

    fn write_records(&self, records: Vec<crate::engine::Record>) {
        let mut line = Vec::new();
        if let Some(file) = &self.parts.records {
            records.iter().for_each(|record| file.write(record, &mut line));
        }
    }
}

impl admin::Cluster for Estates {
    fn describe(&self) -> serde_json::Value {
        self.describe_nodes()
    }

    fn drain(&self) -> (bool, u64) {
        self.drain.notify_one();
        (*self.phase.borrow() >= Phase::Drained, self.parts.gauges.calls_active() as u64)
    }
}

fn change(change: Change) -> Letter {
    Letter::Input(Input::Cluster(change))
}
