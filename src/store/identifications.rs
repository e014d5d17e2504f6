//! The records of malicious calls, in a redb file of their own.

use std::ops::Bound;
use std::path::Path;

use redb::{ReadableTable, ReadableTableMetadata, TableDefinition};

use super::Error;
use super::file::{File, Layout};

/// From ids, which rise with time, to JSON. Each record has a version of its own.
const RECORDS: Layout<u64, &[u8]> = Layout {
    name: Identifications::FILE,
    format: 1,
    table: TableDefinition::new("records"),
    cache_bytes: 1 << 20,
};

pub struct Identifications(File<u64, &'static [u8]>);

impl Identifications {
    pub const FILE: &str = "malicious-calls.redb";

    pub fn open(folder: &Path) -> Result<Self, Error> {
        File::open(folder, RECORDS).map(Self)
    }

    /// Returns how many of the oldest had to go, so that `most` are left.
    pub fn add<'a>(
        &self,
        records: impl IntoIterator<Item = (u64, &'a [u8])>,
        most: u64,
    ) -> Result<u64, Error> {
        self.0.write(|table| {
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
        self.0.write(|table| Ok(table.remove(id)?.is_some()))
    }

    pub fn last_id(&self) -> Result<u64, Error> {
        self.0.read(|table| Ok(table.last()?.map_or(0, |(id, _)| id.value())))
    }

    /// Visits the records after that id while `visit` returns true. Writing goes on meanwhile.
    pub fn scan(&self, after: u64, mut visit: impl FnMut(u64, &[u8]) -> bool) -> Result<(), Error> {
        self.0.read(|table| {
            for entry in table.range((Bound::Excluded(after), Bound::Unbounded))? {
                let (id, record) = entry?;
                if !visit(id.value(), record.value()) {
                    break;
                }
            }
            Ok(())
        })
    }
}
