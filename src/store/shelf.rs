//! What the engine saves to outlast a restart, in a redb file for each kind: profiles may be in an
//! HSS, and an import must not hold these up.

use std::path::Path;

use redb::{ReadableTable, TableDefinition};

use super::file::{File, Layout};
use super::{Error, failed};

/// A file from ids to whatever the engine has saved for them. Each value has a version of its own.
pub type Kind = Layout<u64, &'static [u8]>;

pub const COMPLETIONS: Kind = kind("completions.redb", "requests");
pub const MESSAGES: Kind = kind("messages.redb", "accounts");

/// The key behind the proofs in offers, which have to outlast a restart too.
const SECRET: TableDefinition<(), u128> = TableDefinition::new("secret");

/// The file is read only once, at the start.
const fn kind(name: &'static str, table: &'static str) -> Kind {
    Layout { name, format: 1, table: TableDefinition::new(table), cache_bytes: 4 << 20 }
}

pub struct Shelf(File<u64, &'static [u8]>);

impl Shelf {
    pub fn open(folder: &Path, kind: Kind) -> Result<Self, Error> {
        File::open(folder, kind).map(Self)
    }

    pub fn file_name(&self) -> &'static str {
        self.0.layout.name
    }

    /// The stored secret, which is `fresh` if there was none.
    pub fn secret(&self, fresh: u128) -> Result<u128, Error> {
        self.0.with(|database| {
            let transaction = database.begin_write().map_err(failed)?;
            let mut table = transaction.open_table(SECRET).map_err(failed)?;
            if let Some(stored) = table.get(()).map_err(failed)? {
                return Ok(stored.value());
            }
            table.insert((), fresh).map_err(failed)?;
            drop(table);
            transaction.commit().map_err(failed).map(|()| fresh)
        })
    }

    pub fn scan(&self, mut visit: impl FnMut(&[u8])) -> Result<(), Error> {
        self.0.read(|table| {
            for entry in table.iter()? {
                visit(entry?.1.value());
            }
            Ok(())
        })
    }

    /// Stores each value, or with `None` removes it. All are on the disk when this returns.
    pub fn write<'a>(
        &self,
        changes: impl IntoIterator<Item = (u64, Option<&'a [u8]>)>,
    ) -> Result<(), Error> {
        self.0.write(|table| {
            for (id, value) in changes {
                match value {
                    Some(value) => table.insert(id, value)?,
                    None => table.remove(id)?,
                };
            }
            Ok(())
        })
    }
}
