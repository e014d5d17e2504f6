//! What an operator sees of the calls: the log, the metrics and the records.

pub mod history;
pub mod log;
mod metrics;
mod record_line;
mod records;
mod rotation;
pub mod settings;
mod spool;

use std::fmt::Display;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::{debug, field, info, warn};

use crate::engine::{self, Decided, Load, Record, Refusal, Report};
use crate::labels::labels;
use crate::numbering::Identity;
use crate::sip::Count;
use crate::trace::Recorder;
use metrics::{Direction, Gauges, Meter};
pub use metrics::{Metrics, Reload};
pub use records::Records;
pub use rotation::{CURRENT as RECORDS_FILE, Files};

/// A shard logs this many lines of one kind of trouble in a period, and only counts the rest.
const TROUBLE_LINES: u32 = 10;
const TROUBLE_PERIOD: Duration = Duration::from_secs(10);

labels! {
    Trouble {
        Malformed = "malformed",
        Untrusted = "untrusted",
        Panic = "panic",
        Restore = "restore",
        Timeout = "timeout",
        Unreachable = "unreachable",
        Dns = "dns",
        Socket = "socket",
        TcpConnect = "tcp_connect",
        TcpFailed = "tcp_failed",
        TcpStalled = "tcp_stalled",
        TcpLimit = "tcp_limit",
        Tls = "tls",
        Overload = "overload",
        Media = "media",
    }
}

impl From<engine::Trouble> for Trouble {
    fn from(trouble: engine::Trouble) -> Self {
        match trouble {
            engine::Trouble::Malformed => Self::Malformed,
            engine::Trouble::Untrusted => Self::Untrusted,
            engine::Trouble::Panic => Self::Panic,
            engine::Trouble::Restore => Self::Restore,
        }
    }
}

/// One shard's way to all three. Nothing here waits for a disk, a pipe or a scrape.
pub struct Observer {
    meter: Meter,
    records: Option<Arc<Records>>,
    pub mask_numbers: bool,
    throttles: [Throttle; Trouble::ALL.len()],
    refusals: Throttle,
    line: Vec<u8>,
    /// Only a shard has one.
    pub recorder: Option<Recorder>,
}

impl Observer {
    pub fn new(metrics: Arc<Metrics>, records: Option<Arc<Records>>, mask_numbers: bool) -> Self {
        let (throttles, refusals, line) = Default::default();
        let meter = Meter::new(metrics);
        Self { meter, records, mask_numbers, throttles, refusals, line, recorder: None }
    }

    pub fn record(&mut self, record: impl FnOnce(&mut Recorder)) {
        self.recorder.as_mut().map(record).unwrap_or_default()
    }

    pub fn report(&mut self, report: Report) {
        match report {
            Report::Sip(count) => self.count(count),
            Report::Trouble { kind, source, cause } => self.trouble(kind.into(), source, cause),
            Report::Began(_) => {}
            Report::LegStarted(role) => self.meter.leg_started(role),
            Report::LegEnded(record) => self.leg_ended(&record),
            Report::SetUp(delay) => self.meter.set_up(delay),
            Report::Held(wait) => self.meter.held(wait),
            Report::Refused(cause) => self.refused(cause),
            Report::Restored => self.meter.restored(),
            Report::Decided(decided) => self.decided(&decided),
            Report::Event(event) => self.records.iter().for_each(|it| it.write_event(&event)),
            Report::Registered { identity, seconds } => {
                self.meter.registered(seconds);
                debug!(user = self.show(&identity), seconds, "registration");
            }
        }
    }

    fn count(&mut self, count: Count) {
        match count {
            Count::Received { method, status } => {
                self.meter.message(Direction::Received, method, status);
            }
            Count::Sent { method, status } => self.meter.message(Direction::Sent, method, status),
            Count::RetransmissionReceived => self.meter.retransmission(Direction::Received),
            Count::RetransmissionSent => self.meter.retransmission(Direction::Sent),
            Count::Stray => self.meter.stray(),
            Count::Timeout => self.trouble(Trouble::Timeout, None, "a request got no response"),
            Count::Unreachable => {
                self.trouble(Trouble::Unreachable, None, "a request had no destination left");
            }
        }
    }

    fn refused(&mut self, cause: Refusal) {
        self.meter.refused(cause);
        if let Some(unlogged) = self.refusals.admit(Instant::now()) {
            let unlogged = Some(unlogged).filter(|&it| it > 0);
            warn!(cause = cause.as_str(), unlogged, "a new request was refused");
        }
    }

    pub fn waited_in_socket(&self, wait: Duration) {
        self.meter.waited_in_socket(wait);
    }

    fn leg_ended(&mut self, record: &Record) {
        if let Some(records) = &self.records {
            records.write(record, &mut self.line);
        }
        self.count_leg(record);
    }

    /// All but writing its record.
    pub fn count_leg(&mut self, record: &Record) {
        self.meter.leg_ended(record.role, record.outcome);
        let (role, outcome) = (record.role.as_str(), record.outcome.as_str());
        debug!(icid = record.icid, role, status = record.status, outcome, "leg ended");
    }

    fn decided(&mut self, Decided { served, icid, decision, .. }: &Decided) {
        self.meter.decided(decision.service, decision.outcome);
        info!(
            service = decision.service.as_str(),
            outcome = decision.outcome.as_str(),
            rule = decision.rule.as_deref(),
            reason = Some(&*decision.reason).filter(|reason| !reason.is_empty()),
            clause = decision.clause,
            user = self.show(served),
            icid,
            "decision"
        );
    }

    fn show(&self, identity: &Identity) -> String {
        if self.mask_numbers { identity.masked().to_string() } else { identity.to_string() }
    }

    pub fn trouble(&mut self, trouble: Trouble, peer: Option<SocketAddr>, cause: impl Display) {
        self.meter.trouble(trouble);
        if let Some(unlogged) = self.throttles[trouble as usize].admit(Instant::now()) {
            let (peer, unlogged) = (peer.map(field::display), Some(unlogged).filter(|&it| it > 0));
            warn!(kind = trouble.as_str(), peer, %cause, unlogged, "trouble");
        }
    }

    pub fn load(
        &mut self,
        Load { calls, unsettled, transactions, requests, subscriptions, conferences }: Load,
        connections: usize,
    ) {
        self.meter.publish(Gauges {
            calls,
            unsettled,
            transactions,
            connections,
            requests,
            subscriptions,
            conferences,
        });
    }
}

#[derive(Default)]
pub struct Throttle {
    period_start: Option<Instant>,
    logged: u32,
    unlogged: u64,
}

impl Throttle {
    /// If a line may be logged: how many were left out since the last one.
    pub fn admit(&mut self, now: Instant) -> Option<u64> {
        if self.period_start.is_none_or(|start| now - start >= TROUBLE_PERIOD) {
            (self.period_start, self.logged) = (Some(now), 0);
        }
        if self.logged == TROUBLE_LINES {
            self.unlogged += 1;
            return None;
        }
        self.logged += 1;
        Some(std::mem::take(&mut self.unlogged))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_trouble_is_summed_up_in_the_next_periods_first_line() {
        let (mut throttle, start) = (Throttle::default(), Instant::now());
        assert_eq!((0..25).filter_map(|_| throttle.admit(start)).collect::<Vec<_>>(), [0; 10]);
        assert_eq!([0; 2].map(|_| throttle.admit(start + TROUBLE_PERIOD)), [Some(15), Some(0)]);
    }
}
