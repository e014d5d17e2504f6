//! The requests of call completion, in a redb file of their own: profiles may be in an HSS, and an
//! import must not hold these up.

use std::path::Path;

use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};

use super::{Error, failed};

/// Of the file. Each value has a version of its own.
const FORMAT: u32 = 1;

/// From a request's id to whatever the engine has saved for it.
const REQUESTS: TableDefinition<u64, &[u8]> = TableDefinition::new("requests");

/// The key behind the proofs in offers, which have to outlast a restart too.
const SECRET: TableDefinition<(), u128> = TableDefinition::new("secret");

/// The file is read only once, at the start.
const CACHE_BYTES: usize = 4 << 20;

pub struct Completions(Database);

impl Completions {
    pub fn open(folder: &Path) -> Result<Self, Error> {
        super::open_file(folder, "completions.redb", FORMAT, REQUESTS, CACHE_BYTES).map(Self)
    }

    /// The stored secret, which is `fresh` if there was none.
    pub fn secret(&self, fresh: u128) -> Result<u128, Error> {
        let transaction = self.0.begin_write().map_err(failed)?;
        let mut table = transaction.open_table(SECRET).map_err(failed)?;
        if let Some(stored) = table.get(()).map_err(failed)? {
            return Ok(stored.value());
        }
        table.insert((), fresh).map_err(failed)?;
        drop(table);
        transaction.commit().map_err(failed).map(|()| fresh)
    }

    pub fn scan(&self, mut visit: impl FnMut(&[u8])) -> Result<(), Error> {
        let table = self.0.begin_read().map_err(failed)?.open_table(REQUESTS).map_err(failed)?;
        for entry in table.iter().map_err(failed)? {
            visit(entry.map_err(failed)?.1.value());
        }
        Ok(())
    }

    /// Stores each value, or with `None` removes it. All are on the disk when this returns.
    pub fn write<'a>(
        &self,
        changes: impl IntoIterator<Item = (u64, Option<&'a [u8]>)>,
    ) -> Result<(), Error> {
        let transaction = self.0.begin_write().map_err(failed)?;
        let mut table = transaction.open_table(REQUESTS).map_err(failed)?;
        for (id, value) in changes {
            match value {
                Some(value) => table.insert(id, value).map_err(failed)?,
                None => table.remove(id).map_err(failed)?,
            };
        }
        drop(table);
        transaction.commit().map_err(failed)
    }
}
