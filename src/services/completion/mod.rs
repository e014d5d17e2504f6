//! Completion of communications (CCBS, CCNR, CCNL): TS 24.642, as far as it happens inside a call.
//!
//! The queues outlive calls, and are kept by [`crate::completion`]. A call reads a user's
//! [`Queues`] and sends [`Notice`]s.

use crate::saved::saved;

pub(super) mod callee;
pub(super) mod caller;
pub(super) mod recalled;
mod settings;
mod shared;
pub mod ticket;

pub use settings::{
    Activation, AfterDiversion, Identical, OnForwarding, RecallBy, Settings, SubscribeVia,
};
pub use shared::{
    Invocation, Kind, Listed, Notice, Queues, Reply, Side, Standing, callers_of, marked, marker,
    mode_of, remove_markers,
};

/// What a call is to call completion.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Part {
    #[default]
    None,
    /// Our own call to a served user who has asked to be called back, or onward from them.
    Recall,
    /// The call that completes this request, until the queue has been told how it went.
    Completes(u64),
    /// The same, after that.
    Completed(u64),
    /// It rings on after this request was made for it.
    Requested(u64),
}

saved!(enum Part {
    0 => None, 1 => Recall, 2 => Completes(id), 3 => Completed(id), 4 => Requested(id),
});
