//! A shard's end of the cluster: whether it may act, and where its changes and mail go.

use std::sync::Arc;

use tokio::sync::mpsc;

use super::super::keeper::{Keeper, Orders};
use super::post::Item;
use super::{Estates, bypass};
use crate::cluster::estates::{EntryId, Field};
use crate::engine::Record;
use crate::engine::checkpoint::Batch;
use crate::engine::cluster::{Estate, Post};
use crate::sip::Moment;

/// What the estates tell a shard, besides the inputs of its engine.
#[derive(Debug)]
pub enum Word {
    /// The shard may act on this estate until then.
    Permit(Estate, Moment),
    /// Save what has changed, and then let go of it.
    Leave(Estate),
    /// Let go of it at once.
    Gone(Estate),
    /// The mail before this was the estate's inbox up to here.
    Read(Estate, EntryId),
    /// To be dropped, which shows that the shard has come so far.
    Mark(#[expect(dead_code, reason = "only its end counts")] mpsc::Sender<()>),
}

pub struct Link {
    estates: Arc<Estates>,
    /// `None` until the node has joined.
    permits: Option<Vec<(Estate, Moment)>>,
    /// The records of this turn's answered legs.
    records: Vec<Record>,
}

impl Link {
    pub fn new(estates: Arc<Estates>) -> Self {
        Self { estates, permits: None, records: Vec::new() }
    }

    /// False before the node has joined, and after a pause until it knows what it still holds.
    pub fn may_act(&self, now: Moment) -> bool {
        self.permits.as_ref().is_some_and(|permits| permits.iter().all(|(_, until)| now < *until))
    }

    /// Returns the estate that the engine is to drop, if any.
    pub fn hear(&mut self, word: &Word) -> Option<Estate> {
        match *word {
            Word::Permit(estate, until) => {
                let permits = self.permits.get_or_insert_default();
                permits.retain(|(other, _)| *other != estate);
                permits.push((estate, until));
            }
            Word::Leave(estate) | Word::Gone(estate) => {
                self.permits.iter_mut().for_each(|all| all.retain(|(other, _)| *other != estate));
                return Some(estate);
            }
            Word::Read(estate, read) => {
                self.estates.holding(estate).inspect(|it| it.tray.note_read(read));
            }
            Word::Mark(_) => {}
        }
        None
    }

    pub fn post(&self, post: Box<Post>) {
        self.estates.post(post.to, Item::Engine(post));
    }

    /// For the queues and message waiting.
    pub fn save(&self, field: Field, value: Option<Vec<u8>>, receipt: Option<u64>) {
        self.estates.holding(Estate::QUEUES).inspect(|it| it.tray.save(field, value, receipt));
    }

    pub fn is_bypass(datagram: &[u8]) -> bool {
        datagram.starts_with(bypass::MARK)
    }

    /// The mail in such a datagram, unless no node has sealed it.
    pub fn open(&self, datagram: &[u8]) -> Option<Vec<u8>> {
        self.estates.open_datagram(datagram)
    }

    pub fn note_record(&mut self, record: Record) {
        self.records.push(record);
    }

    pub fn has_records(&self) -> bool {
        !self.records.is_empty()
    }

    /// Follows the checkpoints of this turn. A record is written only once Redis has confirmed,
    /// under our lease, that its leg is over. So no node that takes over can write it again.
    pub fn pass_records(&mut self) {
        let unheld = self.records.drain(..).filter_map(|record| {
            let (call, holding) = (record.owner.0, self.estates.holding(Estate::of(record.owner))?);
            // A node that makes no checkpoints may have adopted some.
            if !self.estates.parts.checkpoints {
                holding.tray.save(Field::Call(call), None, None);
            }
            holding.tray.hold_back(call, record)
        });
        self.estates.write_records(unheld.collect());
    }
}

impl Keeper for Estates {
    /// The shards wait for their first permit instead.
    fn begin(&self, _: Orders) {}

    fn keep(&self, _: usize, batch: Batch) {
        let mut last = None;
        for (call, value) in batch.iter() {
            let estate = Estate::of(call);
            if last.as_ref().is_none_or(|(same, _)| *same != estate) {
                last = Some((estate, self.holding(estate)));
            }
            if let Some((_, Some(holding))) = &last {
                holding.tray.save(Field::Call(call.0), value.map(Vec::from), None);
            }
        }
        // Only this module gives a number other than 0, and that is an estate's.
        let rewritten = batch.completes.filter(|number| *number != 0);
        if let Some(holding) = rewritten.and_then(|number| self.holding(Estate(number as u16))) {
            holding.standing.send_modify(|it| it.rewriting = it.rewriting.saturating_sub(1));
        }
    }

    fn is_sound(&self) -> bool {
        self.held.borrow().values().all(|holding| holding.standing.borrow().is_sure)
    }
}
