//! Takes what the engine saves to the disk. A SIP thread only leaves it here, and never waits.

use std::collections::BTreeMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{io, mem};

use prometheus::IntGauge;

use crate::store::{self, Shelf};

/// How long changes gather, to share one flush. A request changes several times as it is set up.
const GATHERING: Duration = Duration::from_millis(20);
const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// What may wait for the disk, besides the batch that is being written.
const CAPACITY_BYTES: usize = 64 << 20;
/// What a change costs besides its value.
const CHANGE_BYTES: usize = 48;

/// The latest value under each id that has changed; `None` if it is gone.
type Changes = BTreeMap<u64, Option<Vec<u8>>>;

#[derive(Default)]
struct Waiting {
    changes: Changes,
    /// Of the changes that somebody waits for.
    receipts: Vec<u64>,
    bytes: usize,
    /// How many changes are being written.
    writing: usize,
    closing: bool,
}

struct Tray {
    waiting: Mutex<Waiting>,
    changed: Condvar,
    unsaved: IntGauge,
}

/// Dropping it writes what is left.
pub struct Saver {
    tray: Arc<Tray>,
    thread: Option<JoinHandle<()>>,
}

fn cost(value: &Option<Vec<u8>>) -> usize {
    CHANGE_BYTES + value.as_ref().map_or(0, Vec::capacity)
}

impl Saver {
    /// `saved` is given the receipts of changes once those are on the disk.
    pub fn start(
        file: Arc<Shelf>,
        unsaved: IntGauge,
        saved: impl Fn(Vec<u64>) + Send + 'static,
    ) -> io::Result<Self> {
        Self::with_writer(file.file_name(), unsaved, saved, move |changes| {
            file.write(changes.iter().map(|(id, value)| (*id, value.as_deref())))
        })
    }

    pub fn with_writer(
        file: &'static str,
        unsaved: IntGauge,
        saved: impl Fn(Vec<u64>) + Send + 'static,
        write: impl FnMut(&Changes) -> Result<(), store::Error> + Send + 'static,
    ) -> io::Result<Self> {
        let tray = Arc::new(Tray { waiting: Mutex::default(), changed: Condvar::new(), unsaved });
        let own = tray.clone();
        let thread =
            thread::Builder::new().name("saver".into()).spawn(move || own.run(file, write, saved));
        Ok(Self { tray, thread: Some(thread?) })
    }

    /// False if the disk is too far behind, so that the change is lost.
    #[must_use]
    pub fn save(&self, id: u64, value: Option<Vec<u8>>, receipt: Option<u64>) -> bool {
        let mut waiting = self.tray.lock();
        let bytes = waiting.bytes + cost(&value) - waiting.changes.get(&id).map_or(0, cost);
        if bytes > CAPACITY_BYTES {
            return false;
        }
        if waiting.changes.is_empty() {
            self.tray.changed.notify_one();
        }
        waiting.bytes = bytes;
        waiting.changes.insert(id, value);
        waiting.receipts.extend(receipt);
        self.tray.count(&waiting);
        true
    }
}

impl Drop for Saver {
    fn drop(&mut self) {
        self.tray.lock().closing = true;
        self.tray.changed.notify_one();
        _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Tray {
    fn run(
        &self,
        file: &str,
        mut write: impl FnMut(&Changes) -> Result<(), store::Error>,
        saved: impl Fn(Vec<u64>),
    ) {
        loop {
            let is_idle = |waiting: &mut Waiting| waiting.changes.is_empty() && !waiting.closing;
            drop(self.changed.wait_while(self.lock(), is_idle));
            self.pause(GATHERING);
            let mut waiting = self.lock();
            let (batch, receipts) =
                (mem::take(&mut waiting.changes), mem::take(&mut waiting.receipts));
            (waiting.bytes, waiting.writing) = (0, batch.len());
            drop(waiting);
            if batch.is_empty() {
                return;
            }
            while let Err(cause) = write(&batch) {
                tracing::error!(%cause, file, "cannot store");
                if self.lock().closing {
                    return;
                }
                self.pause(RETRY_PAUSE);
            }
            if !receipts.is_empty() {
                saved(receipts);
            }
            let mut waiting = self.lock();
            waiting.writing = 0;
            self.count(&waiting);
        }
    }

    /// Ends early when the server stops.
    fn pause(&self, length: Duration) {
        drop(self.changed.wait_timeout_while(self.lock(), length, |waiting| !waiting.closing));
    }

    fn count(&self, waiting: &Waiting) {
        self.unsaved.set((waiting.changes.len() + waiting.writing) as i64);
    }

    fn lock(&self) -> MutexGuard<'_, Waiting> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    fn gauge() -> IntGauge {
        IntGauge::new("unsaved", "unsaved").unwrap()
    }

    #[test]
    fn the_latest_value_of_each_request_is_there_after_a_stop() {
        let folder = tempfile::tempdir().unwrap();
        let file = Arc::new(Shelf::open(folder.path(), store::COMPLETIONS).unwrap());
        file.write([(1, Some(&b"ended"[..])), (2, Some(b"untouched"))]).unwrap();
        let saver = Saver::start(file, gauge(), drop).unwrap();
        for (id, value) in [(3, Some("old")), (1, None), (3, Some("new")), (4, None)] {
            assert!(saver.save(id, value.map(Vec::from), None));
        }
        drop(saver);

        let mut found = Vec::new();
        Shelf::open(folder.path(), store::COMPLETIONS)
            .unwrap()
            .scan(|value| found.push(value.to_vec()))
            .unwrap();
        assert_eq!(found, [&b"untouched"[..], b"new"]);
    }

    #[test]
    fn a_stuck_disk_holds_nobody_up_and_a_failed_write_is_repeated() {
        let ((batches, tried), (outcomes, outcome)) = (mpsc::channel(), mpsc::channel());
        let write = move |changes: &Changes| {
            batches.send(changes.keys().copied().collect::<Vec<_>>()).unwrap();
            outcome.recv().unwrap_or(Ok(()))
        };
        let unsaved = gauge();
        let (confirm, confirmed) = mpsc::channel();
        let saved = move |receipts| confirm.send(receipts).unwrap();
        let saver = Saver::with_writer("test", unsaved.clone(), saved, write).unwrap();
        assert!(saver.save(1, None, Some(1)));
        assert_eq!(tried.recv().unwrap(), [1]);

        let large = || Some(vec![0; CAPACITY_BYTES / 2]);
        assert_eq!([2, 3, 2].map(|id| saver.save(id, large(), Some(id))), [true, false, true]);
        assert_eq!(unsaved.get(), 2);

        outcomes.send(Err(store::Error::Failed(io::Error::other("full").into()))).unwrap();
        assert_eq!(tried.recv().unwrap(), [1]);
        assert!(confirmed.try_recv().is_err());
        drop((outcomes, saver));
        assert_eq!(confirmed.iter().collect::<Vec<_>>(), [vec![1], vec![2, 2]]);
        assert_eq!((tried.recv().unwrap(), unsaved.get()), (vec![2], 0));
    }
}
