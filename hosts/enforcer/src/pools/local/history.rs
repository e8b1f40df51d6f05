//! A pool's peaks and waits, as a whole and for each selected value.

use crate::memory::{SharedVec, push};
use crate::pools::History;
use crate::pools::ledger::selected_of;
use crate::{Error, Memory};

pub(super) struct Histories {
    whole: History,
    /// A value keeps its place for good.
    of_values: SharedVec<(SharedVec<u8>, History)>,
}

impl Histories {
    pub(super) fn new(memory: Memory) -> Self {
        Self { whole: History::default(), of_values: SharedVec::new_in(memory) }
    }

    pub(super) fn of(&self, value: Option<&str>) -> History {
        let of_value = |value: &str| self.of_values.iter().find(|(known, _)| **known == *value.as_bytes());
        value.map_or(self.whole, |value| of_value(value).map(|(_, history)| *history).unwrap_or_default())
    }

    /// The place of a class's selected value.
    pub(super) fn place_for(&mut self, class: &str) -> Result<usize, Error> {
        let value = selected_of(class).as_bytes();
        if let Some(place) = self.of_values.iter().position(|(known, _)| **known == *value) {
            return Ok(place);
        }
        let value = self.of_values.allocator().copy(value)?;
        push(&mut self.of_values, (value, History::default())).map(|()| self.of_values.len() - 1)
    }

    /// `held` gives each class's place and units.
    pub(super) fn note_peaks(&mut self, held: impl Iterator<Item = (usize, u64)> + Clone) {
        self.whole.peak = self.whole.peak.max(held.clone().map(|(_, units)| units).sum());
        for (place, _) in held.clone() {
            let units = held.clone().filter(|(other, _)| *other == place).map(|(_, units)| units).sum();
            self.of_values.get_mut(place).into_iter().for_each(|(_, history)| history.peak = history.peak.max(units));
        }
    }

    pub(super) fn note_wait(&mut self, place: usize, microseconds: u64) {
        for history in self.of_values.get_mut(place).map(|(_, history)| history).into_iter().chain([&mut self.whole]) {
            (history.waits, history.waited) = (history.waits + 1, history.waited.saturating_add(microseconds));
        }
    }
}
