//! Established calls across a crash or a stop of the server.

mod kinds;
mod lost;
mod services;
mod stored;

use std::time::Duration;

use super::support::*;
use crate::call::Cause;

const SECOND: Duration = Duration::from_secs(1);

/// Once the calls have been saved, and with another number of shards.
fn restart(net: &Network) {
    net.wait(1);
    net.crash(SECOND, 3);
}

fn endings(net: &Network) -> Vec<Cause> {
    net.records().iter().map(|record| record.ended_by).collect()
}

/// Holds the call and resumes it.
#[track_caller]
fn hold_and_resume(holder: &Line, held: &Line, version: u32) {
    holder.renegotiate(held, offer(version, &["sendonly"]), offer(version, &["recvonly"]));
    holder.renegotiate(held, offer(version + 1, &["sendrecv"]), offer(version + 1, &["sendrecv"]));
}
