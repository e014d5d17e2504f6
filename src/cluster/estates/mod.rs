//! Estates as Redis holds them, and the rules by which they change hands.
//!
//! An [estate](crate::engine::cluster) is three keys with one hash tag: a lease, a hash of saved
//! values, and an inbox. So a script checks the lease and writes in one step, on Redis Cluster too.

mod deeds;
pub mod lease;
pub mod roster;
mod settings;

pub use deeds::{Beginning, Deeds, Ending, Entry, EntryId, Field, Posted, Sort, Write, Written};
pub use settings::Settings;
