//! One redb file of the store: its format, its permissions, and its reopening after a failure.

use std::fs::{self, DirBuilder, OpenOptions, Permissions};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use redb::{
    Database, Key, ReadOnlyTable, ReadableDatabase, ReadableTable, Table, TableDefinition, Value,
};

use super::{Error, failed};

pub const META: TableDefinition<&str, u32> = TableDefinition::new("meta");

pub struct Layout<K: Key + 'static, V: Value + 'static> {
    pub name: &'static str,
    /// Raise it with any change that an older server would misread, and convert older files on
    /// opening.
    pub format: u32,
    pub table: TableDefinition<'static, K, V>,
    pub cache_bytes: usize,
}

pub struct File<K: Key + 'static, V: Value + 'static> {
    folder: PathBuf,
    pub layout: Layout<K, V>,
    /// After a failure redb takes no more writes, so it is let go of and opened anew.
    database: Mutex<Option<Arc<Database>>>,
}

impl<K: Key + 'static, V: Value + 'static> File<K, V> {
    /// Makes the folder and the file if they are missing.
    pub fn open(folder: &Path, layout: Layout<K, V>) -> Result<Self, Error> {
        let file = Self { folder: folder.into(), layout, database: Mutex::default() };
        file.with(|_| Ok(()))?;
        Ok(file)
    }

    /// Writing goes on meanwhile.
    pub fn read<T>(
        &self,
        act: impl FnOnce(&ReadOnlyTable<K, V>) -> Result<T, redb::Error>,
    ) -> Result<T, Error> {
        self.with(|database| {
            let read = || act(&database.begin_read()?.open_table(self.layout.table)?);
            read().map_err(failed)
        })
    }

    /// The change is on the disk when this returns.
    pub fn write<T>(
        &self,
        act: impl FnOnce(&mut Table<'_, K, V>) -> Result<T, redb::Error>,
    ) -> Result<T, Error> {
        self.with(|database| {
            let write = || -> Result<T, redb::Error> {
                let transaction = database.begin_write()?;
                let outcome = act(&mut transaction.open_table(self.layout.table)?)?;
                transaction.commit()?;
                Ok(outcome)
            };
            write().map_err(failed)
        })
    }

    pub fn with<T>(&self, act: impl FnOnce(&Database) -> Result<T, Error>) -> Result<T, Error> {
        let database = match &mut *self.lock() {
            Some(database) => database.clone(),
            closed => closed.insert(Arc::new(self.open_database()?)).clone(),
        };
        act(&database).inspect_err(|_| _ = self.lock().take_if(|it| Arc::ptr_eq(it, &database)))
    }

    fn lock(&self) -> MutexGuard<'_, Option<Arc<Database>>> {
        self.database.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn open_database(&self) -> Result<Database, Error> {
        let (path, known) = (self.folder.join(self.layout.name), self.layout.format);
        match self.open_any_format(&path) {
            Ok((database, found)) if found == known => Ok(database),
            Ok((_, found)) => Err(Error::NewerFormat { path, found, known }),
            Err(redb::Error::DatabaseAlreadyOpen) => Err(Error::InUse(self.folder.clone())),
            Err(cause) => Err(Error::Open { path, cause }),
        }
    }

    fn open_any_format(&self, path: &Path) -> Result<(Database, u32), redb::Error> {
        let Layout { format, table, cache_bytes, .. } = self.layout;
        // Who calls whom, and what their passwords hash to, is nobody else's business. The mode is
        // set again for a file that has been restored with another.
        DirBuilder::new().recursive(true).mode(0o700).create(&self.folder)?;
        OpenOptions::new().append(true).create(true).mode(0o600).open(path)?;
        fs::set_permissions(path, Permissions::from_mode(0o600))?;

        let database = Database::builder().set_cache_size(cache_bytes).create(path)?;
        let transaction = database.begin_write()?;
        let found = transaction.open_table(META)?.get("format")?.map(|format| format.value());
        if found.is_some() {
            transaction.abort()?;
        } else {
            transaction.open_table(META)?.insert("format", format)?;
            transaction.open_table(table)?;
            transaction.commit()?;
            // A new file is durable only once its directory is.
            fs::File::open(&self.folder)?.sync_all()?;
        }
        Ok((database, found.unwrap_or(format)))
    }
}
