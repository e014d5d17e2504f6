//! Gives memory back to the system once a rush is over.
//!
//! The allocator does that only in the course of later allocations, so an idle thread would keep
//! all that its busiest half minute took.

// The function below is its, whichever allocator the program has.
use mimalloc as _;

/// Fewer transactions than this leave too little behind to bother.
const RUSH: usize = 256;

unsafe extern "C" {
    /// Frees the calling thread's empty pages.
    safe fn mi_collect(force: bool);
}

/// The most transactions that a shard has had since it last gave back.
#[derive(Default)]
pub struct Ebb(usize);

impl Ebb {
    pub fn follow(&mut self, transactions: usize) {
        self.0 = self.0.max(transactions);
        if self.0 >= RUSH && transactions <= self.0 / 16 {
            self.0 = transactions;
            mi_collect(true);
        }
    }
}
