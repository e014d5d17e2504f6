//! What the shards leave for the writer of one estate. They never wait for Redis.

use std::collections::{HashMap, HashSet};
use std::mem;
use std::sync::{Mutex, MutexGuard};

use foldhash::fast::FixedState;
use prometheus::IntGauge;
use tokio::sync::Notify;

use super::lock;
use crate::cluster::estates::{EntryId, Field};
use crate::engine::Record;

/// Past this the changes are dropped while Redis is away, and all is saved anew once it is back.
const MAX_BYTES: usize = 1 << 30;
/// What a change costs besides its value.
const CHANGE_BYTES: usize = 64;
/// Further records are written without waiting.
const MAX_RECORDS: usize = 200_000;

/// What is written as one, before anything later.
#[derive(Default)]
pub struct Batch {
    pub changes: Vec<(Field, Option<Vec<u8>>)>,
    /// Those of the changes that somebody waits for.
    pub receipts: Vec<u64>,
    pub read: EntryId,
    /// Whether changes were dropped before these.
    pub overflowed: bool,
    /// Whether nothing will follow.
    pub is_last: bool,
}

#[derive(Default)]
struct Waiting {
    changes: HashMap<Field, Option<Vec<u8>>, FixedState>,
    bytes: usize,
    /// Whether the lease is in doubt. Otherwise even all of an estate must fit.
    is_limited: bool,
    next: Batch,
    /// The calls that Redis may have, and so that another node may come to write records for.
    stored: HashSet<u64, FixedState>,
    /// Records of such calls: of the batch that is being written, and later ones.
    records: [Vec<Record>; 2],
    /// The changes in that batch.
    writing: usize,
    /// What the gauge has been told.
    counted: usize,
}

pub struct Tray {
    waiting: Mutex<Waiting>,
    filled: Notify,
    unsaved: IntGauge,
}

fn cost(value: &Option<Vec<u8>>) -> usize {
    CHANGE_BYTES + value.as_ref().map_or(0, Vec::capacity)
}

impl Tray {
    pub fn new(unsaved: IntGauge) -> Self {
        Self { waiting: Mutex::default(), filled: Notify::new(), unsaved }
    }

    pub fn save(&self, field: Field, value: Option<Vec<u8>>, receipt: Option<u64>) {
        let mut waiting = lock(&self.waiting);
        waiting.bytes -= waiting.changes.remove(&field).as_ref().map_or(0, cost);
        if waiting.is_limited && waiting.bytes > MAX_BYTES {
            (waiting.changes, waiting.bytes, waiting.next.receipts) = Default::default();
            waiting.next.overflowed = true;
        }
        let is_unknown = matches!(field, Field::Call(call) if !waiting.stored.contains(&call));
        if value.is_some() || !is_unknown {
            waiting.bytes += cost(&value);
            waiting.changes.insert(field, value);
            waiting.next.receipts.extend(receipt);
        }
        self.announce(waiting);
    }

    /// Keeps a record until what has become of its call is in Redis, unless it can be written now.
    pub fn hold_back(&self, call: u64, record: Record) -> Option<Record> {
        let mut waiting = lock(&self.waiting);
        if !waiting.stored.contains(&call) || waiting.records[1].len() >= MAX_RECORDS {
            return Some(record);
        }
        waiting.records[1].push(record);
        self.announce(waiting);
        None
    }

    pub fn note_stored(&self, calls: impl Iterator<Item = u64>) {
        lock(&self.waiting).stored.extend(calls);
    }

    /// All that came of the inbox up to here is in the tray. It goes with the next write.
    pub fn note_read(&self, read: EntryId) {
        lock(&self.waiting).next.read = read;
    }

    pub fn set_limited(&self, is_limited: bool) {
        lock(&self.waiting).is_limited = is_limited;
    }

    pub fn close(&self) {
        lock(&self.waiting).next.is_last = true;
        self.wake();
    }

    pub fn wake(&self) {
        self.filled.notify_one();
    }

    pub async fn filled(&self) {
        self.filled.notified().await;
    }

    /// The batch before it must have been [confirmed](Self::confirm).
    pub fn take(&self) -> Batch {
        let waiting = &mut *lock(&self.waiting);
        let changes: Vec<_> = mem::take(&mut waiting.changes).into_iter().collect();
        for (field, _) in changes.iter().filter(|(_, value)| value.is_some()) {
            if let Field::Call(call) = field {
                waiting.stored.insert(*call);
            }
        }
        (waiting.bytes, waiting.writing) = (0, changes.len());
        waiting.records.swap(0, 1);
        let next = Batch { read: waiting.next.read, ..Batch::default() };
        Batch { changes, ..mem::replace(&mut waiting.next, next) }
    }

    /// Returns the records that have waited for it.
    pub fn confirm(&self, batch: &Batch) -> Vec<Record> {
        let mut waiting = lock(&self.waiting);
        for (field, _) in batch.changes.iter().filter(|(_, value)| value.is_none()) {
            if let Field::Call(call) = field {
                waiting.stored.remove(call);
            }
        }
        waiting.writing = 0;
        let records = mem::take(&mut waiting.records[0]);
        self.count(&mut waiting);
        records
    }

    pub fn abandon_records(&self) -> Vec<Record> {
        mem::take(&mut lock(&self.waiting).records).into_iter().flatten().collect()
    }

    fn announce(&self, mut waiting: MutexGuard<'_, Waiting>) {
        self.count(&mut waiting);
        if !waiting.changes.is_empty() || !waiting.records[1].is_empty() {
            self.filled.notify_one();
        }
    }

    fn count(&self, waiting: &mut Waiting) {
        let records: usize = waiting.records.iter().map(Vec::len).sum();
        let count = waiting.changes.len() + waiting.writing + records;
        self.unsaved.add(count as i64 - mem::replace(&mut waiting.counted, count) as i64);
    }
}

impl Drop for Tray {
    fn drop(&mut self) {
        self.unsaved.sub(lock(&self.waiting).counted as i64);
    }
}
