//! The life of an estate on this node: it is loaded, served, and at last lost, left or closed.

use std::collections::HashSet;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::sleep;
use tracing::{info, warn};

use super::super::dispatch::Letter;
use super::tray::Tray;
use super::writer::End;
use super::{Estates, Phase, RETRY_PAUSE, Word, change, lock};
use crate::cluster::estates::lease::Tenure;
use crate::cluster::estates::{Deeds, Field, roster};
use crate::engine::Input;
use crate::engine::checkpoint::{self, Order};
use crate::engine::cluster::{Change, Estate};
use crate::message_waiting;
use crate::sip::{Moment, Owner};

/// For the answers to what the queues have just sent, so that the next holder does not repeat it.
const LAST_ANSWERS: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Standing {
    /// Whether the engines have all that the last holder saved.
    pub is_loaded: bool,
    /// From the end of loading to the start of leaving.
    pub is_open: bool,
    pub is_sure: bool,
    pub permit: Moment,
    /// When the last confirmed write was sent.
    pub confirmed: Moment,
    /// How many shards have yet to save all their calls anew.
    pub rewriting: usize,
    /// Whether the engines have been told to drop it.
    pub is_left: bool,
}

impl Standing {
    pub fn is_serving(self) -> bool {
        self.is_open && self.is_sure
    }

    fn open(&mut self) {
        (self.is_loaded, self.is_open) = (true, true);
    }
}

pub struct Holding {
    pub estate: Estate,
    pub fence: u64,
    pub tray: Tray,
    pub tenure: Mutex<Tenure>,
    pub standing: watch::Sender<Standing>,
    /// The clock of Redis, as of the last write.
    pub clock: AtomicU64,
}

impl Holding {
    /// The lease has been taken by a request that was sent at `asked`.
    pub fn begin(estates: &Arc<Estates>, estate: Estate, fence: u64, asked: Moment) {
        let holding = Arc::new(Self {
            estate,
            fence,
            tray: Tray::new(estates.metrics.unsaved.clone()),
            tenure: Mutex::new(Tenure::new(estates.term, asked)),
            standing: watch::Sender::default(),
            clock: AtomicU64::new(0),
        });
        estates.held.send_modify(|held| _ = held.insert(estate, holding.clone()));
        holding.announce(estates, |_| {});
        tokio::spawn(holding.live(estates.clone()));
    }

    /// Tells the shards what has changed. The queues pause before a permit without a lease comes.
    pub fn announce(&self, estates: &Estates, edit: impl FnOnce(&mut Standing)) {
        let [mut before, mut now] = [Standing::default(); 2];
        self.standing.send_modify(|standing| {
            let tenure = lock(&self.tenure);
            (before, standing.is_sure) = (*standing, tenure.is_sure());
            // Under load every write renews the lease, far more often than the shards need to hear.
            if !(before.permit..before.permit + estates.beat() / 2).contains(&tenure.permit()) {
                standing.permit = tenure.permit();
            }
            edit(standing);
            now = *standing;
        });
        if self.estate == Estate::QUEUES && before.is_serving() != now.is_serving() {
            let word =
                if now.is_serving() { Change::Held(self.estate) } else { Change::QueuesPaused };
            estates.tell_first(change(word));
        }
        if now.permit != before.permit && !now.is_left {
            estates.tell_all(|| Letter::Estates(Word::Permit(self.estate, now.permit)));
        }
        if (now.is_sure, now.is_open) != (before.is_sure, before.is_open) {
            self.tray.set_limited(!now.is_sure);
            estates.count_leases();
        }
    }

    async fn live(self: Arc<Self>, estates: Arc<Estates>) {
        let (estate, mut phase) = (self.estate, estates.phase.subscribe());
        let deeds = Deeds::new(estates.parts.redis.lane("inbox"), estate);
        let is_time_to_leave = |phase: &Phase| match estate {
            Estate::QUEUES => *phase >= Phase::Draining,
            _ if estate == estates.own() => *phase == Phase::Stopping,
            _ => *phase >= Phase::HandingOver,
        };
        let serve = async {
            let work = async {
                self.load(&estates, &deeds).await;
                self.read_inbox(&estates, &deeds).await
            };
            // The inbox of an estate that is being left is the next holder's.
            tokio::select! {
                () = work => {}
                _ = phase.wait_for(is_time_to_leave) => {}
            }
            self.leave(&estates).await;
            std::future::pending().await
        };
        let end = tokio::select! {
            biased;
            end = self.keep_writing(&estates) => end,
            end = serve => end,
        };
        self.finish(&estates, end).await;
    }

    /// Gives the engines all that the last holder has saved.
    async fn load(&self, estates: &Estates, deeds: &Deeds) {
        let (estate, shared) = (self.estate, &estates.parts.shared);
        if estate == estates.own() {
            return self.announce(estates, Standing::open);
        } else if estate == Estate::QUEUES {
            shared.hold_queues(Some(self.fence));
            estates.tell_first(change(Change::QueuesPaused));
        }
        let (mut cursor, mut seen) = (Some(0), HashSet::new());
        let mut masters = estates.parts.redis.steady_since();
        while let Some(from) = cursor {
            let (page, now) = (deeds.scan(from).await, estates.parts.redis.steady_since());
            // A cursor means nothing to another master.
            let is_same = std::mem::replace(&mut masters, now) == now;
            let Some((next, mut page)) = page.ok().filter(|_| is_same) else {
                cursor = Some(0);
                sleep(RETRY_PAUSE).await;
                continue;
            };
            cursor = Some(next).filter(|next| *next != 0);
            page.retain(|(field, _)| seen.insert(*field));
            self.restore(estates, page);
            estates.caught_up(usize::MAX).await;
        }
        if estate != Estate::QUEUES {
            estates.tell_all(|| change(Change::Held(estate)));
            shared.forget(estate.0.into());
        }
        self.announce(estates, Standing::open);
        estates.metrics.adopted.inc();
        match estate {
            Estate::QUEUES => info!(saved = seen.len(), "holding the queues"),
            _ => info!(lease = %estate, calls = seen.len(), "calls taken over"),
        }
    }

    fn restore(&self, estates: &Estates, page: Vec<(Field, Vec<u8>)>) {
        let shards = estates.shards();
        let mut calls = vec![Vec::new(); shards.len()];
        for (field, value) in page {
            match field {
                Field::Call(call) => {
                    calls[checkpoint::shard_of(&value, shards.len())].push((Owner(call), value))
                }
                Field::Request(_) => estates.tell_first(Letter::Input(Input::Restore(value))),
                Field::Account(_) => {
                    let restore = Box::new(message_waiting::Input::Restore(value));
                    estates.tell_first(Letter::Input(Input::Messages(restore)))
                }
            }
        }
        for (shard, values) in shards.iter().zip(calls).filter(|(_, values)| !values.is_empty()) {
            self.tray.note_stored(values.iter().map(|(call, _)| call.0));
            let restore = Order::Restore { values, recorded: Arc::default() };
            shard.deliver(Letter::Input(Input::Checkpoints(Box::new(restore))));
        }
    }

    /// Has the engines save their last changes and let go. The writer then gives up the lease.
    async fn leave(&self, estates: &Estates) {
        self.announce(estates, |standing| standing.is_open = false);
        if self.estate == Estate::QUEUES {
            estates.tell_first(change(Change::QueuesLeaving));
            sleep(LAST_ANSWERS).await;
        }
        // If Redis has just lost something, the engines are the only ones who still have it.
        let (now, mut standing) = (estates.parts.clock.now(), self.standing.subscribe());
        self.tray.wake();
        _ = standing.wait_for(|it| it.confirmed >= now && it.rewriting == 0).await;
        self.announce(estates, |standing| standing.is_left = true);
        if self.estate == Estate::QUEUES {
            estates.parts.shared.hold_queues(None);
        }
        estates.tell_all(|| Letter::Estates(Word::Leave(self.estate)));
        estates.caught_up(usize::MAX).await;
        self.tray.close();
    }

    async fn finish(&self, estates: &Arc<Estates>, end: End) {
        let (estate, shared) = (self.estate, &estates.parts.shared);
        if estate == Estate::QUEUES {
            shared.hold_queues(None);
        } else if estate == estates.own() && *estates.phase.borrow() != Phase::Stopping {
            estates.found().await;
        }
        estates.tell_all(|| Letter::Estates(Word::Gone(estate)));
        match end {
            End::Lost => {
                estates.metrics.lost.inc();
                warn!(lease = %estate, "another node has taken over, so this one drops what it had");
            }
            End::Released => {
                estates.metrics.handed_over.inc();
                info!(lease = %estate, "handed over");
            }
            End::Closed => {
                shared.forget(estate.0.into());
                // Failing that, the next node to look at it does.
                _ = roster::strike(&estates.parts.redis, estate).await;
            }
        }
        estates.held.send_modify(|held| _ = held.remove(&estate));
        estates.count_leases();
    }
}

impl Estates {
    fn count_leases(&self) {
        // The lock keeps two counts from overtaking each other.
        self.held.send_if_modified(|held| {
            let sure = held.values().filter(|it| it.standing.borrow().is_sure).count();
            self.metrics.held.set(sure as i64);
            self.metrics.in_doubt.set((held.len() - sure) as i64);
            let queues = held.get(&Estate::QUEUES).filter(|it| it.standing.borrow().is_serving());
            self.metrics.holds_queues.set(queues.is_some().into());
            false
        });
    }
}
