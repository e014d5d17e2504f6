//! The embedded store: each subscriber's documents in one redb file.

mod identifications;
mod journal;
mod shelf;
mod spending;

use std::fs::DirBuilder;
use std::ops::Bound;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use redb::{Database, Key, ReadableDatabase, ReadableTable, Table, TableDefinition, Value};
use serde::Deserialize;

use crate::cluster;
use crate::numbering::Identity;
use crate::profile::{Documents, Form};
pub use identifications::Identifications;
pub use journal::Journal;
pub use shelf::{COMPLETIONS, MESSAGES, Shelf};
pub use spending::SpendingFile;

/// Raise it with any change that an older server would misread, and convert older files on opening.
const FORMAT: u32 = 1;

const META: TableDefinition<&str, u32> = TableDefinition::new("meta");

/// From an identity's URI to the standard document and the extension document, empty if absent.
/// The first starts with `{` if it is JSON, and is XML otherwise.
const SUBSCRIBERS: TableDefinition<&str, Record> = TableDefinition::new("subscribers");
type Record = (&'static str, &'static str);

/// Calls are served from memory, so this cache is only for provisioning.
const CACHE_BYTES: usize = 16 << 20;

/// The `[store]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// A directory, made if it is missing.
    pub path: PathBuf,
    /// Makes this node one of a cluster.
    pub redis: Option<cluster::Url>,
    pub redis_prefix: String,
    pub redis_tls: Option<cluster::TlsSettings>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            path: "mmtel-data".into(),
            redis: None,
            redis_prefix: "mmtel".into(),
            redis_tls: None,
        }
    }
}

impl Settings {
    /// The first key that cannot be used, and why.
    pub fn check(&self) -> Result<(), (String, String)> {
        let wrong = |key: &str, problem: &str| Err((format!("store.{key}"), problem.into()));
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte);
        let prefix = &self.redis_prefix;
        if self.path.as_os_str().is_empty() {
            wrong("path", "must name a folder")
        } else if !(1..=64).contains(&prefix.len()) || !prefix.bytes().all(is_plain) {
            wrong("redis_prefix", "must be 1 to 64 letters, digits and any of - _ . :")
        } else if self.redis.as_ref().is_some_and(cluster::Url::is_secure) {
            let client = self.redis_tls.clone().unwrap_or_default().client();
            client.map(drop).or_else(|(key, problem)| wrong(&format!("redis_tls.{key}"), &problem))
        } else if self.redis_tls.is_some() {
            wrong("redis_tls", "needs store.redis to start with rediss")
        } else {
            Ok(())
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the store in {0:?} is in use by another server; give each its own `store.path`")]
    InUse(PathBuf),
    #[error(
        "the store in {path:?} has format {found}, but this server knows only format {known}; run the newer mmtel that wrote it"
    )]
    NewerFormat { path: PathBuf, found: u32, known: u32 },
    #[error("cannot open the store in {path:?}: {cause}")]
    Open { path: PathBuf, cause: redb::Error },
    #[error("the store failed: {0}")]
    Failed(redb::Error),
    #[error("store.redis: {0}")]
    Redis(cluster::Error),
}

fn failed(error: impl Into<redb::Error>) -> Error {
    Error::Failed(error.into())
}

pub struct Store {
    folder: PathBuf,
    /// After a failure redb takes no more writes, so it is let go of and opened anew.
    database: Mutex<Option<Arc<Database>>>,
}

/// Opens a file of the store's folder, or makes it with this format and table.
fn open_file<K: Key + 'static, V: Value + 'static>(
    folder: &Path,
    name: &str,
    known: u32,
    table: TableDefinition<'_, K, V>,
    cache_bytes: usize,
) -> Result<Database, Error> {
    let open = || -> Result<_, redb::Error> {
        // Who forwards to whom and who is barred is nobody else's business.
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        let database = Database::builder().set_cache_size(cache_bytes).create(folder.join(name))?;
        let transaction = database.begin_write()?;
        let found = transaction.open_table(META)?.get("format")?.map(|format| format.value());
        if found.is_some() {
            transaction.abort()?;
        } else {
            transaction.open_table(META)?.insert("format", known)?;
            transaction.open_table(table)?;
            transaction.commit()?;
            // A new file is durable only once its directory is.
            std::fs::File::open(folder)?.sync_all()?;
        }
        Ok((database, found.unwrap_or(known)))
    };
    match open() {
        Ok((database, found)) if found == known => Ok(database),
        Ok((_, found)) => Err(Error::NewerFormat { path: folder.join(name), found, known }),
        Err(redb::Error::DatabaseAlreadyOpen) => Err(Error::InUse(folder.into())),
        Err(cause) => Err(Error::Open { path: folder.join(name), cause }),
    }
}

impl Store {
    pub fn open(folder: &Path) -> Result<Self, Error> {
        let store = Self { folder: folder.into(), database: Mutex::default() };
        store.database()?;
        Ok(store)
    }

    fn lock(&self) -> MutexGuard<'_, Option<Arc<Database>>> {
        self.database.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn database(&self) -> Result<Arc<Database>, Error> {
        let mut held = self.lock();
        let open = || open_file(&self.folder, "subscribers.redb", FORMAT, SUBSCRIBERS, CACHE_BYTES);
        let database = held.clone().map_or_else(|| open().map(Arc::new), Ok)?;
        Ok(held.insert(database).clone())
    }

    pub fn get(&self, identity: &Identity) -> Result<Documents, Error> {
        let database = self.database()?;
        get(
            &database.begin_read().map_err(failed)?.open_table(SUBSCRIBERS).map_err(failed)?,
            identity,
        )
    }

    /// Visits the subscribers after `after` in the order of their URIs, while `visit` returns true.
    pub fn scan(
        &self,
        after: Option<&Identity>,
        mut visit: impl FnMut(Identity, Documents) -> bool,
    ) -> Result<(), Error> {
        let database = self.database()?;
        let table =
            database.begin_read().map_err(failed)?.open_table(SUBSCRIBERS).map_err(failed)?;
        let after = after.map(Identity::to_string).unwrap_or_default();
        for entry in
            table.range((Bound::Excluded(after.as_str()), Bound::Unbounded)).map_err(failed)?
        {
            let (key, record) = entry.map_err(failed)?;
            if !visit(Identity::from_stored(key.value()), documents(record.value())) {
                break;
            }
        }
        Ok(())
    }

    /// Runs `change` as one transaction, and keeps its writes if it returns true. They are on the
    /// disk when this returns.
    pub fn transact(
        &self,
        change: impl FnOnce(&mut Transaction<'_>) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        let database = self.database()?;
        let outcome = database.begin_write().map_err(failed).and_then(|transaction| {
            if change(&mut Transaction(transaction.open_table(SUBSCRIBERS).map_err(failed)?))? {
                transaction.commit().map_err(failed)
            } else {
                transaction.abort().map_err(failed)
            }
        });
        outcome.inspect_err(|_| *self.lock() = None)
    }
}

pub struct Transaction<'a>(Table<'a, &'static str, Record>);

impl Transaction<'_> {
    pub fn get(&self, identity: &Identity) -> Result<Documents, Error> {
        get(&self.0, identity)
    }

    /// Empty documents remove the subscriber.
    pub fn put(&mut self, identity: &Identity, documents: &Documents) -> Result<(), Error> {
        assert!(!matches!(documents.form, Form::Binary(_)), "only an HSS holds the binary form");
        let key = identity.to_string();
        let record = match (documents.standard.as_deref(), documents.extension.as_deref()) {
            (None, None) => return self.0.remove(key.as_str()).map(drop).map_err(failed),
            (standard, extension) => (standard.unwrap_or_default(), extension.unwrap_or_default()),
        };
        self.0.insert(key.as_str(), record).map(drop).map_err(failed)
    }
}

fn get(
    table: &impl ReadableTable<&'static str, Record>,
    identity: &Identity,
) -> Result<Documents, Error> {
    let record = table.get(identity.to_string().as_str()).map_err(failed)?;
    Ok(documents(record.as_ref().map_or(("", ""), |record| record.value())))
}

fn documents((standard, extension): (&str, &str)) -> Documents {
    let present = |text: &str| (!text.is_empty()).then(|| text.to_owned());
    let form =
        if standard.is_empty() || standard.starts_with('{') { Form::Json } else { Form::Xml };
    Documents { form, standard: present(standard), alerting: None, extension: present(extension) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn put(store: &Store, uri: &str, standard: &str, keep: bool) {
        let identity = Identity::from_stored(uri);
        store.transact(|it| it.put(&identity, &documents((standard, ""))).map(|()| keep)).unwrap();
    }

    #[test]
    fn only_kept_transactions_are_there_after_reopening() {
        let directory = tempfile::tempdir().unwrap();
        let store = Store::open(directory.path()).unwrap();
        put(&store, "tel:+2", "<a/>", true);
        put(&store, "tel:+1", "{}", true);
        put(&store, "tel:+3", "{}", false);
        put(&store, "tel:+4", "{}", true);
        put(&store, "tel:+4", "", true);
        drop(store);

        let mut found = Vec::new();
        let visit = |identity: Identity, documents: Documents| {
            found.push((identity.short(), documents.form));
            true
        };
        Store::open(directory.path()).unwrap().scan(None, visit).unwrap();
        assert_eq!(found, [("+1".into(), Form::Json), ("+2".into(), Form::Xml)]);
    }

    #[test]
    fn a_newer_format_is_refused_and_left_alone() {
        let directory = tempfile::tempdir().unwrap();
        let store = Store::open(directory.path()).unwrap();
        let transaction = store.database().unwrap().begin_write().unwrap();
        transaction.open_table(META).unwrap().insert("format", 2).unwrap();
        transaction.commit().unwrap();
        drop(store);
        for _ in 0..2 {
            let error = Store::open(directory.path()).err().unwrap().to_string();
            assert!(error.contains("has format 2, but this server knows only format 1"), "{error}");
        }
    }

    #[test]
    fn a_second_server_cannot_share_the_store() {
        let directory = tempfile::tempdir().unwrap();
        let _first = Store::open(directory.path()).unwrap();
        assert!(matches!(Store::open(directory.path()), Err(Error::InUse(_))));
    }
}
