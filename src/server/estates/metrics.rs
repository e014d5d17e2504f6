//! What the estates show to Prometheus.

use prometheus::{IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry};

use crate::registry::add;

pub struct Metrics {
    pub nodes: IntGauge,
    pub holds_queues: IntGauge,
    pub held: IntGauge,
    pub in_doubt: IntGauge,
    pub unsaved: IntGauge,
    pub adopted: IntCounter,
    pub lost: IntCounter,
    pub handed_over: IntCounter,
    pub rewritten: IntCounter,
    pub sent: IntCounter,
    pub bypassed: IntCounter,
    pub received: IntCounter,
    pub dropped: IntCounter,
}

impl Metrics {
    pub fn new(registry: &Registry) -> prometheus::Result<Self> {
        let gauge = |name, help| add(registry, IntGauge::new(name, help));
        let counters =
            |name, help, label| add(registry, IntCounterVec::new(Opts::new(name, help), &[label]));
        let help = "Leases of this node, by whether Redis has confirmed them of late";
        let leases = IntGaugeVec::new(Opts::new("mmtel_cluster_leases", help), &["state"]);
        let leases = add(registry, leases)?;
        let help = "Sets of calls, or the queues, that have changed hands or were saved anew";
        let takeovers = counters("mmtel_cluster_takeovers_total", help, "event")?;
        let help = "Messages and notices between nodes";
        let forwarded = counters("mmtel_cluster_forwarded_total", help, "outcome")?;
        let event = |event| takeovers.with_label_values(&[event]);
        let outcome = |outcome| forwarded.with_label_values(&[outcome]);
        Ok(Self {
            nodes: gauge("mmtel_cluster_nodes", "Nodes that renew their leases")?,
            holds_queues: gauge(
                "mmtel_cluster_holds_queues",
                "1 on the node that serves the completion queues and message waiting",
            )?,
            held: leases.with_label_values(&["held"]),
            in_doubt: leases.with_label_values(&["in_doubt"]),
            unsaved: gauge(
                "mmtel_cluster_unsaved",
                "Changes and call records that wait for Redis",
            )?,
            adopted: event("adopted"),
            lost: event("lost"),
            handed_over: event("handed_over"),
            rewritten: event("rewritten"),
            sent: outcome("sent"),
            bypassed: outcome("sent_directly"),
            received: outcome("received"),
            dropped: outcome("dropped"),
        })
    }
}
