//! Lines on their way to a file. Whoever writes one never waits for the disk or for a pipe.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{io, mem, thread};

use crate::sip::warm::fetch_room;

/// How long lines gather before they are written together, so that the writer seldom wakes.
const GATHERING: Duration = Duration::from_millis(100);
/// A larger buffer that is mostly empty is left from a stall of the disk, and is given back.
const KEPT_BYTES: usize = 512 << 10;
/// How long the end of the process waits for a destination that takes nothing.
const LAST_CHANCE: Duration = Duration::from_secs(5);

#[derive(Debug, Default, PartialEq)]
enum Phase {
    #[default]
    Running,
    Closing,
    Closed,
}

#[derive(Debug, Default)]
struct State {
    lines: Vec<u8>,
    phase: Phase,
    /// How many batches have been taken from `lines`, have been written, and are waited for.
    taken: u64,
    written: u64,
    awaited: u64,
}

#[derive(Debug)]
pub struct Spool {
    state: Mutex<State>,
    changed: Condvar,
    capacity: usize,
}

/// The thread behind a spool. Dropping it writes what is left.
#[derive(Debug)]
pub struct Writer {
    spool: Arc<Spool>,
}

impl Spool {
    /// Starts a thread that gives `write` whole lines, at most `capacity` bytes at a time.
    pub fn start(
        name: &str,
        capacity: usize,
        write: impl FnMut(&[u8]) + Send + 'static,
    ) -> io::Result<Writer> {
        let spool = Arc::new(Self { state: Mutex::default(), changed: Condvar::new(), capacity });
        let own = spool.clone();
        thread::Builder::new().name(name.into()).spawn(move || own.drain(write))?;
        Ok(Writer { spool })
    }

    /// False if there is no room, so that the line is lost.
    #[must_use]
    pub fn push(&self, line: &[u8]) -> bool {
        let mut state = self.lock();
        let held = state.lines.len();
        let fits = held + line.len() <= self.capacity;
        if fits {
            state.lines.extend_from_slice(line);
            fetch_room(&mut state.lines, 2 * line.len());
        }
        drop(state);
        if held == 0 {
            self.changed.notify_all();
        }
        fits
    }

    /// Waits until the lines so far have been written, but for no longer than this. A destination
    /// that has not caught up since an earlier wait is not waited for again.
    pub fn flush(&self, patience: Duration) {
        let mut state = self.lock();
        let awaited = state.taken + u64::from(!state.lines.is_empty());
        if state.written < awaited && state.written >= state.awaited {
            state.awaited = awaited;
            self.changed.notify_all();
            drop(self.changed.wait_timeout_while(state, patience, |it| it.written < awaited));
        }
    }

    fn drain(&self, mut write: impl FnMut(&[u8])) {
        let mut batch = Vec::new();
        loop {
            let running = |state: &mut State| state.phase == Phase::Running;
            let idle = |state: &mut State| state.lines.is_empty() && running(state);
            drop(self.changed.wait_while(self.lock(), idle));
            let gathers = |state: &mut State| running(state) && state.awaited <= state.taken;
            drop(self.changed.wait_timeout_while(self.lock(), GATHERING, gathers));
            let mut state = self.lock();
            if state.lines.is_empty() {
                state.phase = Phase::Closed;
                return self.changed.notify_all();
            }
            mem::swap(&mut state.lines, &mut batch);
            state.taken += 1;
            drop(state);
            write(&batch);
            self.lock().written += 1;
            self.changed.notify_all();
            let usual = (4 * batch.len()).max(KEPT_BYTES);
            batch.clear();
            if batch.capacity() > usual {
                batch = Vec::new();
            }
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Writer {
    pub fn spool(&self) -> &Arc<Spool> {
        &self.spool
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let Spool { changed, .. } = &*self.spool;
        self.spool.lock().phase = Phase::Closing;
        changed.notify_all();
        let closing = |state: &mut State| state.phase == Phase::Closing;
        drop(changed.wait_timeout_while(self.spool.lock(), LAST_CHANCE, closing));
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn a_flush_waits_for_the_lines_but_only_once_for_a_stuck_writer() {
        let ((batches, written), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
        let write = move |batch: &[u8]| {
            _ = released.recv();
            batches.send(batch.to_vec()).unwrap();
        };
        let writer = Spool::start("test", 9, write).unwrap();
        let (spool, for_ever) = (writer.spool(), Duration::from_secs(3600));
        assert!(spool.push(b"a\n"));
        release.send(()).unwrap();
        spool.flush(for_ever);
        assert_eq!(written.try_recv().unwrap(), b"a\n");

        assert!(spool.push(b"b\n"));
        spool.flush(Duration::from_millis(1));
        spool.flush(for_ever);
        assert!(written.try_recv().is_err());
        drop(release);
    }

    #[test]
    fn a_stuck_writer_costs_lines_but_holds_nobody_up() {
        let ((batches, written), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
        let stuck = move |batch: &[u8]| {
            batches.send(batch.to_vec()).unwrap();
            _ = released.recv();
        };
        let writer = Spool::start("test", 4, stuck).unwrap();
        let spool = writer.spool().clone();
        assert!(spool.push(b"a\n"));
        assert_eq!(written.recv().unwrap(), b"a\n");

        assert_eq!([b"b\n", b"c\n", b"d\n"].map(|line| spool.push(line)), [true, true, false]);
        drop(release);
        drop(writer);
        assert_eq!(written.try_recv().unwrap(), b"b\nc\n");
    }
}
