//! What the engine saves to outlast a restart, in a redb file for each kind: profiles may be in an
//! HSS, and an import must not hold these up.

use std::path::{Path, PathBuf};

use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};

use super::{Error, failed};

/// Of the file. Each value has a version of its own.
const FORMAT: u32 = 1;

/// A file's name, and its table from ids to whatever the engine has saved for them.
#[derive(Clone, Copy)]
pub struct Kind(&'static str, TableDefinition<'static, u64, &'static [u8]>);

pub const COMPLETIONS: Kind = Kind("completions.redb", TableDefinition::new("requests"));
pub const MESSAGES: Kind = Kind("messages.redb", TableDefinition::new("accounts"));

/// The key behind the proofs in offers, which have to outlast a restart too.
const SECRET: TableDefinition<(), u128> = TableDefinition::new("secret");

/// The file is read only once, at the start.
const CACHE_BYTES: usize = 4 << 20;

pub struct Shelf {
    database: Database,
    pub folder: PathBuf,
    pub kind: Kind,
}

impl Kind {
    pub fn file_name(self) -> &'static str {
        self.0
    }
}

impl Shelf {
    pub fn open(folder: &Path, kind: Kind) -> Result<Self, Error> {
        let database = super::open_file(folder, kind.0, FORMAT, kind.1, CACHE_BYTES)?;
        Ok(Self { database, folder: folder.into(), kind })
    }

    /// The stored secret, which is `fresh` if there was none.
    pub fn secret(&self, fresh: u128) -> Result<u128, Error> {
        let transaction = self.database.begin_write().map_err(failed)?;
        let mut table = transaction.open_table(SECRET).map_err(failed)?;
        if let Some(stored) = table.get(()).map_err(failed)? {
            return Ok(stored.value());
        }
        table.insert((), fresh).map_err(failed)?;
        drop(table);
        transaction.commit().map_err(failed).map(|()| fresh)
    }

    pub fn scan(&self, mut visit: impl FnMut(&[u8])) -> Result<(), Error> {
        let table =
            self.database.begin_read().map_err(failed)?.open_table(self.kind.1).map_err(failed)?;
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
        let transaction = self.database.begin_write().map_err(failed)?;
        let mut table = transaction.open_table(self.kind.1).map_err(failed)?;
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
