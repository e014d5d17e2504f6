//! Each subscriber's documents, in one redb file.

use std::ops::Bound;
use std::path::Path;

use redb::{ReadableTable, Table, TableDefinition};

use super::file::{File, Layout};
use super::{Error, failed};
use crate::numbering::Identity;
use crate::profile::{Documents, Form};

/// From an identity's URI to the standard document and the extension document, empty if absent.
/// The first starts with `{` if it is JSON, and is XML otherwise.
const SUBSCRIBERS: Layout<&str, Record> = Layout {
    name: "subscribers.redb",
    format: 1,
    table: TableDefinition::new("subscribers"),
    // Calls are served from memory, so this cache is only for provisioning.
    cache_bytes: 16 << 20,
};
type Record = (&'static str, &'static str);

pub struct Store(File<&'static str, Record>);

impl Store {
    pub fn open(folder: &Path) -> Result<Self, Error> {
        File::open(folder, SUBSCRIBERS).map(Self)
    }

    pub fn get(&self, identity: &Identity) -> Result<Documents, Error> {
        self.0.read(|table| get(table, identity))
    }

    /// Visits the subscribers after `after` in the order of their URIs, while `visit` returns true.
    pub fn scan(
        &self,
        after: Option<&Identity>,
        mut visit: impl FnMut(Identity, Documents) -> bool,
    ) -> Result<(), Error> {
        let after = after.map(Identity::to_string).unwrap_or_default();
        self.0.read(|table| {
            for entry in table.range((Bound::Excluded(after.as_str()), Bound::Unbounded))? {
                let (key, record) = entry?;
                if !visit(Identity::from_stored(key.value()), documents(record.value())) {
                    break;
                }
            }
            Ok(())
        })
    }

    /// Runs `change` as one transaction, and keeps its writes if it returns true. They are on the
    /// disk when this returns.
    pub fn transact(
        &self,
        change: impl FnOnce(&mut Transaction<'_>) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        self.0.with(|database| {
            let transaction = database.begin_write().map_err(failed)?;
            let table = transaction.open_table(SUBSCRIBERS.table).map_err(failed)?;
            if change(&mut Transaction(table))? {
                transaction.commit().map_err(failed)
            } else {
                transaction.abort().map_err(failed)
            }
        })
    }
}

pub struct Transaction<'a>(Table<'a, &'static str, Record>);

impl Transaction<'_> {
    pub fn get(&self, identity: &Identity) -> Result<Documents, Error> {
        get(&self.0, identity).map_err(failed)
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
) -> Result<Documents, redb::Error> {
    let record = table.get(identity.to_string().as_str())?;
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
    fn a_second_server_cannot_share_the_store() {
        let directory = tempfile::tempdir().unwrap();
        let _first = Store::open(directory.path()).unwrap();
        assert!(matches!(Store::open(directory.path()), Err(Error::InUse(_))));
    }
}
