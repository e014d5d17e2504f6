//! The ledger's way to and from Redis: charges, resets, and the deletion of closed shares.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{BoxFuture, join_all, try_join_all};
use ring::digest::{SHA256, digest};

use super::super::ledger::{Cell, Column, ShareId};
use super::{KEPT, Key, RETRY_PAUSE, Users, WRITES_AT_ONCE};
use crate::cluster::Error;
use crate::cluster::table::{Change, Condition, Record};
use crate::profile::Amount;
use crate::services::charge::Account;
use crate::spending::Books;

/// A node looks for closed shares this often, and much sooner if it has found more than it takes.
const SWEEP_PAUSES: (Duration, Duration) = (Duration::from_secs(3600), Duration::from_secs(10));
const SHARES_IN_A_SWEEP: usize = 100_000;

/// It is stored, so it must be the same in every version.
pub(super) fn node_of(secret: u128) -> u32 {
    let sum = digest(&SHA256, &secret.to_be_bytes());
    u32::from_be_bytes(*sum.as_ref().first_chunk().expect("it has 32 bytes"))
}

pub(super) fn record((figure, changed): (u64, u32)) -> Record {
    Record::new(figure, changed.to_be_bytes().into())
}

impl Users {
    fn second(&self) -> u32 {
        (self.clock)().wall.as_second() as u32
    }

    async fn commit(&self, cell: Cell, figure: u64) -> Result<bool, Error> {
        self.table().commit(Key::Spending(cell).offer(record((figure, self.second())))).await
    }

    /// Moves what the store has from the node's time on its own into a share. That is always the
    /// same one, so a start that is cut short counts nothing twice.
    pub(super) async fn bring_along_spending(&self) -> Result<(), Error> {
        let totals: Vec<_> = self.local.spending.totals().collect();
        let (share, column) = (ShareId { node: self.node, serial: 0 }, Column::Charged);
        for totals in totals.chunks(WRITES_AT_ONCE) {
            let commit = |(account, total): &(Account, Amount)| {
                self.commit(Cell { account: account.clone(), share, column }, total.0)
            };
            loop {
                match try_join_all(totals.iter().map(commit)).await {
                    Ok(_) => break,
                    Err(refusal @ Error::Refused(_)) => return Err(refusal),
                    Err(_) => tokio::time::sleep(RETRY_PAUSE).await,
                }
            }
            totals.iter().for_each(|(account, _)| _ = self.local.spending.reset(account));
        }
        Ok(())
    }

    pub fn spend(&self, account: &Account, amount: Amount, limit: Option<Amount>) -> bool {
        let added = self.ledger.add(account, (self.node, self.second()), amount, limit);
        added.map(|cell| cell.map(|cell| self.note(Key::Spending(cell)))).is_ok()
    }

    async fn clear(&self, accounts: &[Account]) -> Result<Vec<Amount>, Error> {
        let (totals, figures): (Vec<_>, Vec<_>) =
            accounts.iter().map(|account| self.ledger.clearance(account)).unzip();
        let writes = figures.into_iter().flatten().map(|(cell, figure)| self.commit(cell, figure));
        try_join_all(Vec::from_iter(writes)).await.map(|_| totals)
    }

    /// By then a share's node has heard that it is closed. What fails is tried in the next sweep.
    pub(super) async fn keep_deleting_shares(self: Arc<Self>) {
        loop {
            let (users, time) = (self.clone(), self.second().saturating_sub(KEPT.as_secs() as u32));
            let search = move || users.ledger.closed_before(time, SHARES_IN_A_SWEEP);
            let closed = tokio::task::spawn_blocking(search).await.unwrap_or_default();
            for shares in closed.chunks(WRITES_AT_ONCE) {
                let mut deletions = Vec::new();
                shares
                    .iter()
                    .for_each(|(reset, figure)| deletions.push(self.delete(reset, *figure)));
                join_all(deletions).await;
            }
            let is_all = closed.len() < SHARES_IN_A_SWEEP;
            drop(closed);
            tokio::time::sleep(if is_all { SWEEP_PAUSES.0 } else { SWEEP_PAUSES.1 }).await;
        }
    }

    /// The reset goes last, and only if nothing has been charged beyond it.
    async fn delete(&self, reset: &Cell, figure: u64) {
        for column in [Column::Charged, Column::Cleared] {
            let key = Key::Spending(Cell { column, ..reset.clone() }).to_string();
            let condition = Condition::Before(figure.saturating_add(1));
            if !self.table().write(Change { key, condition, record: None }).await.unwrap_or(false) {
                return;
            }
        }
    }
}

impl Books for Users {
    fn of(&self, account: &Account) -> Amount {
        self.ledger.total(account)
    }

    fn reset<'a>(&'a self, accounts: &'a [Account]) -> BoxFuture<'a, Result<Vec<Amount>, String>> {
        Box::pin(async { self.clear(accounts).await.map_err(|error| error.to_string()) })
    }

    fn forget<'a>(&'a self, accounts: &'a [Account]) -> BoxFuture<'a, ()> {
        for (cell, figure) in accounts.iter().flat_map(|account| self.ledger.clearance(account).1) {
            self.ledger.raise(&cell, figure, self.second());
            self.note(Key::Spending(cell));
        }
        Box::pin(async { _ = self.send().await })
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_store_keeps_its_shares_in_every_version() {
        assert_eq!(super::node_of(1), 0x7c3c_cd10);
    }
}
