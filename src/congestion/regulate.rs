//! Overload shedding without a rate (§4.6.5): a worker serves what it can without falling behind.
//!
//! Each rank has two *levels*: one for new work, and a higher one for work that is under way. When a worker stays
//! behind, the lowest level that it still serves becomes the *edge*. Levels above the edge are served, and those below
//! it are shed. At the edge, a request is served if it has waited no longer than the edge's *patience*. That shrinks
//! with each request that is shed there, and grows by the time that the worker rests. So it settles at the shortest
//! queue that keeps the worker busy, whatever a request costs.
//!
//! Anyone can make a request whose rank is still in doubt, so such requests have an edge of their own. However high
//! that rises, it sheds no proven priority.

use super::shed::overloaded;
use crate::message::is_exempt;
use crate::{Arrival, Backlog, Policy, Regulation};

/// The rest of the buffer is room for the higher ranks, which would be dropped with the others if it filled.
const MOST_FULLNESS: u32 = 50;
/// If so many more unproven claims are served than requests are shed, it is they that fill the buffer.
const MOST_LEAD: u32 = 3;
/// Each request that is shed at an edge takes this part off its patience.
const SHRINKING: u32 = 32;
/// For how many microseconds a worker must stay behind before an edge rises to ordinary calls, or by a further step.
const SHORT_SPELL: u32 = 100_000;
/// The same before one first rises above them. A brief burst of priority calls does better to wait.
const LONG_SPELL: u32 = 1_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Proof {
    Proven,
    Doubtful,
}
use Proof::{Doubtful, Proven};

#[derive(Clone, Copy, Default)]
struct ByProof([u32; 2]);

/// A stretch of time in which the worker has been behind at every request. Its clock wraps around.
#[derive(Clone, Copy, Default)]
struct Spell {
    since: u32,
    /// When the rest of this began to be noted, and the wait at that time.
    step_since: u32,
    step_waited: u32,
    /// The doubtful requests that were served, less those of any kind that were shed after them.
    lead: u32,
    /// The lowest levels that were served above the edges.
    lowest: ByProof,
    /// The time that they took.
    spent: ByProof,
    /// The level of the last request, if it is among them.
    last: ByProof,
}

/// In all of this, level 0 stands for none.
struct Meter {
    edges: ByProof,
    patience: ByProof,
    spell: Option<Spell>,
    /// The highest level of new calls without priority.
    ordinary: u32,
}

impl Policy {
    /// Sheds the lowest ranks while a worker is behind. `meter` is that of the worker's last answer (at first empty),
    /// and `now` is in microseconds.
    pub fn regulate(&self, method: &[u8], arrival: Arrival, meter: &[u32], now: u64) -> Regulation {
        let Some(max_delay) = self.overload.and_then(|it| it.max_delay) else {
            return Regulation { meter: Vec::new(), reply: None };
        };
        let Arrival { standing, is_continuing, last_took, backlog: Backlog { waited, rested, fullness } } = arrival;
        let [waited, rested, last_took] = [waited, rested, last_took].map(|time| time.try_into().unwrap_or(u32::MAX));
        let is_filling = fullness >= MOST_FULLNESS;
        let is_behind = is_filling || waited > max_delay;
        let mut meter = Meter::read(meter, level(self.ordinary_rank, false));
        meter.rest(rested, max_delay);
        // With less patience, a worker would shed all that came during its last request, and then stand idle.
        meter.patience.0 = meter.patience.0.map(|patience| patience.max(last_took.min(max_delay / 2) / 2));
        meter.spell = meter.spell.filter(|_| is_behind && rested == 0).map(|spell| spell.after(last_took));
        if is_exempt(method) {
            return Regulation { meter: meter.write(), reply: None };
        }
        // Nobody gains by forging what an ordinary call has anyway. A REGISTER has no mark, but is ordinary too.
        let rank = match standing.rank.max(standing.possible_rank.min(self.ordinary_rank)) {
            0 => self.ordinary_rank,
            rank => rank,
        };
        let doubtful = if standing.possible_rank > rank { level(standing.possible_rank, is_continuing) } else { 0 };
        let levels = ByProof([level(rank, is_continuing), doubtful]);
        if let Some(proof) = meter.passing(levels).filter(|_| is_behind)
            && let Some(raised) = meter.note_behind(proof, levels[proof], waited, is_filling, now as u32)
        {
            meter.patience[raised] = waited.min(max_delay - 1);
        }
        let is_served = meter.passing(levels).is_some() || meter.serves_at_edge(levels, waited, is_behind);
        if let Some(spell) = meter.spell.as_mut().filter(|_| !is_served) {
            spell.lead = spell.lead.saturating_sub(1);
        }
        Regulation { meter: meter.write(), reply: (!is_served).then(overloaded) }
    }
}

fn level(rank: u32, is_continuing: bool) -> u32 {
    rank.saturating_mul(2).saturating_add(1 + u32::from(is_continuing))
}

impl Meter {
    fn rest(&mut self, rested: u32, max_delay: u32) {
        for proof in [Proven, Doubtful] {
            self.patience[proof] = self.patience[proof].saturating_add(rested);
            if self.patience[proof] >= max_delay {
                self.edges[proof] = 0;
            }
        }
    }

    /// While there is no room for all who may have priority, there is none for ordinary calls.
    fn counts(&self, proof: Proof, level: u32) -> bool {
        level > if proof == Proven && self.edges[Doubtful] > 0 { self.ordinary } else { 0 }
    }

    /// By which of its levels a request is above an edge.
    fn passing(&self, levels: ByProof) -> Option<Proof> {
        [Doubtful, Proven]
            .into_iter()
            .find(|&proof| self.counts(proof, levels[proof]) && levels[proof] > self.edges[proof])
    }

    fn serves_at_edge(&mut self, levels: ByProof, waited: u32, is_behind: bool) -> bool {
        let is_at_edge = |&proof: &Proof| self.counts(proof, levels[proof]) && levels[proof] == self.edges[proof];
        let Some(proof) = [Proven, Doubtful].into_iter().find(is_at_edge) else { return false };
        let is_served = !is_behind && waited <= self.patience[proof];
        if !is_served {
            let shortest = self.patience[proof].min(waited);
            self.patience[proof] = shortest - shortest / SHRINKING;
        }
        is_served
    }

    /// Notes a request above the edge that finds the worker behind. If that has lasted, it raises an edge.
    fn note_behind(&mut self, proof: Proof, level: u32, waited: u32, is_filling: bool, now: u32) -> Option<Proof> {
        let step = |since| Spell { since, step_since: now, step_waited: waited, ..Spell::default() };
        let spell = self.spell.get_or_insert(step(now));
        spell.lowest[proof] = if spell.lowest[proof] == 0 { level } else { level.min(spell.lowest[proof]) };
        spell.last[proof] = level;
        spell.lead = spell.lead.saturating_add((proof == Doubtful).into());

        let (length, has_ordinary) =
            (now.wrapping_sub(spell.step_since), (1..=self.ordinary).contains(&spell.lowest[Proven]));
        // A filling buffer leaves no time to see whether the delay passes.
        let is_flooded = is_filling && spell.lead >= MOST_LEAD;
        let is_due = match has_ordinary {
            true => length >= SHORT_SPELL || is_filling,
            false => length >= SHORT_SPELL && now.wrapping_sub(spell.since) >= LONG_SPELL || is_flooded,
        };
        if !is_due {
            return None;
        }
        // After a pause, as for a slow database, the waits get shorter by themselves.
        let is_recovering = waited < spell.step_waited - spell.step_waited / 8;
        let blamed = match (has_ordinary, is_flooded) {
            (true, _) => Some(Proven),
            (false, true) => Some(Doubtful),
            (false, false) => spell.blamed(length),
        };
        let blamed = blamed.filter(|_| !is_recovering);
        blamed.inspect(|&proof| self.edges[proof] = spell.lowest[proof]);
        *spell = step(if is_recovering { now } else { spell.since });
        blamed
    }

    fn read(words: &[u32], ordinary: u32) -> Self {
        let mut words = words.iter().copied();
        let mut word = || words.next().unwrap_or_default();
        let [edges, patience, lowest, spent, last] = [(); 5].map(|()| ByProof([word(), word()]));
        let [since, step_since, step_waited, lead, has_spell] = [(); 5].map(|()| word());
        let spell = (has_spell != 0).then_some(Spell { since, step_since, step_waited, lead, lowest, spent, last });
        Self { edges, patience, spell, ordinary }
    }

    fn write(&self) -> Vec<u32> {
        let Spell { since, step_since, step_waited, lead, lowest, spent, last } = self.spell.unwrap_or_default();
        let pairs = [self.edges, self.patience, lowest, spent, last].map(|pair| pair.0);
        [pairs.as_flattened(), &[since, step_since, step_waited, lead, self.spell.is_some().into()]].concat()
    }
}

impl Spell {
    fn after(mut self, last_took: u32) -> Self {
        for proof in [Proven, Doubtful].into_iter().filter(|&proof| self.last[proof] > 0) {
            self.spent[proof] = self.spent[proof].saturating_add(last_took);
        }
        Self { last: ByProof::default(), ..self }
    }

    /// Whose priority to shed. None if the worker's time goes elsewhere, so that this would not help.
    fn blamed(&self, length: u32) -> Option<Proof> {
        let all = self.spent[Proven].saturating_add(self.spent[Doubtful]);
        // A doubtful claim keeps its higher rank for as long as such claims are few.
        let is_lower = (1..=self.lowest[Proven]).contains(&self.lowest[Doubtful]);
        (all > length / 5).then_some(if is_lower || self.spent[Doubtful] > all / 4 { Doubtful } else { Proven })
    }
}

impl std::ops::Index<Proof> for ByProof {
    type Output = u32;

    fn index(&self, proof: Proof) -> &u32 {
        let [proven, doubtful] = &self.0;
        if proof == Proven { proven } else { doubtful }
    }
}

impl std::ops::IndexMut<Proof> for ByProof {
    fn index_mut(&mut self, proof: Proof) -> &mut u32 {
        let [proven, doubtful] = &mut self.0;
        if proof == Proven { proven } else { doubtful }
    }
}
