//! Takes what is in an estate's tray to Redis. Each write renews the lease, and fails without it.

use std::convert::Infallible;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};
use tracing::warn;

use super::super::dispatch::Letter;
use super::holding::Holding;
use super::{Estates, RETRY_PAUSE, change, lock};
use crate::cluster::estates::lease::Stamp;
use crate::cluster::estates::{Beginning, Deeds, Ending, EntryId, Field, Write, Written};
use crate::engine::Input;
use crate::engine::checkpoint::{Among, Order};
use crate::engine::cluster::{Change, Estate};
use crate::message_waiting;

/// How long changes gather, to share one write.
const GATHERING: Duration = Duration::from_millis(10);
/// An adopted estate stays for so long after its last call, whose BYE may be repeated.
const AFTERMATH: Duration = Duration::from_secs(32);

pub enum End {
    Lost,
    Released,
    Closed,
}

struct Writer<'a> {
    holding: &'a Holding,
    estates: &'a Estates,
    deeds: Deeds,
    stamp: Stamp,
    /// Whether Redis has to be cleared, and all saved again.
    anew: bool,
    empty_since: Option<Instant>,
}

impl Holding {
    pub async fn keep_writing(&self, estates: &Estates) -> End {
        let mut writer = Writer {
            holding: self,
            estates,
            deeds: Deeds::new(estates.parts.redis.lane("checkpoints"), self.estate),
            stamp: Stamp { fence: self.fence, beat: 0 },
            anew: false,
            empty_since: None,
        };
        let tick = async {
            loop {
                sleep(estates.beat()).await;
                lock(&self.tenure).tick(estates.parts.clock.now());
                self.announce(estates, |_| {});
            }
        };
        let Err(end): Result<Infallible, _> = tokio::select! {
            biased;
            end = tick => end,
            end = writer.run() => end,
        };
        end
    }
}

impl Writer<'_> {
    async fn run(&mut self) -> Result<Infallible, End> {
        let Self { holding: Holding { estate, tray, .. }, estates, .. } = *self;
        let mut read = EntryId::default();
        loop {
            let batch = tray.take();
            self.anew |= batch.overflowed;
            let (earlier, last) =
                batch.changes.split_at(batch.changes.len().saturating_sub(Write::MAX_CHANGES));
            for changes in earlier.chunks(Write::MAX_CHANGES) {
                self.write(changes, read, false, Ending::None).await?;
            }
            read = batch.read;
            self.write(last, read, !batch.receipts.is_empty(), Ending::None).await?;
            estates.write_records(tray.confirm(&batch));
            if !batch.receipts.is_empty() {
                let saved = Box::new(message_waiting::Input::Saved(batch.receipts));
                estates.tell_first(Letter::Input(Input::Messages(saved)));
            }

            let is_queues = *estate == Estate::QUEUES;
            let is_spent = self.empty_since.is_some_and(|since| since.elapsed() >= AFTERMATH);
            if batch.is_last {
                let ending = if is_queues { Ending::Release } else { Ending::Leave };
                self.write(&[], read, false, ending).await?;
            } else if is_spent && !is_queues && *estate != estates.own() {
                self.write(&[], read, false, Ending::Close).await?;
            }
            if timeout(estates.beat(), tray.filled()).await.is_ok() {
                sleep(GATHERING).await;
            }
        }
    }

    /// Tries until it is done, or the estate is no longer ours.
    async fn write(
        &mut self,
        changes: &[(Field, Option<Vec<u8>>)],
        read: EntryId,
        durably: bool,
        ending: Ending,
    ) -> Result<(), End> {
        let (holding, estates, mut has_failed) = (self.holding, self.estates, false);
        loop {
            let standing = *holding.standing.borrow();
            let beginning = match self.anew {
                false => Beginning::None,
                // The engines have let go by now, so what Redis still has is better than nothing.
                true if standing.is_left => {
                    estates.write_records(holding.tray.abandon_records());
                    return Err(End::Released);
                }
                true if standing.is_loaded => Beginning::Anew,
                // Only Redis has what is yet to be loaded.
                true => Beginning::Retake,
            };
            let write = Write { stamp: self.stamp, changes, read, beginning, durably, ending };
            let asked = estates.parts.clock.now();
            match self.deeds.write(&write, estates.claim()).await {
                Ok(Written::Done { beat, values, clock }) => {
                    self.stamp.beat = beat;
                    self.empty_since =
                        (values == 0).then(|| self.empty_since.unwrap_or_else(Instant::now));
                    holding.clock.store(clock, Ordering::Relaxed);
                    lock(&holding.tenure).renewed(asked);
                    if beginning == Beginning::Anew {
                        self.anew = false;
                        self.save_all();
                    }
                    holding.announce(estates, |standing| standing.confirmed = asked);
                    return Ok(());
                }
                Ok(Written::Behind) => self.anew = true,
                // An earlier attempt has worked, though its reply was lost.
                Ok(Written::Lost) if ending != Ending::None && has_failed => {
                    return Err(End::Released);
                }
                Ok(Written::Lost) => return Err(End::Lost),
                Ok(Written::Closed) => return Err(End::Closed),
                Ok(Written::Released) => return Err(End::Released),
                Err(_) => {
                    has_failed = true;
                    sleep(RETRY_PAUSE).await;
                }
            }
        }
    }

    fn save_all(&self) {
        let (estate, estates) = (self.holding.estate, self.estates);
        estates.metrics.rewritten.inc();
        warn!(lease = %estate, "Redis lacks some of what this node holds, so all is saved anew");
        if estate == Estate::QUEUES {
            return estates.tell_first(change(Change::SaveQueues));
        }
        let shards = if estates.parts.checkpoints { estates.shards().len() } else { 0 };
        self.holding.standing.send_modify(|standing| standing.rewriting += shards);
        estates.tell_all(|| {
            let among = Among::new(move |call| Estate::of(call) == estate);
            Letter::Input(Input::Checkpoints(Box::new(Order::SaveAll {
                among,
                number: estate.0.into(),
            })))
        });
    }
}
