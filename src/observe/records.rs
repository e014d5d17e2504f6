//! Call records as JSON lines. One that cannot be written is counted; no call ever waits for it.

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
use crate::engine::Record;
use crate::engine::checkpoint::Recorded;

/// About 30,000 records: what the disk may fall behind.
const CAPACITY: usize = 16 << 20;
const FLUSH_PATIENCE: Duration = Duration::from_millis(500);

/// Dropping it writes the records that are waiting.
pub struct Records {
    writer: Writer,
    files: Files,
    dropped: IntCounter,
}

impl Records {
    pub fn start(
        folder: PathBuf,
        settings: &settings::Records,
        metrics: &Arc<Metrics>,
    ) -> io::Result<Self> {
        let (files, counts) = (Files::open(folder, settings)?, metrics.clone());
        let (own, mut was_failing) = (files.clone(), false);
        let writer = Spool::start("records", CAPACITY, move |lines| {
            let outcome = own.append(lines);
            let lost = outcome.as_ref().err().map_or(0, |lost| lost.lines) as u64;
            counts.records_written.inc_by(memchr::memchr_iter(b'\n', lines).count() as u64 - lost);
            counts.records_dropped.inc_by(lost);
            match (&outcome, was_failing) {
                (Err(Lost { error, .. }), false) => error!(%error, "call records are being lost"),
                (Ok(()), true) => info!("call records are being written again"),
                _ => {}
            }
            was_failing = outcome.is_err();
        })?;
        Ok(Self { writer, files, dropped: metrics.records_dropped.clone() })
    }

    /// Waits until the records so far are in their file, unless the disk is stuck.
    pub fn flush(&self) {
        self.writer.spool().flush(FLUSH_PATIENCE);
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
        if !self.writer.spool().push(line) {
            self.dropped.inc();
        }
    }
}
