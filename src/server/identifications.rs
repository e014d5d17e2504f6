//! Takes the records of malicious calls from the SIP threads to the disk.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use jiff::tz::TimeZone;
use prometheus::{IntCounter, IntCounterVec, IntGauge, Opts, Registry};
use serde::Serialize;

use super::Error;
use super::saver::Saver;
use crate::registry::add;
use crate::services::malicious::Identification;
use crate::store::Identifications;

/// Dropping it writes what is left.
pub struct Register {
    saver: Saver,
    last_id: AtomicU64,
    zone: TimeZone,
    lost: IntCounter,
}

#[derive(Serialize)]
struct Stored<'a> {
    #[serde(flatten)]
    identification: &'a Identification,
    /// `started`, by this machine's time zone (TS 24.616 4.1).
    local_time: String,
}

impl Register {
    pub fn start(
        file: Arc<Identifications>,
        most: u64,
        registry: &Registry,
    ) -> Result<Self, Error> {
        let named = |name: &str, help: &str| Opts::new(name, help).namespace("mmtel");
        let unsaved =
            named("mcid_unsaved", "Records of malicious calls that are not yet on the disk");
        let fates = named("mcid_records_total", "Records of malicious calls");
        let fates = add(registry, IntCounterVec::new(fates, &["outcome"]))?;
        let [written, displaced, lost] =
            ["written", "displaced", "lost"].map(|it| fates.with_label_values(&[it]));
        let last_id = file.last_id()?.into();
        let unsaved = add(registry, IntGauge::with_opts(unsaved))?;
        let saver = Saver::with_writer(Identifications::FILE, unsaved, drop, move |records| {
            let surplus =
                file.add(records.iter().filter_map(|(id, it)| Some((*id, it.as_deref()?))), most)?;
            if surplus > 0 && displaced.get() == 0 {
                tracing::warn!("malicious_identification.max_records is reached; the oldest go");
            }
            written.inc_by(records.len() as u64);
            displaced.inc_by(surplus);
            Ok(())
        })?;
        Ok(Self { saver, last_id, zone: TimeZone::system(), lost })
    }

    /// False if the disk is too far behind, so that the record is lost.
    #[must_use]
    pub fn enter(&self, identification: &Identification) -> bool {
        // By the clock, so that the id of a deleted record is not given again after a restart.
        let time = identification.invoked.as_microsecond().unsigned_abs();
        self.last_id.fetch_max(time, Ordering::Relaxed);
        let id = self.last_id.fetch_add(1, Ordering::Relaxed) + 1;
        let local =
            identification.started.display_with_offset(self.zone.to_offset(identification.started));
        let record =
            serde_json::to_vec(&Stored { identification, local_time: format!("{local:.0}") });
        let is_saved = record.is_ok_and(|record| self.saver.save(id, Some(record), None));
        self.lost.inc_by(u64::from(!is_saved));
        is_saved
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_is_stored_as_in_version_1() {
        let sample = include_str!("../../tests/formats/malicious-call-1.json").trim();
        let folder = tempfile::tempdir().unwrap();
        let file = Arc::new(Identifications::open(folder.path()).unwrap());
        let mut register = Register::start(file.clone(), 1, &Registry::new()).unwrap();
        register.zone = TimeZone::fixed(jiff::tz::offset(1));
        assert!(register.enter(&serde_json::from_str(sample).unwrap()));
        drop(register);

        let mut stored = String::new();
        let visit = |_, record: &[u8]| {
            stored += str::from_utf8(record).unwrap();
            true
        };
        file.scan(0, visit).unwrap();
        assert_eq!(stored, sample);
    }
}
