//! Call and event records as JSON lines. One that cannot be written is counted; no call ever waits.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use prometheus::IntCounter;
use tracing::{error, info};

use super::rotation::{Files, Lost};
use super::settings;
use super::spool::{Spool, Writer};
use super::{Metrics, record_line};
use crate::engine::checkpoint::Recorded;
use crate::engine::{Event, Record};

/// About 30,000 records: what the disk may fall behind.
const CAPACITY: usize = 16 << 20;
const FLUSH_PATIENCE: Duration = Duration::from_millis(500);

/// Dropping it writes the records that are waiting.
pub struct Records {
    calls: Writer,
    events: Writer,
    /// Those of the calls.
    files: Files,
    dropped: IntCounter,
}

fn start_writer(kind: &'static str, files: Files, metrics: Arc<Metrics>) -> io::Result<Writer> {
    let mut was_failing = false;
    Spool::start(&format!("{kind}-records"), CAPACITY, move |lines| {
        let outcome = files.append(lines);
        let lost = outcome.as_ref().err().map_or(0, |lost| lost.lines) as u64;
        metrics.records_written.inc_by(memchr::memchr_iter(b'\n', lines).count() as u64 - lost);
        metrics.records_dropped.inc_by(lost);
        match (&outcome, was_failing) {
            (Err(Lost { error, .. }), false) => error!(%error, "{kind} records are being lost"),
            (Ok(()), true) => info!("{kind} records are being written again"),
            _ => {}
        }
        was_failing = outcome.is_err();
    })
}

impl Records {
    pub fn start(
        folder: PathBuf,
        settings: &settings::Records,
        metrics: &Arc<Metrics>,
    ) -> io::Result<Self> {
        let files = Files::open(folder, settings)?;
        Ok(Self {
            calls: start_writer("call", files.clone(), metrics.clone())?,
            events: start_writer("event", files.beside("events")?, metrics.clone())?,
            files,
            dropped: metrics.records_dropped.clone(),
        })
    }

    /// Waits until the call records so far are in their file, unless the disk is stuck.
    pub fn flush(&self) {
        self.calls.spool().flush(FLUSH_PATIENCE);
    }

    /// The legs of the records that were written last, also by an earlier process.
    pub fn latest(&self) -> Recorded {
        #[derive(serde::Deserialize)]
        struct Leg {
            call_id: String,
            leg: u8,
            started: jiff::Timestamp,
        }
        let (mut recorded, tail) = (Recorded::default(), self.files.tail(CAPACITY));
        let legs =
            tail.split(|byte| *byte == b'\n').filter_map(|it| serde_json::from_slice(it).ok());
        legs.for_each(|Leg { call_id, leg, started }| recorded.add(&call_id, leg, started));
        recorded
    }

    /// The caller does the formatting, in a buffer of its own, while the record is in its cache.
    pub fn write(&self, record: &Record, line: &mut Vec<u8>) {
        line.clear();
        record_line::write(record, line);
        self.push(&self.calls, line);
    }

    pub fn write_event(&self, event: &Event) {
        self.push(&self.events, &event_line(event));
    }

    fn push(&self, writer: &Writer, line: &[u8]) {
        if !writer.spool().push(line) {
            self.dropped.inc();
        }
    }
}

fn event_line(event: &Event) -> Vec<u8> {
    let mut line = serde_json::to_vec(event).expect("an event has only JSON's own types");
    line.push(b'\n');
    line
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{Decision, Outcome, Service};

    #[test]
    fn an_event_is_written_as_the_sample_of_version_1() {
        let decision = Decision::new(Service::MessageWaiting, "TS 24.606", Outcome::Indicated);
        let event = Event {
            version: 1,
            time: "2026-12-21T13:33:39.510049Z".parse().unwrap(),
            served_user: "tel:+12025550102".into(),
            decision: decision.because("messages wait"),
        };
        assert_eq!(event_line(&event), include_bytes!("../../tests/formats/event-record-1.jsonl"));
    }
}
