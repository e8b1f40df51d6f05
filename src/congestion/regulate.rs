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

/// A stretch of time in which the worker has been behind at every request. Its clock wraps around.
#[derive(Clone, Copy, Default)]
struct Spell {
    since: u32,
    /// When the rest of this began to be noted, and the wait at that time.
    step_since: u32,
    step_waited: u32,
    /// The lowest levels that were served above the edges; 0 for none.
    lowest: ByProof,
    /// The time that they took.
    spent: ByProof,
    /// When the last request came, with its level if it was served.
    last_at: u32,
    last: ByProof,
}

/// The highest level of calls without priority.
struct Ordinary {
    level: u32,
    /// A filling buffer leaves no time to see whether the delay passes.
    cannot_wait: bool,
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
        meter.spell = meter.spell.filter(|_| is_behind && rested == 0).map(|spell| spell.advance(now as u32));
        if is_exempt(method) {
            return Regulation { meter: meter.write(), reply: None };
        }
        let is_doubtful = standing.possible_rank > standing.rank;
        let doubtful = if is_doubtful { level(standing.possible_rank, is_continuing) } else { 0 };
        let levels = ByProof { proven: level(standing.rank, is_continuing), doubtful };
        if is_behind && meter.is_above_edge(levels) {
            let ordinary = Ordinary { level: level(self.ordinary_rank, false), cannot_wait: is_filling };
            meter.note_behind(levels, waited, now as u32, ordinary);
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
    fn note_behind(&mut self, levels: ByProof, waited: u32, now: u32, ordinary: Ordinary) {
        let step = |since| Spell { since, step_since: now, step_waited: waited, last_at: now, ..Spell::default() };
        let spell = self.spell.get_or_insert(step(now));
        let is_doubtful = levels.doubtful > self.edges.doubtful;
        let (level, lowest) = (levels.of(is_doubtful), spell.lowest.of_mut(is_doubtful));
        *lowest = if *lowest == 0 { level } else { level.min(*lowest) };
        *spell.last.of_mut(is_doubtful) = level;

        let blames_doubtful = spell.lowest.proven == 0 || spell.spent.doubtful > spell.spent.proven;
        let (next_edge, step_length) = (spell.lowest.of(blames_doubtful), now.wrapping_sub(spell.step_since));
        let is_due = match next_edge <= ordinary.level {
            true => ordinary.cannot_wait || step_length >= SHORT_SPELL,
            false => now.wrapping_sub(spell.since) >= LONG_SPELL && step_length >= SHORT_SPELL,
        };
        if !is_due {
            return;
        }
        // After a pause, as for a slow database, the waits get shorter by themselves.
        let is_recovering = waited < spell.step_waited - spell.step_waited / 8;
        // A worker whose time goes into the requests that it sheds would gain nothing by shedding priority too.
        let would_help = next_edge <= ordinary.level || spell.spent.of(blames_doubtful) >= step_length / 3;
        *spell = step(if is_recovering { now } else { spell.since });
        if would_help && !is_recovering {
            *self.edges.of_mut(blames_doubtful) = next_edge;
            self.edges.proven = self.edges.proven.max(1);
        }
    }

    fn read(words: &[u32]) -> Self {
        let mut next = words.iter().copied();
        let mut word = || next.next().unwrap_or_default();
        let (patience, [since, step_since, step_waited, last_at]) = (word(), [(); 4].map(|()| word()));
        let [edges, lowest, spent, last] = [(); 4].map(|()| ByProof { proven: word(), doubtful: word() });
        let spell = Spell { since, step_since, step_waited, lowest, spent, last_at, last };
        Self { edges, patience, spell: (word() != 0).then_some(spell) }
    }

    fn write(&self) -> Vec<u32> {
        let Spell { since, step_since, step_waited, lowest, spent, last_at, last } = self.spell.unwrap_or_default();
        let pairs = [self.edges, lowest, spent, last].map(|it| [it.proven, it.doubtful]);
        let singles = [self.patience, since, step_since, step_waited, last_at];
        [&singles, pairs.as_flattened(), &[self.spell.is_some().into()]].concat()
    }
}

impl Spell {
    /// Counts the time since the last request against that one, if it was served.
    fn advance(mut self, now: u32) -> Self {
        if self.last.proven > 0 || self.last.doubtful > 0 {
            let spent = self.spent.of_mut(self.last.doubtful > 0);
            *spent = spent.saturating_add(now.wrapping_sub(self.last_at));
        }
        Self { last_at: now, last: ByProof::default(), ..self }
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
