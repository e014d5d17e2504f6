//! The thread that writes a journal, and has it written anew when it has grown or has missed something.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use prometheus::{IntCounter, IntGauge};
use tracing::{error, info, warn};

use super::Metrics;
use crate::server::shards::seed;
use crate::store::Journal;

/// What may wait for the disk.
const CAPACITY_BYTES: usize = 64 << 20;
/// A file is written anew at this size, or at twice the size that it then had.
const LEAST_BYTES: u64 = 64 << 20;
const RETRY_PAUSES: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(60));

pub trait Frame: Send + 'static {
    fn bytes(&self) -> &[u8];
    fn entries(&self) -> usize;
    /// The number of the rewrite, if it is the last frame that one source has for it.
    fn completes(&self) -> Option<u64>;
}

/// Where a journal's content comes from.
pub trait Source: Send + 'static {
    /// Has all that is still true sent again, and returns how many frames will complete that.
    fn repeat_all(&mut self, number: u64) -> usize;

    fn before_writing(&mut self) {}
}

struct Shared {
    waiting_bytes: AtomicUsize,
    has_overflowed: AtomicBool,
    written: IntCounter,
    lost: IntCounter,
    failing: IntGauge,
    bytes: IntGauge,
}

/// The way to the thread.
pub struct Tray<F> {
    frames: mpsc::Sender<Option<F>>,
    shared: Arc<Shared>,
}

/// Dropping it writes what is waiting.
pub struct Scribe<F> {
    pub tray: Arc<Tray<F>>,
    thread: Option<JoinHandle<()>>,
}

impl<F: Frame> Tray<F> {
    pub fn put(&self, frame: F) {
        let (shared, bytes) = (&*self.shared, frame.bytes().len());
        if shared.waiting_bytes.load(Relaxed) > CAPACITY_BYTES {
            shared.lost.inc_by(frame.entries() as u64);
            shared.has_overflowed.store(true, Relaxed);
            return shared.failing.set(1);
        }
        shared.waiting_bytes.fetch_add(bytes, Relaxed);
        _ = self.frames.send(Some(frame));
    }

    pub fn is_sound(&self) -> bool {
        self.shared.failing.get() == 0
    }
}

impl<F: Frame> Scribe<F> {
    /// `source` runs on the new thread, which then starts with a rewrite. It may wait, and may give up.
    pub fn start<S: Source>(
        (name, journal): (&'static str, Journal),
        metrics: &Metrics,
        source: impl FnOnce() -> Option<S> + Send + 'static,
    ) -> io::Result<Self> {
        let shared = Arc::new(Shared {
            waiting_bytes: AtomicUsize::new(0),
            has_overflowed: AtomicBool::new(false),
            written: metrics.entries.with_label_values(&[name, "written"]),
            lost: metrics.entries.with_label_values(&[name, "lost"]),
            failing: metrics.failing.with_label_values(&[name]),
            bytes: metrics.bytes.with_label_values(&[name]),
        });
        let (frames, received) = mpsc::channel();
        let tray = Arc::new(Tray { frames, shared: shared.clone() });
        let run = move || {
            let Some(source) = source() else { return };
            let (state, pause) = (State::Behind(Instant::now()), RETRY_PAUSES.0);
            Writer { name, journal, source, shared, state, pause, rewrites: 0, deleter: None }
                .run(&received);
        };
        Ok(Self { tray, thread: Some(thread::Builder::new().name("journal".into()).spawn(run)?) })
    }
}

impl<F> Drop for Scribe<F> {
    fn drop(&mut self) {
        _ = self.tray.frames.send(None);
        _ = self.thread.take().map(JoinHandle::join);
    }
}

enum State {
    /// It lacks something. A rewrite starts at this time.
    Behind(Instant),
    /// This many frames have yet to complete it.
    Rewriting(usize),
    /// Until the file has this size.
    Whole(u64),
}

struct Writer<S> {
    name: &'static str,
    journal: Journal,
    source: S,
    shared: Arc<Shared>,
    state: State,
    pause: Duration,
    rewrites: u64,
    /// A flush can take seconds, in which new frames must not wait.
    deleter: Option<JoinHandle<()>>,
}

impl<S: Source> Writer<S> {
    fn run<F: Frame>(mut self, frames: &mpsc::Receiver<Option<F>>) {
        loop {
            if self.shared.has_overflowed.swap(false, Relaxed) {
                self.fail(&io::Error::other("the disk is too far behind"));
            }
            match self.state {
                State::Behind(due) if due <= Instant::now() => self.rewrite(),
                State::Whole(most) if self.journal.length() > most => self.rewrite(),
                _ => {}
            }
            let patience = match self.state {
                State::Behind(due) => due.saturating_duration_since(Instant::now()),
                _ => Duration::MAX,
            };
            match frames.recv_timeout(patience) {
                Ok(Some(frame)) => self.write(&frame),
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                _ => break,
            }
        }
        _ = self.deleter.map(JoinHandle::join);
    }

    fn rewrite(&mut self) {
        match seed().and_then(|salt| self.journal.start_file(salt as u64)) {
            Ok(()) => {
                self.rewrites += 1;
                self.state = State::Rewriting(self.source.repeat_all(self.rewrites));
            }
            Err(error) => self.fail(&error),
        }
    }

    fn write(&mut self, frame: &impl Frame) {
        let (bytes, entries) = (frame.bytes(), frame.entries() as u64);
        self.shared.waiting_bytes.fetch_sub(bytes.len(), Relaxed);
        if !bytes.is_empty() {
            self.source.before_writing();
            if let Err(error) = self.journal.append(bytes) {
                self.shared.lost.inc_by(entries);
                return self.fail(&error);
            }
        }
        self.shared.written.inc_by(entries);
        self.shared.bytes.set(self.journal.length() as i64);
        match &mut self.state {
            _ if frame.completes() != Some(self.rewrites) => {}
            State::Rewriting(1) if !self.shared.has_overflowed.load(Relaxed) => self.complete(),
            State::Rewriting(left) => *left -= 1,
            _ => {}
        }
    }

    fn complete(&mut self) {
        self.state = State::Whole(LEAST_BYTES.max(2 * self.journal.length()));
        self.pause = RETRY_PAUSES.0;
        if self.shared.failing.get() != 0 {
            self.shared.failing.set(0);
            info!(journal = self.name, "the journal is whole again");
        }
        let (files, earlier) = (self.journal.supersede(), self.deleter.take());
        let delete = move || {
            _ = earlier.map(JoinHandle::join);
            if let Some(Err(error)) = files.map(|files| files.delete()) {
                warn!(%error, "cannot delete an old journal");
            }
        };
        self.deleter = thread::Builder::new().name("journal".into()).spawn(delete).ok();
    }

    fn fail(&mut self, error: &io::Error) {
        self.shared.failing.set(1);
        if !matches!(self.state, State::Behind(due) if due > Instant::now()) {
            error!(journal = self.name, %error, "cannot write the journal");
            self.state = State::Behind(Instant::now() + self.pause);
            self.pause = (2 * self.pause).min(RETRY_PAUSES.1);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    type Piece = (Vec<u8>, Option<u64>);

    impl Frame for Piece {
        fn bytes(&self) -> &[u8] {
            &self.0
        }

        fn entries(&self) -> usize {
            1
        }

        fn completes(&self) -> Option<u64> {
            self.1
        }
    }

    /// Two sources, whose part the test plays.
    impl Source for mpsc::Sender<u64> {
        fn repeat_all(&mut self, number: u64) -> usize {
            self.send(number).map_or(0, |()| 2)
        }
    }

    fn start(store: &std::path::Path) -> (Scribe<Piece>, mpsc::Receiver<u64>) {
        let (metrics, (asks, asked)) =
            (Metrics::new(&Default::default()).unwrap(), mpsc::channel());
        let journal = ("test", Journal::open(store, "test", |_| {}).0);
        (Scribe::start(journal, &metrics, || Some(asks)).unwrap(), asked)
    }

    fn first_bytes(store: &std::path::Path) -> String {
        let mut found = String::new();
        Journal::open(store, "test", |frame| found.push(frame[0].into()));
        found
    }

    #[test]
    fn a_file_that_has_grown_is_replaced_once_every_source_has_repeated_itself() {
        for (sources, expected) in [(1, "aaxb"), (2, "bb")] {
            let store = tempfile::tempdir().unwrap();
            let (scribe, asked) = start(store.path());
            let first = asked.recv().ok();
            (0..2).for_each(|_| scribe.tray.put((b"a".into(), first)));
            scribe.tray.put((vec![b'x'; LEAST_BYTES as usize], None));
            let second = asked.recv().ok();
            scribe.tray.put((Vec::new(), first));
            (0..sources).for_each(|_| scribe.tray.put((b"b".into(), second)));
            drop(scribe);
            assert_eq!(first_bytes(store.path()), expected);
        }
    }

    #[test]
    fn a_journal_that_could_not_be_made_is_unsound_until_it_has_been_written_anew() {
        let store = tempfile::tempdir().unwrap();
        fs::write(store.path().join("journal"), "in the way").unwrap();
        let (scribe, asked) = start(store.path());
        let tray = scribe.tray.clone();
        tray.put((b"lost".into(), None));
        while tray.shared.lost.get() == 0 {
            thread::sleep(Duration::from_millis(1));
        }
        fs::remove_file(store.path().join("journal")).unwrap();
        let number = asked.recv().ok();
        assert!(!tray.is_sound());
        (0..2).for_each(|_| tray.put((b"again".into(), number)));
        drop(scribe);
        assert_eq!((tray.is_sound(), first_bytes(store.path())), (true, "aa".into()));
    }
}
