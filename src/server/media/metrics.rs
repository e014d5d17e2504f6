//! The `mmtel_media_*` metrics.

use prometheus::{IntCounter, IntCounterVec, IntGauge, Opts, Registry};

use crate::labels::labels;
use crate::media::Prompt;
use crate::registry::add;

labels! {
    Packet {
        Sent = "sent",
        /// The socket's buffer was full.
        Unsent = "unsent",
        Received = "received",
        Foreign = "foreign",
        Malformed = "malformed",
    }
}

labels! {
    Failure {
        Bind = "bind",
        Send = "send",
        /// Nobody closed it.
        Expired = "expired",
        /// A bug of ours.
        Internal = "internal",
    }
}

/// Counters in lists are in the order of their label's enumeration.
pub struct Metrics {
    pub active: IntGauge,
    pub streams: IntCounterVec,
    pub digits: IntCounter,
    pub prompts: Vec<IntCounter>,
    pub packets: Vec<IntCounter>,
    pub failures: Vec<IntCounter>,
}

impl Metrics {
    pub fn new(registry: &Registry) -> prometheus::Result<Self> {
        let named = |name: &str, help: &str| Opts::new(name, help).namespace("mmtel_media");
        let family =
            |name, help, label| add(registry, IntCounterVec::new(named(name, help), &[label]));
        let each = |name, help, label, words: Vec<&str>| {
            let family = family(name, help, label)?;
            prometheus::Result::Ok(words.iter().map(|it| family.with_label_values(&[it])).collect())
        };
        let prompts = Prompt::ALL.iter().map(|it| it.as_str()).collect();
        let packets = Packet::ALL.iter().map(|it| it.as_str()).collect();
        let failures = Failure::ALL.iter().map(|it| it.as_str()).collect();
        Ok(Self {
            active: add(registry, IntGauge::with_opts(named("streams_active", "Open streams")))?,
            streams: family("streams_total", "Streams that were opened", "codec")?,
            digits: add(registry, IntCounter::with_opts(named("digits_total", "Keys in RTP")))?,
            prompts: each("prompts_total", "Prompts that were started", "prompt", prompts)?,
            packets: each("packets_total", "RTP packets", "kind", packets)?,
            failures: each("failures_total", "Streams that failed", "cause", failures)?,
        })
    }
}
