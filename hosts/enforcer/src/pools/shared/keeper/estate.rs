//! The calls that pass from one server to another: those taken over, and those that end elsewhere.

use std::collections::BTreeMap;

use super::draft::{Draft, Other};
use crate::pools::shared::part::Errand;
use crate::pools::shared::roster::Roster;
use crate::pools::shared::{Claim, name_of};
use crate::pools::steps::Books;

/// Claims in one offer, so that a backlog does not hold up the store.
const BATCH: usize = 256;
/// Endings that are kept while the store is away.
const MOST_ENDINGS: usize = 100_000;

#[derive(Default)]
pub(super) struct Estate {
    /// The calls in the ledger that were another member's. Some may have ended.
    inherited: BTreeMap<String, Vec<u64>>,
    /// What the store has yet to take off the part of the server that had them.
    taken: Vec<Claim>,
    ended: Vec<Claim>,
}

/// How many of `taken` and of `ended` an offer settles.
#[derive(Clone, Copy, Default)]
pub(super) struct Settled(usize, usize);

impl Estate {
    pub(super) fn note_inherited(&mut self, claim: Claim) {
        self.inherited.entry(claim.owner.clone()).or_default().extend(&claim.calls);
        self.taken.push(claim);
    }

    pub(super) fn note_ended(&mut self, claim: Claim) {
        if self.ended.len() < MOST_ENDINGS {
            self.ended.push(claim);
        }
    }

    /// Gives up the calls of a server that is back, or that another has taken over too. Gives the
    /// members whose calls it still has.
    pub(super) fn review(&mut self, books: &mut Books, pool: &str, me: &str, roster: &Roster) -> Vec<String> {
        self.inherited.retain(|owner, calls| {
            // The owner's next run comes first. Beyond that, any order will do on which all agree.
            let place = |heir| (name_of(heir) != name_of(owner), heir);
            let is_anothers = roster.live().any(|(member, peer)| {
                member == owner || peer.part.heir_of.contains(owner) && place(member) < place(me)
            });
            if is_anothers {
                books.forget(pool, &std::mem::take(calls));
            }
            while calls.pop_if(|id| books.ledger.kept(pool, *id).is_none()).is_some() {}
            !calls.is_empty()
        });
        self.inherited.keys().cloned().collect()
    }

    pub(super) fn settle(&self, draft: &mut Draft) -> Settled {
        // All at once, since the server's own part has them all.
        self.taken.iter().for_each(|claim| take_off_silent_part(draft, claim));
        for claim in self.ended.iter().take(BATCH) {
            match draft.others.iter().position(|other| other.peer.is_live && answers_for(other, &claim.owner)) {
                Some(other) => {
                    for &call in &claim.calls {
                        let (owner, class) = (claim.owner.clone(), claim.class.clone());
                        let errand = Errand::Release { owner, call, class, units: claim.units };
                        draft.send(other, format!("ended-{}-{call}", claim.owner), &errand);
                    }
                }
                None if self.inherited.contains_key(&claim.owner) => {}
                None => take_off_silent_part(draft, claim),
            }
        }
        Settled(self.taken.len(), self.ended.len().min(BATCH))
    }

    pub(super) fn note_settled(&mut self, Settled(taken, ended): Settled) {
        self.taken.drain(..taken);
        self.ended.drain(..ended);
    }
}

fn answers_for(other: &Other, owner: &String) -> bool {
    other.member == owner || other.part.heir_of.contains(owner)
}

/// If an heir has died too, the calls are in its part.
fn take_off_silent_part(draft: &mut Draft, claim: &Claim) {
    let silent = draft.others.iter_mut().filter(|other| !other.peer.is_live && answers_for(other, &claim.owner));
    if let Some(other) = silent.min_by_key(|other| other.member == claim.owner) {
        other.part.to_mut().remove_active(&claim.class, claim.units, &claim.calls);
    }
}
