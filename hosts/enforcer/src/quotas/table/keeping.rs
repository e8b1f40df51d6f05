//! What the keeper takes from the table for the store, and what it brings back.

use super::{Account, Count, MOST_USES, Table, Tally};
use crate::memory::push;

impl Table {
    /// Has every account written again.
    pub(crate) fn renew(&mut self, now: u64) {
        self.expire(now);
        let urgent = Vec::from_iter(self.unwritten.drain(..));
        for (account, standing) in &mut self.accounts {
            standing.is_unwritten = push(&mut self.unwritten, *account).is_ok();
        }
        let recent = urgent.get(urgent.len().saturating_sub(MOST_USES / 2)..).unwrap_or_default();
        recent.iter().for_each(|account| _ = push(&mut self.unwritten, *account));
    }

    pub(crate) fn has_unwritten(&self) -> bool {
        !self.unwritten.is_empty()
    }

    /// Some accounts' tallies, and the number of the first use that they do not have.
    pub(crate) fn take_unwritten(&mut self, most: usize, now: u64) -> (Vec<(Account, Tally)>, u64) {
        let accounts = self.unwritten.drain(self.unwritten.len().saturating_sub(most)..);
        let tally = |account| {
            let tally = self.accounts.get_mut(&account).map(|standing| {
                standing.is_unwritten = false;
                let counted = standing.requests.iter().filter(|(until, count)| now < *until && *count > 0);
                let requests = counted.map(|(until, count)| ((until - now).div_ceil(1000), *count)).collect();
                Tally { calls: standing.calls, requests }
            });
            (account, tally.unwrap_or_default())
        };
        (accounts.map(tally).collect(), self.recent.end)
    }

    pub(crate) fn note_written(&mut self, account: &Account, first_unheard: u64, elsewhere: Count) {
        self.accounts.get_mut(account).into_iter().for_each(|it| it.written = Some((first_unheard, elsewhere)));
    }
}
