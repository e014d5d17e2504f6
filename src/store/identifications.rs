//! The records of malicious calls, in a redb file that only the server's user can read.

use std::fs::{DirBuilder, OpenOptions, Permissions};
use std::ops::Bound;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use redb::{
    Database, ReadableDatabase, ReadableTable, ReadableTableMetadata, Table, TableDefinition,
};

use super::Error;

/// Of the file. Each record has a version of its own.
const FORMAT: u32 = 1;
/// From ids, which rise with time, to JSON.
const RECORDS: TableDefinition<u64, &[u8]> = TableDefinition::new("records");
const CACHE_BYTES: usize = 1 << 20;

pub struct Identifications {
    folder: PathBuf,
    /// After a failure redb takes no more writes, so it is let go of and opened anew.
    database: Mutex<Option<Database>>,
}

fn open(folder: &Path) -> Result<Database, Error> {
    let path = folder.join(Identifications::FILE);
    // Before there is anything in it, and again for a file that has been restored with another mode.
    let restrict = || {
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        let file = OpenOptions::new().append(true).create(true).mode(0o600).open(&path)?;
        file.set_permissions(Permissions::from_mode(0o600))
    };
    restrict().map_err(|cause| Error::Open { path: path.clone(), cause: cause.into() })?;
    super::open_file(folder, Identifications::FILE, FORMAT, RECORDS, CACHE_BYTES)
}

impl Identifications {
    pub const FILE: &str = "malicious-calls.redb";

    pub fn open(folder: &Path) -> Result<Self, Error> {
        Ok(Self { folder: folder.into(), database: Mutex::new(Some(open(folder)?)) })
    }

    fn with<T>(&self, act: impl FnOnce(&Database) -> Result<T, redb::Error>) -> Result<T, Error> {
        let mut held = self.database.lock().unwrap_or_else(PoisonError::into_inner);
        let database = held.take().map_or_else(|| open(&self.folder), Ok)?;
        let outcome = act(&database).map_err(Error::Failed)?;
        *held = Some(database);
        Ok(outcome)
    }

    /// The change is on the disk when this returns.
    fn change<T>(
        &self,
        act: impl FnOnce(&mut Table<'_, u64, &[u8]>) -> Result<T, redb::Error>,
    ) -> Result<T, Error> {
        self.with(|database| {
            let transaction = database.begin_write()?;
            let outcome = act(&mut transaction.open_table(RECORDS)?)?;
            transaction.commit()?;
            Ok(outcome)
        })
    }

    /// Returns how many of the oldest had to go, so that `most` are left.
    pub fn add<'a>(
        &self,
        records: impl IntoIterator<Item = (u64, &'a [u8])>,
        most: u64,
    ) -> Result<u64, Error> {
        self.change(|table| {
            for (id, record) in records {
                table.insert(id, record)?;
            }
            let surplus = table.len()?.saturating_sub(most);
            for _ in 0..surplus {
                table.pop_first()?;
            }
            Ok(surplus)
        })
    }

    /// False if there is none.
    pub fn remove(&self, id: u64) -> Result<bool, Error> {
        self.change(|table| Ok(table.remove(id)?.is_some()))
    }

    pub fn last_id(&self) -> Result<u64, Error> {
        self.with(|database| {
            let table = database.begin_read()?.open_table(RECORDS)?;
            Ok(table.last()?.map_or(0, |(id, _)| id.value()))
        })
    }

    /// Visits the records after that id while `visit` returns true. Writing goes on meanwhile.
    pub fn scan(&self, after: u64, mut visit: impl FnMut(u64, &[u8]) -> bool) -> Result<(), Error> {
        let table = self.with(|database| Ok(database.begin_read()?.open_table(RECORDS)?))?;
        let later = table.range((Bound::Excluded(after), Bound::Unbounded));
        for entry in later.map_err(super::failed)? {
            let (id, record) = entry.map_err(super::failed)?;
            if !visit(id.value(), record.value()) {
                break;
            }
        }
        Ok(())
    }
}
