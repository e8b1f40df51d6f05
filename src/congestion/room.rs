//! How many units are open to a call.

use super::{Class, State};
use crate::Call;

impl State<'_> {
    pub(super) fn could_ever_fit(&self, class: &Class, call: Call) -> bool {
        call.units <= self.pool.capacity.saturating_sub(self.pool.reserved_above(class.rank))
    }

    /// The units open to a call of this rank that asks for `units`. Negative if the pool has shrunk.
    ///
    /// The calls below a reserve together hold no more than the units outside it.
    pub(super) fn room(&self, rank: u32, units: u32) -> i64 {
        let ceilings = self.pool.reserves.iter().map(|reserve| reserve.rank).filter(|ceiling| *ceiling > rank);
        let room_below = |ceiling: u32| {
            let below = self.groups.iter().filter(|(class, _)| class.rank < ceiling);
            let held = below.fold(0u64, |sum, (_, group)| sum.saturating_add(group.held));
            self.limit_below(ceiling, units) as i64 - held.min(1 << 62) as i64
        };
        ceilings.map(room_below).fold(room_below(u32::MAX), i64::min)
    }

    fn limit_below(&self, ceiling: u32, units: u32) -> u64 {
        let (capacity, reserved) = (u64::from(self.pool.capacity), u64::from(self.pool.reserved_above(ceiling - 1)));
        let Some(share) = self.share else { return capacity.saturating_sub(reserved) };
        let free = capacity.saturating_sub(share.held).saturating_sub(share.held_elsewhere);
        let own = share.held.min(capacity) + free / u64::from(share.servers.max(1));
        // Rounded up, so that the servers together keep the whole reserve.
        own.saturating_sub((reserved * own).div_ceil(capacity.max(1))).max(units.into())
    }
}
