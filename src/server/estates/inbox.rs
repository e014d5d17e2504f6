//! Reads an estate's inbox. An entry is removed only with the write that saves what came of it.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::time::sleep;

use super::super::dispatch::Letter;
use super::holding::{Holding, Standing};
use super::{Estates, RETRY_PAUSE, Word, change};
use crate::cluster::estates::{Deeds, Entry, EntryId, Sort};
use crate::engine::cluster::{Change, Estate};
use crate::sip::Moment;

/// After this a SIP request has timed out.
pub const SHELF_LIFE: Duration = Duration::from_secs(32);
/// A connection that has died unnoticed is found out after this, and a little.
const PATIENCE: Duration = Duration::from_secs(1);

impl Holding {
    pub async fn read_inbox(&self, estates: &Arc<Estates>, deeds: &Deeds) {
        let (mut read, mut standing) = (EntryId::default(), self.standing.subscribe());
        // A node that has just woken must not answer for an estate that may be another's.
        let may_act = |it: &Standing| {
            // The first write also tells the time of Redis.
            it.confirmed > Moment::ORIGIN
                && estates.parts.clock.now() < it.permit
                && (it.is_sure || self.estate != Estate::QUEUES)
        };
        loop {
            let Ok(entries) = deeds.read(read, PATIENCE).await else {
                sleep(RETRY_PAUSE).await;
                continue;
            };
            let Some(last) = entries.last() else { continue };
            read = last.id;
            _ = standing.wait_for(may_act).await;
            let now = self.clock.load(Ordering::Relaxed);
            estates.metrics.received.inc_by(entries.len() as u64);
            for Entry { id, sort, bytes } in entries {
                let late = Duration::from_millis(now.saturating_sub(id.0)) > SHELF_LIFE;
                match sort {
                    Some(Sort::Engine) => estates.tell_first(change(Change::Mail { bytes, late })),
                    Some(Sort::Operator) if !late => estates.open_order(&bytes),
                    _ => {}
                }
            }
            estates.tell_first(Letter::Estates(Word::Read(self.estate, read)));
            estates.caught_up(1).await;
        }
    }
}
