//! Overload shedding without a rate (§4.6.5): a worker serves what it can without falling behind.
//!
//! Each rank has two *levels*: one for new work, and a higher one for work that is under way. When a worker stays
//! behind, the lowest level that it still serves becomes the *edge*. Levels above the edge are served, and those below
//! it are shed. At the edge, a request is served if it has waited no longer than the worker's *patience*. That shrinks
//! with each request that is shed there, and grows by the time that the worker rests. So it settles at the shortest
//! queue that keeps the worker busy, whatever a request costs.

use super::shed::overloaded;
use crate::message::is_exempt;
use crate::{Arrival, Backlog, Policy, Regulation};

/// The rest of the buffer is room for the higher ranks, which would be dropped with the others if it filled.
const MOST_FULLNESS: u32 = 50;
/// Each request that is shed at the edge takes this part off the patience.
const SHRINKING: u32 = 32;
/// For how many microseconds a worker must stay behind before the edge rises to ordinary calls, or by a further step.
const SHORT_SPELL: u32 = 100_000;
/// The same before it first rises above them. A brief burst of priority calls does better to wait.
const LONG_SPELL: u32 = 1_000_000;

/// Anyone can make a request whose rank is in doubt, so such requests have an edge of their own. However high that
/// rises, it sheds no proven priority.
#[derive(Clone, Copy, Default)]
struct ByProof {
    proven: u32,
    doubtful: u32,
}

/// A stretch of time in which the worker has been behind at every request.
#[derive(Clone, Copy)]
struct Spell {
    /// On a clock that wraps around.
    since: u32,
    /// The wait at its start.
    waited: u32,
    /// The lowest levels that were served in it above the edges; 0 for none.
    lowest: ByProof,
    /// How many of each were served.
    served: ByProof,
}

#[derive(Default)]
struct Meter {
    /// 0 for none.
    edges: ByProof,
    patience: u32,
    spell: Option<Spell>,
}

impl Policy {
    /// Sheds the lowest ranks while a worker is behind. `meter` is that of the worker's last answer (at first empty),
    /// and `now` is in microseconds.
    pub fn regulate(&self, method: &[u8], arrival: Arrival, meter: &[u32], now: u64) -> Regulation {
        let Some(max_delay) = self.overload.and_then(|it| it.max_delay) else {
            return Regulation { meter: Vec::new(), reply: None };
        };
        let Arrival { standing, is_continuing, backlog: Backlog { waited, rested, fullness } } = arrival;
        let [waited, rested] = [waited, rested].map(|time| u32::try_from(time).unwrap_or(u32::MAX));
        let (is_filling, mut meter) = (fullness >= MOST_FULLNESS, Meter::read(meter));
        let is_behind = is_filling || waited > max_delay;
        meter.patience = meter.patience.saturating_add(rested).min(max_delay);
        if meter.patience == max_delay {
            meter.edges = ByProof::default();
        }
        meter.spell = meter.spell.filter(|_| is_behind && rested == 0);
        if is_exempt(method) {
            return Regulation { meter: meter.write(), reply: None };
        }
        let is_doubtful = standing.possible_rank > standing.rank;
        let doubtful = if is_doubtful { level(standing.possible_rank, is_continuing) } else { 0 };
        let levels = ByProof { proven: level(standing.rank, is_continuing), doubtful };
        if is_behind && meter.is_above_edge(levels) {
            let ordinary = level(self.ordinary_rank, false);
            // A filling buffer leaves no time to see whether the delay passes.
            let ordinary_spell = if is_filling { 0 } else { SHORT_SPELL };
            meter.note_behind(
                levels,
                waited,
                now as u32,
                |it| if it <= ordinary { ordinary_spell } else { LONG_SPELL },
            );
            meter.patience = meter.patience.min(waited).min(max_delay - 1);
        }
        let is_at_edge = levels.proven == meter.edges.proven || is_doubtful && doubtful == meter.edges.doubtful;
        let is_served = meter.is_above_edge(levels) || is_at_edge && !is_behind && waited <= meter.patience;
        if !is_served && is_at_edge {
            let shortest = meter.patience.min(waited);
            meter.patience = shortest - shortest / SHRINKING;
        }
        Regulation { meter: meter.write(), reply: (!is_served).then(overloaded) }
    }
}

/// From 1.
fn level(rank: u32, is_continuing: bool) -> u32 {
    rank.saturating_mul(2).saturating_add(1 + u32::from(is_continuing))
}

impl Meter {
    fn is_above_edge(&self, levels: ByProof) -> bool {
        levels.proven > self.edges.proven || levels.doubtful > self.edges.doubtful
    }

    /// Notes a request above the edge that finds the worker behind, and raises an edge if that has lasted.
    fn note_behind(&mut self, levels: ByProof, waited: u32, now: u32, spell_for: impl Fn(u32) -> u32) {
        let begun = |since| Spell { since, waited, lowest: ByProof::default(), served: ByProof::default() };
        let spell = self.spell.get_or_insert(begun(now));
        let is_doubtful = levels.doubtful > self.edges.doubtful;
        let (level, lowest, served) =
            (levels.of(is_doubtful), spell.lowest.of_mut(is_doubtful), spell.served.of_mut(is_doubtful));
        *lowest = if *lowest == 0 { level } else { level.min(*lowest) };
        *served = served.saturating_add(1);

        let blames_doubtful = spell.served.doubtful > spell.served.proven;
        let next_edge = spell.lowest.of(blames_doubtful);
        if now.wrapping_sub(spell.since) < spell_for(next_edge) {
            return;
        }
        // After a pause, as for a slow database, the waits get shorter by themselves.
        if waited < spell.waited - spell.waited / 8 {
            *spell = begun(now);
            return;
        }
        *self.edges.of_mut(blames_doubtful) = next_edge;
        self.edges.proven = self.edges.proven.max(1);
        let has_lasted = now.wrapping_sub(spell.since) >= LONG_SPELL;
        *spell = begun(if has_lasted { now.wrapping_sub(LONG_SPELL - SHORT_SPELL) } else { spell.since });
    }

    fn read(words: &[u32]) -> Self {
        let pair = |proven, doubtful| ByProof { proven, doubtful };
        let Some(([proven, doubtful, patience], spell)) = words.split_first_chunk() else { return Self::default() };
        let spell = <[u32; 6]>::try_from(spell).ok();
        let spell =
            spell.map(|[since, waited, a, b, c, d]| Spell { since, waited, lowest: pair(a, b), served: pair(c, d) });
        Self { edges: pair(*proven, *doubtful), patience: *patience, spell }
    }

    fn write(&self) -> Vec<u32> {
        let spell = self.spell.into_iter().flat_map(|Spell { since, waited, lowest, served }| {
            [since, waited, lowest.proven, lowest.doubtful, served.proven, served.doubtful]
        });
        [self.edges.proven, self.edges.doubtful, self.patience].into_iter().chain(spell).collect()
    }
}

impl ByProof {
    fn of(mut self, is_doubtful: bool) -> u32 {
        *self.of_mut(is_doubtful)
    }

    fn of_mut(&mut self, is_doubtful: bool) -> &mut u32 {
        if is_doubtful { &mut self.doubtful } else { &mut self.proven }
    }
}
