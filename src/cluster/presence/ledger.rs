//! Spending in a cluster. Each node counts what it has charged to an account, and a reset notes how
//! far each count had come. Both only grow, so the higher figure is the later one, and nothing is
//! lost or counted twice however often and in whatever order the figures travel.

use dashmap::DashMap;
use foldhash::fast::RandomState;

use crate::profile::Amount;
use crate::services::charge::Account;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Column {
    Charged,
    Cleared,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Cell {
    pub account: Account,
    pub node: u64,
    pub column: Column,
}

#[derive(Clone, Copy)]
struct Share {
    node: u64,
    /// By [`Column`].
    figures: [u64; 2],
}

impl Share {
    fn open(&self) -> Amount {
        Amount(self.figures[0].saturating_sub(self.figures[1]))
    }
}

fn total(shares: &[Share]) -> Amount {
    shares.iter().fold(Amount::ZERO, |total, share| total.plus(share.open()))
}

fn share_of(shares: &mut Vec<Share>, node: u64) -> &mut Share {
    let index = shares.iter().position(|share| share.node == node).unwrap_or_else(|| {
        shares.reserve_exact(1);
        shares.push(Share { node, figures: [0; 2] });
        shares.len() - 1
    });
    &mut shares[index]
}

#[derive(Default)]
pub struct Ledger(DashMap<Account, Vec<Share>, RandomState>);

impl Ledger {
    pub fn total(&self, account: &Account) -> Amount {
        self.0.get(account).map_or(Amount::ZERO, |shares| total(&shares))
    }

    /// False, and nothing is added, if the total would then be above the limit.
    pub fn add(&self, account: &Account, node: u64, amount: Amount, limit: Option<Amount>) -> bool {
        let mut shares = self.0.entry(account.clone()).or_default();
        let is_within = limit.is_none_or(|limit| total(&shares).plus(amount) <= limit);
        if is_within {
            let [charged, cleared] = &mut share_of(&mut shares, node).figures;
            *charged = (*charged).max(*cleared).saturating_add(amount.0);
        }
        is_within
    }

    pub fn figure(&self, cell: &Cell) -> Option<u64> {
        let share = *self.0.get(&cell.account)?.iter().find(|share| share.node == cell.node)?;
        Some(share.figures[cell.column as usize])
    }

    pub fn raise(&self, cell: &Cell, to: u64) {
        let mut shares = self.0.entry(cell.account.clone()).or_default();
        let figure = &mut share_of(&mut shares, cell.node).figures[cell.column as usize];
        *figure = to.max(*figure);
    }

    /// The account's total, and the figures that would clear just that.
    pub fn clearance(&self, account: &Account) -> (Amount, Vec<(Cell, u64)>) {
        let shares = self.0.get(account).map(|shares| shares.clone()).unwrap_or_default();
        let cell = |node| Cell { account: account.clone(), node, column: Column::Cleared };
        let open = shares.iter().filter(|share| share.open() > Amount::ZERO);
        (total(&shares), open.map(|share| (cell(share.node), share.figures[0])).collect())
    }

    /// Those that are not zero.
    pub fn each_cell(&self, mut visit: impl FnMut(Cell, u64)) {
        for shares in &self.0 {
            for &Share { node, figures } in shares.iter() {
                let cells = [Column::Charged, Column::Cleared].into_iter().zip(figures);
                for (column, figure) in cells.filter(|(_, figure)| *figure > 0) {
                    visit(Cell { account: shares.key().clone(), node, column }, figure);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numbering::Identity;

    #[test]
    fn what_is_charged_during_a_reset_stays_and_an_old_figure_changes_nothing() {
        let ledger = Ledger::default();
        let account = Account { subscriber: Identity::from_stored("tel:+1"), profile: 0 };
        let theirs = Cell { account: account.clone(), node: 2, column: Column::Charged };
        ledger.raise(&theirs, 4);
        assert!(ledger.add(&account, 1, Amount(5), Some(Amount(9))));
        assert!(!ledger.add(&account, 1, Amount(1), Some(Amount(9))));

        let (reported, figures) = ledger.clearance(&account);
        ledger.raise(&theirs, 7);
        figures.iter().for_each(|(cell, figure)| ledger.raise(cell, *figure));
        ledger.raise(&theirs, 4);
        assert_eq!((reported, ledger.total(&account)), (Amount(9), Amount(3)));
    }
}
