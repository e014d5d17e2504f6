//! The last hour of a few metrics, so that the console has charts from the moment it is opened.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use prometheus::Registry;
use prometheus::proto::{Metric, MetricFamily};
use serde::Serialize;
use smol_str::SmolStr;
use tokio::time::{MissedTickBehavior, interval};

pub const MAX_MINUTES: usize = 60;
const PER_MINUTE: usize = 12;
const PERIOD: Duration = Duration::from_secs(60 / PER_MINUTE as u64);
/// Of one chart, at most.
const POINTS: usize = 60;

pub struct History {
    registry: Registry,
    started: Instant,
    /// Each with its number since the start.
    readings: Mutex<VecDeque<(usize, Reading)>>,
}

#[derive(Serialize)]
pub struct Overview {
    version: &'static str,
    uptime_seconds: u64,
    hss_peers: Vec<Peer>,
    /// From the start of the first point until now.
    total: Span,
    points: Vec<Span>,
}

#[derive(Serialize)]
struct Peer {
    peer: String,
    up: bool,
}

/// What happened between two readings.
#[derive(Serialize)]
struct Span {
    /// Its end.
    at: Timestamp,
    seconds: f64,
    calls_active: u64,
    started: u64,
    refused: u64,
    outcomes: BTreeMap<SmolStr, u64>,
    errors: BTreeMap<SmolStr, u64>,
    hss_results: BTreeMap<SmolStr, u64>,
    setup: Option<Delay>,
    wait: Option<Delay>,
    hss: Option<Delay>,
}

#[derive(Debug, PartialEq, Serialize)]
struct Delay {
    median: f64,
    p95: f64,
}

struct Reading {
    at: Timestamp,
    moment: Instant,
    calls_active: u64,
    legs: Counts,
    refusals: Counts,
    outcomes: Counts,
    errors: Counts,
    hss_results: Counts,
    setup: Buckets,
    wait: Buckets,
    hss: Buckets,
}

/// A counter by one of its labels.
struct Counts(Box<[(SmolStr, u64)]>);

/// A histogram's upper bounds, each with the count up to it. The last bound is infinite.
struct Buckets(Box<[(f64, u64)]>);

fn series<'a>(families: &'a [MetricFamily], name: &str) -> &'a [Metric] {
    families.iter().find(|family| family.name() == name).map_or(&[], MetricFamily::get_metric)
}

fn label<'a>(metric: &'a Metric, name: &str) -> &'a str {
    metric.get_label().iter().find(|pair| pair.name() == name).map_or("", |pair| pair.value())
}

impl Counts {
    fn read(series: &[Metric], by: &str) -> Self {
        let mut counts = BTreeMap::<SmolStr, u64>::new();
        for metric in series {
            *counts.entry(label(metric, by).into()).or_default() +=
                metric.get_counter().get_value() as u64;
        }
        Self(counts.into_iter().filter(|(_, count)| *count > 0).collect())
    }

    fn since(&self, earlier: &Self) -> BTreeMap<SmolStr, u64> {
        let before = |word| earlier.0.iter().find(|it| it.0 == word).map_or(0, |it| it.1);
        let grown = self.0.iter().map(|(word, now)| (word.clone(), now - before(word.clone())));
        grown.filter(|(_, count)| *count > 0).collect()
    }
}

impl Buckets {
    fn read(series: &[Metric]) -> Self {
        let mut sums = Vec::new();
        for histogram in series.iter().map(Metric::get_histogram) {
            let buckets = histogram.get_bucket().iter();
            let finite = buckets.map(|it| (it.upper_bound(), it.cumulative_count()));
            let all = finite.chain([(f64::INFINITY, histogram.get_sample_count())]);
            sums.resize(histogram.get_bucket().len() + 1, (0.0, 0));
            sums.iter_mut().zip(all).for_each(|(sum, it)| *sum = (it.0, sum.1 + it.1));
        }
        Self(sums.into())
    }

    /// Estimated as Prometheus does: values are taken to lie evenly within their bucket.
    fn since(&self, earlier: &Self) -> Option<Delay> {
        let count = |at: usize| (self.0[at].1 - earlier.0.get(at).map_or(0, |it| it.1)) as f64;
        let total = Some(count(self.0.len().checked_sub(1)?)).filter(|total| *total > 0.0)?;
        let quantile = |share: f64| {
            let (rank, mut lower, mut below) = (share * total, 0.0, 0.0);
            for (at, &(upper, _)) in self.0.iter().enumerate().filter(|it| it.1.0.is_finite()) {
                if count(at) >= rank {
                    return lower + (upper - lower) * (rank - below) / (count(at) - below);
                }
                (lower, below) = (upper, count(at));
            }
            lower
        };
        Some(Delay { median: quantile(0.5), p95: quantile(0.95) })
    }
}

impl Reading {
    fn of(families: &[MetricFamily]) -> Self {
        let series = |name| series(families, name);
        let active = series("mmtel_calls_active").first();
        Self {
            at: Timestamp::now(),
            moment: Instant::now(),
            calls_active: active.map_or(0, |it| it.get_gauge().get_value() as u64),
            legs: Counts::read(series("mmtel_legs_started_total"), "role"),
            refusals: Counts::read(series("mmtel_refused_total"), "cause"),
            outcomes: Counts::read(series("mmtel_calls_total"), "outcome"),
            errors: Counts::read(series("mmtel_errors_total"), "kind"),
            hss_results: Counts::read(series("mmtel_sh_requests_total"), "result"),
            setup: Buckets::read(series("mmtel_setup_seconds")),
            wait: Buckets::read(series("mmtel_socket_wait_seconds")),
            hss: Buckets::read(series("mmtel_sh_request_seconds")),
        }
    }

    fn since(&self, earlier: &Self) -> Span {
        Span {
            at: self.at,
            seconds: (self.moment - earlier.moment).as_secs_f64(),
            calls_active: self.calls_active,
            started: self.legs.since(&earlier.legs).get("incoming").copied().unwrap_or(0),
            refused: self.refusals.since(&earlier.refusals).values().sum(),
            outcomes: self.outcomes.since(&earlier.outcomes),
            errors: self.errors.since(&earlier.errors),
            hss_results: self.hss_results.since(&earlier.hss_results),
            setup: self.setup.since(&earlier.setup),
            wait: self.wait.since(&earlier.wait),
            hss: self.hss.since(&earlier.hss),
        }
    }
}

impl History {
    pub fn new(registry: &Registry) -> Arc<Self> {
        let readings = Mutex::new([(0, Reading::of(&registry.gather()))].into());
        Arc::new(Self { registry: registry.clone(), started: Instant::now(), readings })
    }

    pub async fn keep_up(self: Arc<Self>) {
        let mut ticks = interval(PERIOD);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        ticks.tick().await;
        loop {
            ticks.tick().await;
            self.read();
        }
    }

    fn readings(&self) -> MutexGuard<'_, VecDeque<(usize, Reading)>> {
        self.readings.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read(&self) {
        let mut readings = self.readings();
        let number = readings.back().map_or(0, |(last, _)| last + 1);
        readings.push_back((number, Reading::of(&self.registry.gather())));
        if readings.len() > MAX_MINUTES * PER_MINUTE + 1 {
            readings.pop_front();
        }
    }

    pub fn overview(&self, minutes: usize) -> Overview {
        // Under the lock, so that no kept reading is newer than this one.
        let readings = self.readings();
        let families = self.registry.gather();
        let now = Reading::of(&families);
        let (periods, step) = (minutes * PER_MINUTE, (minutes * PER_MINUTE).div_ceil(POINTS));
        let recent = readings.iter().skip(readings.len().saturating_sub(periods + 1));
        // Chosen by number, so that a point stays as it is while the chart moves on.
        let edges: Vec<_> = recent.filter(|it| it.0 % step == 0).map(|it| &it.1).collect();
        let peer =
            |it| Peer { peer: label(it, "peer").into(), up: it.get_gauge().get_value() > 0.0 };
        Overview {
            version: env!("CARGO_PKG_VERSION"),
            uptime_seconds: self.started.elapsed().as_secs(),
            hss_peers: series(&families, "mmtel_sh_peer_up").iter().map(peer).collect(),
            total: now.since(edges.first().unwrap_or(&&now)),
            points: edges.windows(2).map(|pair| pair[1].since(pair[0])).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{CallOutcome, Refusal, Role};
    use crate::observe::metrics::{Meter, Metrics};
    use crate::sh;

    fn server() -> (Arc<History>, Meter, sh::Metrics) {
        let registry = Registry::new();
        let meter = Meter::new(Arc::new(Metrics::new(&registry).unwrap()));
        (History::new(&registry), meter, sh::Metrics::new(&registry).unwrap())
    }

    #[test]
    fn a_point_has_what_happened_since_the_one_before() {
        let (history, meter, sh) = server();
        meter.leg_started(Role::Incoming);
        meter.leg_started(Role::Outgoing);
        history.read();
        meter.leg_ended(Role::Incoming, CallOutcome::Busy);
        meter.refused(Refusal::ALL[0]);
        for command in ["UDR", "SNR"] {
            sh.requests.with_label_values(&[command, "success"]).inc();
        }
        sh.peer_up.with_label_values(&["hss"]).set(1);
        history.read();
        meter.leg_started(Role::Incoming);

        let Overview { points, total, hss_peers, .. } = history.overview(5);
        let counts = |it: &Span| (it.started, it.refused, it.outcomes.get("busy").copied());
        assert_eq!(points.iter().map(counts).collect::<Vec<_>>(), [(1, 0, None), (0, 1, Some(1))]);
        assert_eq!((counts(&total), total.hss_results["success"]), ((2, 1, Some(1)), 2));
        assert!(hss_peers[0].peer == "hss" && hss_peers[0].up);
    }

    #[test]
    fn delays_are_estimated_within_their_buckets() {
        let (history, meter, _) = server();
        meter.set_up(Duration::from_secs(100));
        history.read();
        history.read();
        for (count, milliseconds) in [(90, 1_500), (10, 5_000)] {
            (0..count).for_each(|_| meter.set_up(Duration::from_millis(milliseconds)));
        }
        history.read();
        let delays: Vec<_> = history.overview(1).points.into_iter().map(|it| it.setup).collect();
        let beyond_the_last = Delay { median: 32.0, p95: 32.0 };
        let within = Delay { median: 1.0 + 50.0 / 90.0, p95: 6.0 };
        assert_eq!(delays, [Some(beyond_the_last), None, Some(within)]);
    }

    #[test]
    fn only_an_hour_is_kept_and_a_longer_chart_has_wider_points() {
        let (history, meter, _) = server();
        for _ in 0..800 {
            meter.leg_started(Role::Incoming);
            history.read();
        }
        assert_eq!(history.readings().len(), 721);
        for (minutes, points, each) in [(1, 12, 1), (5, 60, 1), (15, 59, 3), (60, 59, 12)] {
            let started: Vec<_> =
                history.overview(minutes).points.iter().map(|it| it.started).collect();
            assert_eq!(started, vec![each; points], "{minutes} minutes");
        }
    }
}
