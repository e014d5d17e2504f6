//! The repository data of all users, with its sequence rules (TS 29.328 6.1.2.1).

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Seek, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::users::Key;
use crate::diameter::{Outcome, base};
use crate::profile::Version;
use crate::sh::data::{Record, Sequence};
use crate::sh::dictionary as sh;

/// The most bytes of one record, and of all together.
const MAX_RECORD_SIZE: usize = 1536 * 1024;
const MAX_TOTAL_SIZE: usize = 4 << 30;
/// Charged for each record beside its text, so that small ones are limited too.
const RECORD_OVERHEAD: usize = 256;

/// One line of the data file. A later line replaces an earlier one.
#[derive(Serialize, Deserialize)]
struct Line<User, Data> {
    #[serde(default)]
    version: Version<1>,
    user: User,
    #[serde(flatten)]
    record: Data,
}

#[derive(Debug, Default)]
pub struct Repository {
    records: HashMap<(Key, String), Record>,
    size: usize,
    file: Option<File>,
}

impl Repository {
    /// Reads the file, or creates it, and from then on adds each update to it before confirming it.
    pub fn open(path: &Path) -> io::Result<Self> {
        let old = File::options().read(true).append(true).create(true).open(path)?;
        old.try_lock().map_err(|_| io::Error::other("another HSS is using it"))?;
        let mut repository = Self::default();
        repository.replay(BufReader::new(&old))?;

        let compacted = path.with_added_extension("new");
        let mut new = BufWriter::new(File::create(&compacted)?);
        for ((user, _), record) in &repository.records {
            new.write_all(&line(user, record)?)?;
        }
        let new = new.into_inner()?;
        new.try_lock()?;
        new.sync_all()?;
        fs::rename(compacted, path)?;
        Ok(Self { file: Some(new), ..repository })
    }

    fn replay(&mut self, mut file: impl BufRead) -> io::Result<()> {
        let (mut text, mut number) = (Vec::new(), 0);
        while file.read_until(b'\n', &mut text)? > 0 {
            number += 1;
            match serde_json::from_slice(&text) {
                Ok(Line { user, record, .. }) => self.insert(user, record),
                // A last line that was cut short was never confirmed.
                Err(error) if error.is_eof() && !text.ends_with(b"\n") => {}
                Err(error) => return Err(io::Error::other(format!("record {number}: {error}"))),
            }
            text.clear();
        }
        Ok(())
    }

    pub(super) fn get(&self, user: &Key, indication: &str) -> Option<&Record> {
        self.records.get(&(user.clone(), indication.into()))
    }

    pub(super) fn update(&mut self, user: &Key, record: Record) -> Result<(), Outcome> {
        let stored = self.get(user, &record.indication);
        if record.sequence != Sequence::after(stored.map(|stored| stored.sequence)) {
            return Err(sh::OUT_OF_SYNC);
        }
        if stored.is_none() && record.content.is_none() {
            return Err(sh::OPERATION_NOT_ALLOWED);
        }
        let total = self.size - stored.map_or(0, size) + size(&record);
        if size(&record) > MAX_RECORD_SIZE || total > MAX_TOTAL_SIZE.max(self.size) {
            return Err(sh::TOO_MUCH_DATA);
        }
        if let Err(error) = self.save(user, &record) {
            tracing::error!(%error, "an update was refused: the data file cannot be written");
            return Err(Outcome::Base(base::UNABLE_TO_COMPLY));
        }
        self.insert(user.clone(), record);
        Ok(())
    }

    fn save(&mut self, user: &Key, record: &Record) -> io::Result<()> {
        let Some(file) = &mut self.file else { return Ok(()) };
        let end = file.stream_position()?;
        file.write_all(&line(user, record)?).or_else(|error| {
            // Half a line would spoil the next one.
            file.set_len(end)?;
            file.seek(io::SeekFrom::Start(end))?;
            Err(error)
        })
    }

    fn insert(&mut self, user: Key, record: Record) {
        let key = (user, record.indication.clone());
        self.size -= self.records.remove(&key).as_ref().map_or(0, size);
        if record.content.is_some() {
            self.size += size(&record);
            self.records.insert(key, record);
        }
    }
}

fn size(record: &Record) -> usize {
    let content = record.content.as_ref().map_or(0, |content| content.as_str().len());
    RECORD_OVERHEAD + record.indication.len() + content
}

fn line(user: &Key, record: &Record) -> io::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(&Line { version: Version, user, record })?;
    line.push(b'\n');
    Ok(line)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sh::data::Content;

    fn bob() -> Key {
        Key::of("tel:+15550100").unwrap()
    }

    fn record(indication: &str, sequence: u16, text: Option<&str>) -> Record {
        let content = text.map(|text| Content::Text(text.into()));
        Record { indication: indication.into(), sequence: Sequence(sequence), content }
    }

    #[test]
    fn only_the_next_sequence_number_is_accepted() {
        let mut repository = Repository::default();
        let mut update =
            |sequence, text: Option<&str>| repository.update(&bob(), record("x", sequence, text));
        assert_eq!(update(1, Some("a")), Err(sh::OUT_OF_SYNC));
        assert_eq!(update(0, None), Err(sh::OPERATION_NOT_ALLOWED));
        assert_eq!(update(0, Some("a")), Ok(()));
        assert_eq!(update(0, Some("b")), Err(sh::OUT_OF_SYNC));
        assert_eq!(update(2, Some("b")), Err(sh::OUT_OF_SYNC));
        assert!((1..=65535).all(|sequence| update(sequence, Some("b")).is_ok()));
        assert_eq!(update(0, Some("c")), Err(sh::OUT_OF_SYNC));
        assert_eq!(update(1, Some("c")), Ok(()));
        assert_eq!(update(2, Some(&"d".repeat(MAX_RECORD_SIZE))), Err(sh::TOO_MUCH_DATA));
        assert_eq!(update(2, None), Ok(()));
        assert_eq!((repository.get(&bob(), "x"), repository.size), (None, 0));
    }

    #[test]
    fn the_file_outlives_the_process_and_a_line_cut_short() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("hss.jsonl");
        let mut repository = Repository::open(&path).unwrap();
        let kept = record("x", 1, Some("b\n\""));
        for update in [
            record("x", 0, Some("a")),
            kept.clone(),
            record("y", 0, Some("c")),
            record("y", 1, None),
        ] {
            repository.update(&bob(), update).unwrap();
        }
        assert!(Repository::open(&path).unwrap_err().to_string().contains("another HSS"));
        repository.file.unwrap().write_all(br#"{"user":"tel:+155"#).unwrap();

        let reopened = Repository::open(&path).unwrap();

        assert_eq!((reopened.get(&bob(), "x"), reopened.get(&bob(), "y")), (Some(&kept), None));
        assert_eq!(fs::read_to_string(&path).unwrap().lines().count(), 1);
    }

    #[test]
    fn a_file_of_another_kind_or_a_newer_version_is_refused_and_left_alone() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for (text, cause) in [("[sip]", "record 1"), (r#"{"version":2}"#, "it has version 2")] {
            fs::write(&file, text).unwrap();
            assert!(Repository::open(file.path()).unwrap_err().to_string().contains(cause));
            assert_eq!(fs::read_to_string(&file).unwrap(), text);
        }
    }
}
