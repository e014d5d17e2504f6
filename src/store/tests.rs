//! The files as version 1 wrote them. They are real ones, so a redb that reads them no more shows.

use std::process::Command;
use std::sync::Arc;

use serde_json::Value;
use tempfile::TempDir;

use super::*;
use crate::numbering::{Identity, Plan};
use crate::profile::Amount;
use crate::services::charge::Account;

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats");

fn unpacked() -> TempDir {
    let (folder, mut tar) = (TempDir::new().unwrap(), Command::new("tar"));
    tar.arg("xzf").arg(format!("{SAMPLES}/store-1.tar.gz")).current_dir(&folder);
    assert!(tar.status().unwrap().success());
    folder
}

fn sample(name: &str) -> String {
    std::fs::read_to_string(format!("{SAMPLES}/{name}")).unwrap()
}

#[test]
fn the_files_of_version_1_open_whole() {
    let folder = unpacked();
    let folder = folder.path();

    let mut found = Vec::new();
    let visit = |identity: Identity, documents: crate::profile::Documents| {
        let profile = documents.read(&Plan::default()).unwrap().unwrap();
        found.push((Value::from(identity.short()), profile.to_json()));
        true
    };
    Store::open(folder).unwrap().scan(None, visit).unwrap();
    let row = |line| serde_json::from_str::<Value>(line).unwrap();
    let exported = sample("export-1.jsonl");
    let exported =
        exported.lines().map(row).map(|it| (it["identity"].clone(), it["profile"].clone()));
    assert_eq!(found, exported.collect::<Vec<_>>());

    let file = SpendingFile::open(folder, Arc::default()).unwrap();
    let account = Account { subscriber: Identity::from_stored("tel:+15550100"), profile: 2 };
    assert_eq!(file.spending.of(&account), Amount::parse("12.50").unwrap());

    // What these values mean is for the engine to test.
    for (kind, value) in [(COMPLETIONS, b"a request"), (MESSAGES, b"a mailbox")] {
        let mut values = Vec::new();
        Shelf::open(folder, kind).unwrap().scan(|it| values.push(it.to_vec())).unwrap();
        assert_eq!(values, [value]);
    }
    assert_eq!(Shelf::open(folder, COMPLETIONS).unwrap().secret(0).unwrap(), u128::MAX - 1);

    let mut records = Vec::new();
    let visit = |id, record: &[u8]| {
        records.push((id, record.to_vec()));
        true
    };
    Identifications::open(folder).unwrap().scan(0, visit).unwrap();
    assert_eq!(records, [(7, sample("malicious-call-1.json").trim().into())]);
}

#[test]
fn a_file_of_a_newer_format_is_refused_and_left_so() {
    let folder = unpacked();
    let folder = folder.path();
    for entry in folder.read_dir().unwrap() {
        let database = redb::Database::open(entry.unwrap().path()).unwrap();
        let transaction = database.begin_write().unwrap();
        transaction.open_table(file::META).unwrap().insert("format", 2).unwrap();
        transaction.commit().unwrap();
    }
    for _ in 0..2 {
        for error in [
            Store::open(folder).err(),
            SpendingFile::open(folder, Arc::default()).err(),
            Shelf::open(folder, COMPLETIONS).err(),
            Shelf::open(folder, MESSAGES).err(),
            Identifications::open(folder).err(),
        ] {
            let error = error.unwrap().to_string();
            assert!(error.contains("has format 2, but this server knows only format 1"), "{error}");
        }
    }
}
