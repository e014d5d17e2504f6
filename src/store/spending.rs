//! Spending, in a redb file of its own: profiles may be in an HSS. No SIP thread waits for it.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use futures_util::future::BoxFuture;
use redb::{ReadableTable, TableDefinition};

use super::Error;
use super::file::{File, Layout};
use crate::numbering::Identity;
use crate::profile::Amount;
use crate::services::charge::Account;
use crate::spending::{Books, Spending};

/// From a subscriber's URI and MSP profile to millionths of the tariffs' currency.
const TOTALS: Layout<(&str, u8), u64> = Layout {
    name: "spending.redb",
    format: 1,
    table: TableDefinition::new("totals"),
    // The file is read only once, at the start.
    cache_bytes: 4 << 20,
};

/// How long changes gather, to share one flush. A crash loses that much.
const GATHERING: Duration = Duration::from_millis(100);
const RETRY_PAUSE: Duration = Duration::from_secs(1);

pub struct SpendingFile {
    pub spending: Arc<Spending>,
    /// Locked for all of a save, which must wait for the changes that an earlier one has taken.
    file: Mutex<File<(&'static str, u8), u64>>,
}

impl SpendingFile {
    /// Loads every total into `spending`.
    pub fn open(folder: &Path, spending: Arc<Spending>) -> Result<Arc<Self>, Error> {
        let file = File::open(folder, TOTALS)?;
        file.read(|table| {
            for entry in table.iter()? {
                let (key, total) = entry?;
                let (uri, profile) = key.value();
                let account = Account { subscriber: Identity::from_stored(uri), profile };
                spending.restore(account, Amount(total.value()));
            }
            Ok(())
        })?;
        Ok(Arc::new(Self { spending, file: file.into() }))
    }

    /// Every change until now is on the disk when this succeeds. After a failure they are unsaved.
    pub fn save(&self) -> Result<(), Error> {
        let file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        let accounts = self.spending.take_unsaved();
        if accounts.is_empty() {
            return Ok(());
        }
        let written = file.write(|table| {
            for account in &accounts {
                let uri = account.subscriber.to_string();
                match self.spending.of(account) {
                    Amount::ZERO => table.remove((&*uri, account.profile))?,
                    Amount(total) => table.insert((&*uri, account.profile), total)?,
                };
            }
            Ok(())
        });
        written.inspect_err(|cause| {
            tracing::error!(%cause, "cannot store spending");
            self.spending.mark_unsaved(accounts);
        })
    }

    /// [`Self::save`] on a thread that may wait. False if it failed, for which the log has the cause.
    pub async fn saved(self: &Arc<Self>) -> bool {
        let file = self.clone();
        matches!(tokio::task::spawn_blocking(move || file.save()).await, Ok(Ok(())))
    }

    /// Saves each change soon after it is made.
    pub async fn keep_up(self: Arc<Self>) {
        loop {
            self.spending.change().await;
            tokio::time::sleep(GATHERING).await;
            if !self.saved().await {
                tokio::time::sleep(RETRY_PAUSE).await;
            }
        }
    }
}

impl Books for Arc<SpendingFile> {
    fn of(&self, account: &Account) -> Amount {
        self.spending.of(account)
    }

    fn reset<'a>(&'a self, accounts: &'a [Account]) -> BoxFuture<'a, Result<Vec<Amount>, String>> {
        Box::pin(async move {
            let totals: Vec<_> = accounts.iter().map(|it| self.spending.reset(it)).collect();
            if self.saved().await {
                return Ok(totals);
            }
            for (account, total) in accounts.iter().zip(totals) {
                self.spending.add(account, total, None);
            }
            Err("the store cannot be written, so nothing was reset; the log has the cause".into())
        })
    }

    fn forget<'a>(&'a self, accounts: &'a [Account]) -> BoxFuture<'a, ()> {
        accounts.iter().for_each(|account| _ = self.spending.reset(account));
        Box::pin(async { _ = self.saved().await })
    }
}

/// The last to let go is the runtime, after the SIP threads have ended.
impl Drop for SpendingFile {
    fn drop(&mut self) {
        _ = self.save();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_change_reaches_the_disk_without_a_stop() {
        let folder = tempfile::tempdir().unwrap();
        let file = SpendingFile::open(folder.path(), Arc::default()).unwrap();
        tokio::spawn(file.clone().keep_up());
        let account = Account { subscriber: Identity::from_stored("tel:+15550100"), profile: 0 };
        let stored = || {
            let file = file.file.lock().unwrap();
            file.read(|table| Ok(table.get(("tel:+15550100", 0))?.map(|it| it.value()))).unwrap()
        };
        for total in [5, 10] {
            file.spending.add(&account, Amount(5), None);
            let written = async {
                while stored() != Some(total) {
                    tokio::time::sleep(GATHERING).await;
                }
            };
            tokio::time::timeout(Duration::from_secs(90), written).await.unwrap();
        }
    }

    #[test]
    fn the_latest_total_of_each_account_is_there_after_a_stop() {
        let folder = tempfile::tempdir().unwrap();
        let open = || SpendingFile::open(folder.path(), Arc::default()).unwrap();
        let accounts = [("tel:+15550100", 0), ("tel:+15550100", 2), ("sip:bob@example.net", 0)]
            .map(|(uri, profile)| Account { subscriber: Identity::from_stored(uri), profile });
        let file = open();
        assert!(accounts.iter().all(|account| file.spending.add(account, Amount(5), None)));
        file.save().unwrap();
        assert!(file.spending.add(&accounts[1], Amount(2), Some(Amount(7))));
        assert!(!file.spending.add(&accounts[1], Amount(1), Some(Amount(7))));
        assert_eq!(file.spending.reset(&accounts[2]), Amount(5));
        drop(file);

        let file = open();
        assert_eq!(accounts.map(|account| file.spending.of(&account).0), [5, 7, 0]);
    }
}
