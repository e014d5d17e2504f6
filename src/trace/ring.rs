//! The latest bytes of a stream, in blocks that a reader can hold without holding up the writer.

use std::collections::VecDeque;
use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::sip::warm::fetch_room;

const BLOCK: usize = 64 << 10;

pub struct Ring {
    state: Mutex<State>,
    capacity: usize,
}

#[derive(Default)]
struct State {
    full: VecDeque<Arc<Vec<u8>>>,
    full_bytes: usize,
    open: Vec<u8>,
    has_forgotten: bool,
}

/// What a ring held at one moment.
pub struct Snapshot {
    /// Oldest first. No piece that was appended is split between two.
    pub blocks: Vec<Arc<Vec<u8>>>,
    pub has_forgotten: bool,
}

impl Ring {
    /// It takes its memory as it fills, and has room for at least two blocks.
    pub fn new(capacity: usize) -> Self {
        Self { state: Mutex::default(), capacity: capacity.max(2 * BLOCK) }
    }

    pub fn append(&self, piece: &[u8]) {
        let mut state = self.lock();
        if piece.len() > state.open.capacity() - state.open.len() {
            state.open_block(piece.len().max(BLOCK), self.capacity);
        }
        state.open.extend_from_slice(piece);
        fetch_room(&mut state.open, piece.len());
    }

    pub fn snapshot(&self) -> Snapshot {
        let state = self.lock();
        let blocks = state.full.iter().cloned().chain([Arc::new(state.open.clone())]).collect();
        Snapshot { blocks, has_forgotten: state.has_forgotten }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn open_block(&mut self, size: usize, capacity: usize) {
        if !self.open.is_empty() {
            self.full_bytes += self.open.capacity();
            self.full.push_back(Arc::new(mem::take(&mut self.open)));
        }
        while self.full_bytes + size > capacity
            && let Some(oldest) = self.full.pop_front()
        {
            self.full_bytes -= oldest.capacity();
            self.has_forgotten = true;
            // It is used again, unless a reader still has it.
            self.open = Arc::into_inner(oldest).unwrap_or_default();
        }
        self.open.clear();
        if self.open.capacity() != size {
            self.open = Vec::with_capacity(size);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes(snapshot: &Snapshot) -> Vec<u8> {
        snapshot.blocks.iter().flat_map(|block| block.iter().copied()).collect()
    }

    #[test]
    fn the_latest_pieces_stay_within_the_capacity_and_a_snapshot_does_not_change() {
        let (ring, mut written) = (Ring::new(5 * BLOCK), Vec::new());
        ring.append(b"first");
        let early = ring.snapshot();
        for round in 0..200 {
            let piece = vec![round as u8; if round % 50 == 7 { BLOCK + 9 } else { round * 97 }];
            ring.append(&piece);
            written.extend(piece);
            let state = ring.lock();
            let full: usize = state.full.iter().map(|block| block.capacity()).sum();
            assert!(full + state.open.capacity() <= 5 * BLOCK);
        }
        let late = ring.snapshot();
        assert!(late.has_forgotten && written.ends_with(&bytes(&late)));
        assert!(bytes(&late).len() > 3 * BLOCK);
        assert_eq!((bytes(&early), early.has_forgotten), (b"first".to_vec(), false));
    }
}
