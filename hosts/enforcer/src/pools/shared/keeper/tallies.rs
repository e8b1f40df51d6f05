//! Tells the store what this server has counted against quotas, and learns what the others have.
//!
//! A worker counts a request first, and then waits until the store has heard of that. Of two servers that
//! do so at once, the later one sees the other's request, so together they never pass a quota.

use std::time::Duration;

use rph_core::Request;

use super::Office;
use crate::Error;
use crate::pools::shared::part::to_json;
use crate::quotas::{Account, Count, Tally, WINDOW};

/// Few enough that a waiting request is not held up by the exchange before its own.
const BATCH: usize = 64;
/// Microseconds between renewals, which also mend a store that has been emptied.
const RENEWAL: u64 = 15_000_000;

#[derive(Default)]
pub(super) struct Tallies {
    /// How long the last exchange took. None if there has been none since a failure.
    pub round_trip: Option<Duration>,
    renew_at: u64,
}

impl Tallies {
    pub(super) fn are_needed(office: &Office) -> bool {
        office.enforcer.settings.needs & Request::COUNTS_REQUESTS != 0
    }

    pub(super) fn leave(&mut self) {
        *self = Self::default();
    }

    /// Makes at most one exchange. True if there is more to write.
    pub(super) fn tend(&mut self, office: &mut Office) -> Result<bool, Error> {
        let (table, began) = (&office.enforcer.shared.quotas, (office.clock)());
        if began >= self.renew_at {
            table.with(|table| table.renew(began));
            self.renew_at = began + RENEWAL;
        }
        let (tallies, first_unheard) = table.with(|table| table.take_unwritten(BATCH, began));
        // An empty exchange shows whether the store is back.
        if tallies.is_empty() && (!Self::are_needed(office) || self.round_trip.is_some() && office.link.is_usable()) {
            return Ok(false);
        }
        let text = |tally: &Tally| if *tally == Tally::default() { String::new() } else { to_json(tally) };
        let written = Vec::from_iter(tallies.iter().map(|(account, tally)| (name_of(account), text(tally))));
        let answers = office.store.exchange_tallies(&written, Duration::from_micros(WINDOW))?;
        self.round_trip = Some(Duration::from_micros((office.clock)().saturating_sub(began)));
        let has_more = table.with(|table| {
            for ((account, _), others) in tallies.iter().zip(&answers) {
                table.note_written(
                    account,
                    first_unheard,
                    others.iter().map(count).fold(Count::default(), Count::plus),
                );
            }
            table.has_unwritten()
        });
        office.link.answers.ring();
        Ok(has_more)
    }
}

fn name_of(account: &Account) -> String {
    format!("{:032x}", u128::from_be_bytes(*account))
}

fn count((age, text): &(Duration, String)) -> Count {
    let Tally { calls, requests } = serde_json::from_str(text).unwrap_or_default();
    let counted = requests.iter().filter(|(milliseconds, _)| Duration::from_millis(*milliseconds) > *age);
    Count { calls, requests: counted.fold(0, |sum, (_, count)| count.saturating_add(sum)) }
}
