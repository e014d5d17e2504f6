//! The Prometheus metrics of calls and SIP. Every label is one of our own words, never a peer's.

use std::sync::Arc;
use std::time::Duration;

use prometheus::{
    Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, Opts, Registry, TextEncoder,
};

use super::{Trouble, log};
use crate::engine::{CallOutcome, Outcome, Refusal, Role, Service};
use crate::labels::labels;
use crate::registry::add;
use crate::sip::Method;

const SETUP_BUCKETS: [f64; 13] =
    [0.001, 0.003, 0.01, 0.03, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0];
const WAIT_BUCKETS: [f64; 9] = [0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.25, 0.5, 1.0];
/// By the first digit of the status, which is 0 for a request.
const KINDS: [&str; 7] = ["request", "1xx", "2xx", "3xx", "4xx", "5xx", "6xx"];
const METHODS: usize = Method::Other as usize + 1;

labels! {
    Direction {
        Received = "received",
        Sent = "sent",
    }
}

labels! {
    Reload {
        Applied = "applied",
        Refused = "refused",
    }
}

/// Counters in lists are in the order of their label's enumeration.
pub struct Metrics {
    registry: Registry,
    calls: Vec<IntCounter>,
    legs_started: Vec<IntCounter>,
    legs_ended: Vec<IntCounter>,
    errors: Vec<IntCounter>,
    retransmissions: Vec<IntCounter>,
    registrations: Vec<IntCounter>,
    refusals: Vec<IntCounter>,
    reloads: Vec<IntCounter>,
    strays: IntCounter,
    messages: IntCounterVec,
    decisions: IntCounterVec,
    setup: Histogram,
    socket_wait: Histogram,
    admission_wait: Histogram,
    calls_active: IntGauge,
    /// Not published: only a server that stops needs it.
    calls_unsettled: IntGauge,
    calls_restored: IntCounter,
    transactions_active: IntGauge,
    connections: IntGauge,
    requests: IntGauge,
    conferences: IntGauge,
    pub requests_unsaved: IntGauge,
    subscriptions: IntGauge,
    pub messages_unsaved: IntGauge,
    pub(super) records_written: IntCounter,
    pub(super) records_dropped: IntCounter,
}

fn words<Label: Copy>(all: &[Label], word: fn(Label) -> &'static str) -> Vec<&'static str> {
    all.iter().copied().map(word).collect()
}

impl Metrics {
    pub fn new(registry: &Registry) -> prometheus::Result<Self> {
        let named = |name: &str, help: &str| Opts::new(name, help).namespace("mmtel");
        let counter = |name, help| add(registry, IntCounter::with_opts(named(name, help)));
        let gauge = |name, help| add(registry, IntGauge::with_opts(named(name, help)));
        let family = |name, help, labels: &[&str]| {
            add(registry, IntCounterVec::new(named(name, help), labels))
        };
        // These show as 0 from the start, so that an alert sees their first increase.
        let each = |name, help, label, words: &[&str]| {
            let family = family(name, help, &[label])?;
            prometheus::Result::Ok(words.iter().map(|it| family.with_label_values(&[it])).collect())
        };
        let roles = words(Role::ALL, Role::as_str);
        let histogram = |name, help, buckets: &[f64]| {
            let options = HistogramOpts::from(named(name, help)).buckets(buckets.into());
            add(registry, Histogram::with_opts(options))
        };
        add(registry, Ok(log::DROPPED.clone()))?;
        Ok(Self {
            registry: registry.clone(),
            calls: each(
                "calls_total",
                "Calls that have ended",
                "outcome",
                &words(CallOutcome::ALL, CallOutcome::as_str),
            )?,
            legs_started: each("legs_started_total", "Legs that have started", "role", &roles)?,
            legs_ended: each("legs_ended_total", "Legs that have ended", "role", &roles)?,
            errors: each(
                "errors_total",
                "Bad input, and failures of the network or the server",
                "kind",
                &words(Trouble::ALL, Trouble::as_str),
            )?,
            retransmissions: each(
                "sip_retransmissions_total",
                "SIP messages that were repeats",
                "direction",
                &words(Direction::ALL, Direction::as_str),
            )?,
            registrations: each(
                "registrations_total",
                "Third-party REGISTER requests",
                "event",
                &["registered", "deregistered"],
            )?,
            refusals: each(
                "refused_total",
                "New requests that were turned away with 503",
                "cause",
                &words(Refusal::ALL, Refusal::as_str),
            )?,
            reloads: each(
                "reloads_total",
                "Attempts to read the settings again",
                "outcome",
                &words(Reload::ALL, Reload::as_str),
            )?,
            strays: counter("sip_stray_responses_total", "Responses that match no transaction")?,
            messages: family(
                "sip_messages_total",
                "SIP messages, without the repeats that we sent",
                &["direction", "method", "kind"],
            )?,
            decisions: family(
                "services_invoked_total",
                "Decisions of the services",
                &["service", "outcome"],
            )?,
            setup: histogram(
                "setup_seconds",
                "From an INVITE to our first ringing or final response",
                &SETUP_BUCKETS,
            )?,
            socket_wait: histogram(
                "socket_wait_seconds",
                "The wait of the oldest datagram of each read",
                &WAIT_BUCKETS,
            )?,
            admission_wait: histogram(
                "admission_wait_seconds",
                "The whole wait of new requests that found a worker behind",
                &WAIT_BUCKETS,
            )?,
            calls_active: gauge("calls_active", "Calls being set up or in progress")?,
            calls_unsettled: IntGauge::new("unsettled", "unsettled")?,
            calls_restored: counter("calls_restored_total", "Calls taken up from a checkpoint")?,
            transactions_active: gauge("transactions_active", "SIP transactions being kept")?,
            connections: gauge("tcp_connections", "SIP connections, accepted or opened")?,
            requests: gauge("completion_requests", "Entries in callers' and callees' queues")?,
            conferences: gauge("conferences_active", "Conferences in progress")?,
            requests_unsaved: gauge("completion_unsaved", "Changes to them not yet on the disk")?,
            subscriptions: gauge("message_waiting_subscriptions", "Subscriptions to mailboxes")?,
            messages_unsaved: gauge("message_waiting_unsaved", "Changes not yet on the disk")?,
            records_written: counter("records_written_total", "Call and event records written")?,
            records_dropped: counter("records_dropped_total", "Call and event records lost")?,
        })
    }

    pub fn reloaded(&self, outcome: Reload) {
        self.reloads[outcome as usize].inc();
    }

    pub fn calls_active(&self) -> i64 {
        self.calls_active.get()
    }

    pub fn calls_unsettled(&self) -> i64 {
        self.calls_unsettled.get()
    }

    /// All of the registry, in the text format.
    pub fn render(&self) -> String {
        let families = self.registry.gather();
        TextEncoder.encode_to_string(&families).unwrap_or_else(|error| format!("# {error}\n"))
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Gauges {
    pub calls: usize,
    pub unsettled: usize,
    pub transactions: usize,
    pub connections: usize,
    pub requests: usize,
    pub subscriptions: usize,
    pub conferences: usize,
}

/// One shard's hold on the metrics. A set of labels is looked up once, when it first occurs.
pub struct Meter {
    metrics: Arc<Metrics>,
    messages: [[[Option<IntCounter>; KINDS.len()]; METHODS]; Direction::ALL.len()],
    decisions: [[Option<IntCounter>; Outcome::ALL.len()]; Service::ALL.len()],
    /// This shard's part of the gauges.
    published: Gauges,
}

impl Meter {
    pub fn new(metrics: Arc<Metrics>) -> Self {
        let (messages, published) = Default::default();
        let decisions = [const { [const { None }; Outcome::ALL.len()] }; Service::ALL.len()];
        Self { metrics, messages, decisions, published }
    }

    pub fn retransmission(&self, direction: Direction) {
        self.metrics.retransmissions[direction as usize].inc();
    }

    pub fn restored(&self) {
        self.metrics.calls_restored.inc();
    }

    pub fn stray(&self) {
        self.metrics.strays.inc();
    }

    pub fn message(&mut self, direction: Direction, method: Method, status: u16) {
        let kind = usize::from(status / 100).min(KINDS.len() - 1);
        let labels = || [direction.as_str(), method.as_str(), KINDS[kind]];
        let counter = &mut self.messages[direction as usize][method as usize][kind];
        counter.get_or_insert_with(|| self.metrics.messages.with_label_values(&labels())).inc();
    }

    pub fn decided(&mut self, service: Service, outcome: Outcome) {
        let labels = [service.as_str(), outcome.as_str()];
        let counter = &mut self.decisions[service as usize][outcome as usize];
        counter.get_or_insert_with(|| self.metrics.decisions.with_label_values(&labels)).inc();
    }

    pub fn trouble(&self, trouble: Trouble) {
        self.metrics.errors[trouble as usize].inc();
    }

    pub fn leg_started(&self, role: Role) {
        self.metrics.legs_started[role as usize].inc();
    }

    pub fn leg_ended(&self, role: Role, outcome: CallOutcome) {
        self.metrics.legs_ended[role as usize].inc();
        if role == Role::Incoming {
            self.metrics.calls[outcome as usize].inc();
        }
    }

    pub fn set_up(&self, delay: Duration) {
        self.metrics.setup.observe(delay.as_secs_f64());
    }

    pub fn waited_in_socket(&self, wait: Duration) {
        self.metrics.socket_wait.observe(wait.as_secs_f64());
    }

    pub fn held(&self, wait: Duration) {
        self.metrics.admission_wait.observe(wait.as_secs_f64());
    }

    pub fn refused(&self, cause: Refusal) {
        self.metrics.refusals[cause as usize].inc();
    }

    pub fn registered(&self, seconds: u32) {
        self.metrics.registrations[usize::from(seconds == 0)].inc();
    }

    pub fn publish(&mut self, now: Gauges) {
        let before = std::mem::replace(&mut self.published, now);
        for (gauge, before, now) in [
            (&self.metrics.calls_active, before.calls, now.calls),
            (&self.metrics.calls_unsettled, before.unsettled, now.unsettled),
            (&self.metrics.transactions_active, before.transactions, now.transactions),
            (&self.metrics.connections, before.connections, now.connections),
            (&self.metrics.requests, before.requests, now.requests),
            (&self.metrics.subscriptions, before.subscriptions, now.subscriptions),
            (&self.metrics.conferences, before.conferences, now.conferences),
        ] {
            if now != before {
                gauge.add(now as i64 - before as i64);
            }
        }
    }
}
