//! How Sh is watched: the `mmtel_sh_*` metrics, and a tap for tracing. Every label comes from a
//! fixed list or from the configuration.

use std::sync::Arc;

use prometheus::{
    HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry,
};

use crate::diameter::link::Tap;
use crate::registry::add;

#[derive(Clone, Debug)]
pub struct Metrics {
    pub peer_up: IntGaugeVec,
    pub requests: IntCounterVec,
    pub request_seconds: HistogramVec,
    pub in_flight: IntGauge,
    pub failovers: IntCounter,
    pub notifications: IntCounterVec,
    pub cache_entries: IntGauge,
    pub cache_hits: IntCounter,
    pub cache_misses: IntCounter,
    pub stale_lookups: IntCounter,
    pub unavailable_lookups: IntCounter,
    pub corrupt_profiles: IntCounter,
    pub tap: Option<Arc<dyn Tap>>,
}

impl Metrics {
    pub fn new(registry: &Registry) -> prometheus::Result<Self> {
        let named = |name: &str, help: &str| Opts::new(format!("mmtel_sh_{name}"), help);
        let counter = |name, help| add(registry, IntCounter::with_opts(named(name, help)));
        let counters =
            |name, help, labels| add(registry, IntCounterVec::new(named(name, help), labels));
        let gauge = |name, help| add(registry, IntGauge::with_opts(named(name, help)));
        let peer_up = named("peer_up", "Whether the peer takes requests");
        let seconds = HistogramOpts::from(named("request_seconds", "Time to a request's result"))
            .buckets(prometheus::exponential_buckets(0.001, 3.0, 9)?);
        let lookups = counters("lookups_total", "Profile look-ups by result", &["result"][..])?;
        Ok(Self {
            peer_up: add(registry, IntGaugeVec::new(peer_up, &["peer"]))?,
            requests: counters("requests_total", "Requests to the HSS", &["command", "result"])?,
            request_seconds: add(registry, HistogramVec::new(seconds, &["command"]))?,
            in_flight: gauge("requests_in_flight", "Requests that await their answer")?,
            failovers: counter("failovers_total", "Requests offered to a further peer")?,
            notifications: counters("notifications_total", "Notifications received", &["result"])?,
            cache_entries: gauge("cache_entries", "Subscribers in the cache")?,
            cache_hits: lookups.with_label_values(&["hit"]),
            cache_misses: lookups.with_label_values(&["miss"]),
            stale_lookups: lookups.with_label_values(&["stale"]),
            unavailable_lookups: lookups.with_label_values(&["unavailable"]),
            corrupt_profiles: counter("corrupt_profiles_total", "Unreadable profiles received")?,
            tap: None,
        })
    }

    pub fn with_tap(self, tap: Arc<dyn Tap>) -> Self {
        Self { tap: Some(tap), ..self }
    }
}
