//! Call records as JSON lines. One that cannot be written is counted; no call ever waits for it.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use prometheus::IntCounter;
use tracing::{error, info};

use super::rotation::{Files, Lost};
use super::spool::{Spool, Writer};
use super::{Metrics, record_line};
use crate::config;
use crate::engine::Record;

/// About 30,000 records: what the disk may fall behind.
const CAPACITY: usize = 16 << 20;

/// Dropping it writes the records that are waiting.
pub struct Records {
    writer: Writer,
    dropped: IntCounter,
}

impl Records {
    pub fn start(
        folder: PathBuf,
        settings: &config::Records,
        metrics: &Arc<Metrics>,
    ) -> io::Result<Self> {
        let (files, counts) = (Files::open(folder, settings)?, metrics.clone());
        let mut was_failing = false;
        let writer = Spool::start("records", CAPACITY, move |lines| {
            let outcome = files.append(lines);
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
        Ok(Self { writer, dropped: metrics.records_dropped.clone() })
    }

    /// The caller does the formatting, in a buffer of its own, while the record is in its cache.
    pub(super) fn write(&self, record: &Record, line: &mut Vec<u8>) {
        line.clear();
        record_line::write(record, line);
        if !self.writer.spool().push(line) {
            self.dropped.inc();
        }
    }
}
