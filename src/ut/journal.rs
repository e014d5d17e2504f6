//! Each Ut request in the log and in the `mmtel_ut_*` metrics.

use std::net::IpAddr;
use std::time::Instant;

use axum::http::{Method, StatusCode};
use prometheus::{Histogram, HistogramOpts, IntCounterVec, Opts, Registry};
use tracing::field::display;
use tracing::{info, warn};

use super::Failure;
use crate::numbering::Identity;
use crate::registry::add;
use crate::subscribers::self_service::Allowance;

/// Of each status, for requests whose sender is unknown or over their limit. Anybody can send those.
const LINES_PER_MINUTE: u16 = 60;

/// What is known of a request so far.
pub struct Entry {
    method: &'static str,
    start: Instant,
    pub peer: IpAddr,
    pub usage: &'static str,
    pub user: Option<Identity>,
}

impl Entry {
    pub fn new(method: &Method, peer: IpAddr) -> Self {
        let known = ["GET", "HEAD", "PUT", "DELETE", "POST"].into_iter().find(|it| it == method);
        let method = known.unwrap_or("other");
        Self { method, start: Instant::now(), peer, usage: "unknown", user: None }
    }
}

pub struct Journal {
    requests: IntCounterVec,
    seconds: Histogram,
    lines: Allowance<StatusCode>,
}

impl Journal {
    pub fn new(registry: &Registry) -> prometheus::Result<Self> {
        let requests = Opts::new("mmtel_ut_requests_total", "Ut requests by their answer");
        let seconds = HistogramOpts::new("mmtel_ut_request_seconds", "Time to a Ut answer")
            .buckets(prometheus::exponential_buckets(0.001, 3.0, 9)?);
        Ok(Self {
            requests: add(registry, IntCounterVec::new(requests, &["usage", "method", "status"]))?,
            seconds: add(registry, Histogram::with_opts(seconds))?,
            lines: Allowance::per_minute(LINES_PER_MINUTE),
        })
    }

    pub fn note(&self, entry: &Entry, outcome: Result<StatusCode, &Failure>) {
        let Entry { method, usage, peer, .. } = *entry;
        let status = outcome.unwrap_or_else(|failure| failure.status);
        self.requests.with_label_values(&[usage, method, status.as_str()]).inc();
        self.seconds.observe(entry.start.elapsed().as_secs_f64());
        let is_unbounded = entry.user.is_none() || status == StatusCode::TOO_MANY_REQUESTS;
        if is_unbounded && self.lines.spend(&status, Instant::now()).is_err() {
            return;
        }
        let subscriber = entry.user.as_ref().map(|user| display(user.masked()));
        let (cause, code) = (outcome.err().map(Failure::cause), status.as_u16());
        // A wrong path is the operator's to mend, in the phones' settings or in ours.
        if status.is_server_error() || entry.user.is_none() && status != StatusCode::UNAUTHORIZED {
            warn!(method, usage, status = code, subscriber, %peer, cause, "Ut request");
        } else {
            info!(method, usage, status = code, subscriber, %peer, cause, "Ut request");
        }
    }
}
