//! Breaks a rule into the classes of requests that it meets, which other rules can be asked about.

use crate::policy::keys::MatchKey;
use crate::policy::rules::{Class, Condition, Each};

/// A rule's conditions with their sorted entries.
pub(super) type Lists<'a> = Each<Option<Vec<MatchKey<'a>>>>;

/// Every way to take one entry of each condition. None if long lists multiply beyond reason.
pub(super) fn classes<'a>(lists: &Lists<'a>) -> Option<impl Iterator<Item = Class<'a>>> {
    let lengths = Condition::ALL.map(|condition| lists[condition].as_ref().map_or(1, Vec::len));
    let count = lengths.iter().try_fold(1usize, |count, length| count.checked_mul(*length))?;
    let class = move |mut number: usize| {
        let mut class = Class::default();
        for condition in Condition::ALL {
            if let Some(list) = &lists[condition] {
                class[condition] = list.get(number % list.len()).copied();
                number /= list.len();
            }
        }
        class
    };
    (count <= 64 * lengths.iter().sum::<usize>()).then(|| (0..count).map(class))
}

/// Whether some request could meet both rules.
pub(super) fn may_overlap(a: &Lists, b: &Lists) -> bool {
    Condition::ALL.into_iter().all(|condition| match (&a[condition], &b[condition]) {
        // A request can have several of these, and long lists are not worth a closer look.
        _ if matches!(
            condition,
            Condition::Users | Condition::ContactParameters | Condition::Groups | Condition::SignedBy
        ) =>
        {
            true
        }
        (Some(a), Some(b)) if a.len().saturating_mul(b.len()) < 10_000 => {
            a.iter().any(|a| b.iter().any(|b| a.overlaps(*b)))
        }
        _ => true,
    })
}

/// "ops@example.mil from 192.0.2.0/24 calling 911".
pub(super) fn describe(lists: &Lists) -> String {
    let mut words = Vec::new();
    let leads = [
        "",
        "from ",
        "calling ",
        "with method ",
        "with Priority ",
        "with To ",
        "with the Contact parameter ",
        "in group ",
        "with a token of ",
    ];
    for (condition, lead) in Condition::ALL.into_iter().zip(leads) {
        match &lists[condition] {
            Some(list) if list.is_empty() => return "nobody".into(),
            Some(list) => {
                let shown = Vec::from_iter(list.iter().take(4).map(MatchKey::to_string)).join(" or ");
                let more = if list.len() > 4 { format!(" or {} more", list.len() - 4) } else { String::new() };
                words.push(format!("{lead}{shown}{more}"));
            }
            None if condition == Condition::Users => words.push("anyone".into()),
            None => {}
        }
    }
    words.join(" ")
}

pub(super) fn lists_of<'a>(class: &Class<'a>) -> Lists<'a> {
    let mut lists = Lists::default();
    for condition in Condition::ALL {
        lists[condition] = class[condition].map(|key| vec![key]);
    }
    lists
}
