//! Spending in a cluster. Each node counts what it has charged to an account in a share, and a reset
//! notes how far each count had come. Both only grow, so the higher figure is the later one, and
//! nothing is lost or counted twice however often and in whatever order the figures travel.
//!
//! A share that has been cleared in full is closed, and its node opens another. So it can be deleted.

use dashmap::DashMap;
use foldhash::fast::RandomState;

use crate::profile::Amount;
use crate::services::charge::Account;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Column {
    Charged,
    Cleared,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ShareId {
    pub node: u32,
    /// About the second in which it was opened, so that none is used again.
    pub serial: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Cell {
    pub account: Account,
    pub share: ShareId,
    pub column: Column,
}

#[derive(Clone, Copy)]
struct Share {
    id: ShareId,
    /// By [`Column`].
    figures: [u64; 2],
    /// In seconds of the wall clock, like all times here.
    changed: u32,
}

impl Share {
    fn open(&self) -> Amount {
        Amount(self.figures[0].saturating_sub(self.figures[1]))
    }

    fn is_closed(&self) -> bool {
        self.open() == Amount::ZERO
    }

    fn cell(&self, account: &Account, column: Column) -> Cell {
        Cell { account: account.clone(), share: self.id, column }
    }
}

fn total(shares: &[Share]) -> Amount {
    shares.iter().fold(Amount::ZERO, |total, share| total.plus(share.open()))
}

fn share_of(shares: &mut Vec<Share>, id: ShareId) -> &mut Share {
    let index = shares.iter().position(|share| share.id == id).unwrap_or_else(|| {
        shares.reserve_exact(1);
        shares.push(Share { id, figures: [0; 2], changed: 0 });
        shares.len() - 1
    });
    &mut shares[index]
}

/// The total would have been above the limit, so nothing was added.
#[derive(Debug, PartialEq)]
pub struct AboveLimit;

#[derive(Default)]
pub struct Ledger(DashMap<Account, Vec<Share>, RandomState>);

impl Ledger {
    pub fn total(&self, account: &Account) -> Amount {
        self.0.get(account).map_or(Amount::ZERO, |shares| total(&shares))
    }

    /// Returns the cell that has changed, if one has.
    pub fn add(
        &self,
        account: &Account,
        (node, now): (u32, u32),
        amount: Amount,
        limit: Option<Amount>,
    ) -> Result<Option<Cell>, AboveLimit> {
        let mut shares = self.0.entry(account.clone()).or_default();
        if limit.is_some_and(|limit| total(&shares).plus(amount) > limit) {
            return Err(AboveLimit);
        } else if amount == Amount::ZERO {
            return Ok(None);
        }
        let own = shares.iter().filter(|share| share.id.node == node);
        let serial = match own.max_by_key(|share| share.id.serial) {
            Some(last) if last.is_closed() => now.max(last.id.serial.saturating_add(1)),
            Some(last) => last.id.serial,
            None => now,
        };
        let share = share_of(&mut shares, ShareId { node, serial });
        (share.figures[0], share.changed) = (share.figures[0].saturating_add(amount.0), now);
        Ok(Some(share.cell(account, Column::Charged)))
    }

    /// With the time of its share's last change.
    pub fn figure(&self, cell: &Cell) -> Option<(u64, u32)> {
        let share = *self.0.get(&cell.account)?.iter().find(|share| share.id == cell.share)?;
        Some((share.figures[cell.column as usize], share.changed))
    }

    pub fn raise(&self, cell: &Cell, to: u64, at: u32) {
        let mut shares = self.0.entry(cell.account.clone()).or_default();
        let Share { figures, changed, .. } = share_of(&mut shares, cell.share);
        let figure = &mut figures[cell.column as usize];
        (*figure, *changed) = (to.max(*figure), at.max(*changed));
    }

    pub fn remove_share(&self, cell: &Cell) {
        self.0.remove_if_mut(&cell.account, |_, shares| {
            shares.retain(|share| share.id != cell.share);
            shares.is_empty()
        });
    }

    /// The account's total, and the figures that would clear just that.
    pub fn clearance(&self, account: &Account) -> (Amount, Vec<(Cell, u64)>) {
        let shares = self.0.get(account).map(|shares| shares.clone()).unwrap_or_default();
        let open = shares.iter().filter(|share| !share.is_closed());
        let figure = |share: &Share| (share.cell(account, Column::Cleared), share.figures[0]);
        (total(&shares), open.map(figure).collect())
    }

    /// Those that Redis must have. What a closed share had charged is not among them: it may have
    /// been deleted, and would count again until its reset had been put back too.
    pub fn each_cell(&self, mut visit: impl FnMut(Cell, u64)) {
        for shares in &self.0 {
            for share in shares.iter() {
                let [charged, cleared] = share.figures;
                if !share.is_closed() {
                    visit(share.cell(shares.key(), Column::Charged), charged);
                }
                if cleared > 0 {
                    visit(share.cell(shares.key(), Column::Cleared), cleared);
                }
            }
        }
    }

    /// The resets of at most so many shares that were closed before then.
    pub fn closed_before(&self, time: u32, most: usize) -> Vec<(Cell, u64)> {
        let of_account = |account: &Account, shares: &[Share]| -> Vec<_> {
            let closed = shares.iter().filter(|share| share.is_closed() && share.changed < time);
            closed.map(|share| (share.cell(account, Column::Cleared), share.figures[1])).collect()
        };
        self.0.iter().flat_map(|it| of_account(it.key(), it.value())).take(most).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numbering::Identity;

    fn account() -> Account {
        Account { subscriber: Identity::from_stored("tel:+1"), profile: 0 }
    }

    #[test]
    fn what_is_charged_during_a_reset_stays_and_an_old_figure_changes_nothing() {
        let (ledger, account) = (Ledger::default(), account());
        let share = ShareId { node: 2, serial: 0 };
        let theirs = Cell { account: account.clone(), share, column: Column::Charged };
        ledger.raise(&theirs, 4, 0);
        assert!(ledger.add(&account, (1, 0), Amount(5), Some(Amount(9))).is_ok());
        assert_eq!(ledger.add(&account, (1, 0), Amount(1), Some(Amount(9))), Err(AboveLimit));

        let (reported, figures) = ledger.clearance(&account);
        ledger.raise(&theirs, 7, 0);
        figures.iter().for_each(|(cell, figure)| ledger.raise(cell, *figure, 0));
        ledger.raise(&theirs, 4, 0);
        assert_eq!((reported, ledger.total(&account)), (Amount(9), Amount(3)));
    }

    #[test]
    fn a_closed_share_is_never_charged_again_so_its_removal_changes_no_total() {
        let (ledger, account) = (Ledger::default(), account());
        let add = |now| ledger.add(&account, (1, now), Amount(5), None).unwrap().unwrap().share;
        let first = add(100);
        assert_eq!(add(200), first);
        let (_, reset) = ledger.clearance(&account);
        ledger.raise(&reset[0].0, reset[0].1, 300);
        // Even if the clock has been put back.
        assert_ne!(add(100), first);

        assert_eq!([300, 301].map(|time| ledger.closed_before(time, 9)), [vec![], reset.clone()]);
        ledger.remove_share(&reset[0].0);
        assert_eq!((ledger.total(&account), ledger.closed_before(999, 9)), (Amount(5), vec![]));
    }
}
