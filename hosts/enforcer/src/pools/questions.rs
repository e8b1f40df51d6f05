//! Asks the component about a pool, and checks its answers.

use rph_core::{Admission, Call, Engine, Fate, Group, Progress, SharedCalls, Step};
use rph_harness::{Fault, Instance};

use super::Arrival;
use crate::decide::check_reply;

/// The calls of a pool.
pub(super) enum Calls {
    Own(Vec<Group>),
    Shared(SharedCalls),
}

/// The component's answer for a newcomer.
pub(super) struct Verdict {
    pub call: Call,
    pub class: String,
    pub others: Vec<Step>,
    pub own: Step,
}

impl Calls {
    pub(super) fn groups(&self) -> impl Iterator<Item = &Group> {
        match self {
            Self::Own(groups) => groups.iter().chain(&[][..]),
            Self::Shared(calls) => calls.groups.iter().chain(&calls.stranded[..]),
        }
    }

    pub(super) fn first_waiters(&self) -> impl Iterator<Item = u64> {
        self.groups().filter_map(|group| Some(group.first_waiter?.id))
    }
}

/// `listing` gives the calls, with enough of each class listed to hold so many units. None: the
/// policy has no such pool.
pub(super) fn admit(
    engine: &mut Instance,
    pool: &str,
    arrival: &Arrival,
    call: Call,
    mut listing: impl FnMut(u64) -> Calls,
) -> Result<Option<Verdict>, Fault> {
    let (mut listed, mut asked) = (0, call);
    loop {
        let calls = listing(listed);
        let admission = match &calls {
            Calls::Own(groups) => engine.admit(pool, &arrival.values, asked, groups)?,
            Calls::Shared(calls) => engine.admit_shared(pool, &arrival.values, asked, calls)?,
        };
        let Some(Admission { class, mut steps }) = admission else { return Ok(None) };
        steps.iter().flat_map(|step| &step.reply).try_for_each(check_reply)?;
        match steps.pop() {
            None if calls.groups().any(|group| group.held > listed) && listed < u32::MAX.into() => {
                listed = listed.saturating_mul(8).max(call.units.max(1).into());
            }
            // The refusal is the component's to word, so ask for more than any pool has.
            Some(own) if own.fate == Fate::Wait && !arrival.can_wait && asked.units < u32::MAX => {
                asked.units = u32::MAX;
            }
            Some(own) if own.id == call.id && (own.fate == Fate::Start || own.reply.is_some()) => {
                let reason = if asked == call { own.reason } else { "cannot-wait".into() };
                return Ok(Some(Verdict { call, class, others: steps, own: Step { reason, ..own } }));
            }
            _ => return Err(Fault::Trap("it gives no answer for the call".into())),
        }
    }
}

/// For shared calls, the stranded ones stand among the `groups`.
pub(super) fn advance(engine: &mut Instance, pool: &str, calls: &Calls, now: u64) -> Result<Progress, Fault> {
    let progress = match calls {
        Calls::Own(groups) => engine.advance(pool, groups, now)?,
        Calls::Shared(calls) => engine.advance_shared(pool, &calls.groups, calls.share, now)?,
    };
    progress.step.iter().flat_map(|step| &step.reply).try_for_each(check_reply)?;
    let moves =
        |step: &Step| [Fate::Start, Fate::Refuse].contains(&step.fate) && calls.first_waiters().any(|id| id == step.id);
    match progress.step.as_ref().is_none_or(moves) {
        true => Ok(progress),
        false => Err(Fault::Trap("it moves no waiting call".into())),
    }
}
