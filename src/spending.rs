//! What each account has spent, in the memory of one node, and which of that the disk lacks.

use std::collections::HashSet;
use std::sync::{Mutex, MutexGuard, PoisonError};

use dashmap::DashMap;
use foldhash::fast::RandomState;
use futures_util::future::BoxFuture;
use tokio::sync::Notify;

use crate::profile::Amount;
use crate::services::charge::Account;

/// The accounts as the operator sees them, in one node's file or a cluster's Redis.
pub trait Books: Send + Sync {
    fn of(&self, account: &Account) -> Amount;

    /// Starts them anew, and returns what each had spent. It is safely kept when this succeeds.
    fn reset<'a>(&'a self, accounts: &'a [Account]) -> BoxFuture<'a, Result<Vec<Amount>, String>>;

    /// Likewise, but a failure to keep it is made up for in the background.
    fn forget<'a>(&'a self, accounts: &'a [Account]) -> BoxFuture<'a, ()>;
}

#[derive(Debug, Default)]
pub struct Spending {
    totals: DashMap<Account, Amount, RandomState>,
    /// Only the accounts, so that whoever saves them reads the latest totals.
    unsaved: Mutex<HashSet<Account, RandomState>>,
    changed: Notify,
}

impl Spending {
    pub fn of(&self, account: &Account) -> Amount {
        self.totals.get(account).map_or(Amount::ZERO, |total| *total)
    }

    /// False, and nothing is added, if the total would then be above the limit.
    pub fn add(&self, account: &Account, amount: Amount, limit: Option<Amount>) -> bool {
        let mut total = self.totals.entry(account.clone()).or_default();
        if limit.is_some_and(|limit| total.plus(amount) > limit) {
            return false;
        }
        *total = total.plus(amount);
        drop(total);
        self.mark_unsaved([account.clone()]);
        true
    }

    /// Starts an account anew, and returns what it had spent.
    pub fn reset(&self, account: &Account) -> Amount {
        let Some((account, total)) = self.totals.remove(account) else { return Amount::ZERO };
        self.mark_unsaved([account]);
        total
    }

    pub fn totals(&self) -> impl Iterator<Item = (Account, Amount)> {
        self.totals.iter().map(|total| (total.key().clone(), *total))
    }

    /// Takes a total from the disk.
    pub fn restore(&self, account: Account, total: Amount) {
        self.totals.insert(account, total);
    }

    pub fn mark_unsaved(&self, accounts: impl IntoIterator<Item = Account>) {
        self.unsaved().extend(accounts);
        self.changed.notify_one();
    }

    pub fn take_unsaved(&self) -> HashSet<Account, RandomState> {
        std::mem::take(&mut self.unsaved())
    }

    /// Completes once there has been a change since it last did.
    pub async fn change(&self) {
        self.changed.notified().await;
    }

    fn unsaved(&self) -> MutexGuard<'_, HashSet<Account, RandomState>> {
        self.unsaved.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
