//! Format 1 of what is in the store. A pool is one hash, so that it lies in one Cluster slot:
//!
//! | Field | Value |
//! |---|---|
//! | `stamp` | `EPOCH VERSION BARRIERS TAKEN` |
//! | `server MEMBER` | `STATE BEAT PART`. The state is `l` if it listens, `a` if amended, or else `q` |
//! | `letter MEMBER NAME` | The letter's text |
//!
//! An account of a quota is a hash too, with a field `MEMBER` and the value `MILLISECONDS TALLY` for each
//! server. All accounts lie in one slot, so that one exchange serves many.

use std::time::Duration;

use redis::Cmd;
use rph_enforcer::pools::shared::{Condition, Letter, Offer, Record, Snapshot, Stamp, Tallies};

pub(crate) const SCRIPT: &str = include_str!("exchange.lua");
pub(crate) const TALLIES_SCRIPT: &str = include_str!("tallies.lua");
/// How the key of each account starts.
pub(crate) const QUOTAS: &str = "rph:1:{quota}:";
/// The set of the pools' names, for those who look from outside.
pub(crate) const INDEX: &str = "rph:1:pools";

pub(crate) fn key(pool: &str) -> String {
    ["rph:1:pool:{", pool, "}"].concat()
}

/// Where a member gets the names of the pools that have news.
pub(crate) fn channel(member: &str) -> String {
    format!("rph:1:server:{member}")
}

/// A member's record and letters.
pub(crate) fn fields_of(member: &str, snapshot: &Snapshot) -> Vec<String> {
    let letters = snapshot.letters.iter().filter(|letter| letter.to == member);
    letters.map(|letter| format!("letter {member} {}", letter.name)).chain([format!("server {member}")]).collect()
}

/// The call of the script with this hash. After the key come the server's field, its state, its
/// part, what kind of news the part is, the units that others may have taken since the stamp, that
/// stamp, the units that it takes, its time limit and the key's new lifetime. Each further change has
/// four arguments.
pub(crate) fn command(hash: &str, key: &str, member: &str, offer: &Offer) -> Cmd {
    let may_be_brief = matches!(offer.condition, Condition::Within(_)) && !offer.wants_beats;
    let news = [
        (offer.is_entry, "entry"),
        (offer.is_barrier, "barrier"),
        (may_be_brief, "fit"),
        (offer.has_changed, "change"),
    ];
    let Stamp { epoch, version, barriers, taken, .. } = offer.seen;
    let mut command = Cmd::with_capacity(13, 256 + offer.part.len());
    command.arg("EVALSHA").arg(hash).arg("1").arg(key).arg(["server ", member].concat());
    command.arg(if offer.listens { "l " } else { "q " }).arg(&offer.part);
    command.arg(news.iter().find(|(is_so, _)| *is_so).map_or("none", |(_, word)| word));
    match offer.condition {
        Condition::Always => command.arg("any"),
        Condition::Unchanged => command.arg("none"),
        Condition::Within(units) => command.arg(units),
    };
    command.arg(format!("{epoch} {version} {barriers} {taken}")).arg(offer.takes);
    command.arg(offer.not_after.map(|time| format!("{time:016}")).unwrap_or_default());
    command.arg(offer.lifetime.map(|time| time.as_millis().min(u32::MAX.into()).to_string()).unwrap_or_default());
    let text = |record: &Option<Record>| record.as_ref().map_or(String::new(), |it| format!("{} {}", it.beat, it.part));
    for amendment in &offer.amendments {
        command.arg("amend").arg(&amendment.member).arg(text(&amendment.before)).arg(text(&amendment.after));
    }
    for letter in &offer.discards {
        command.arg("discard").arg(&letter.to).arg(&letter.name).arg("");
    }
    for letter in &offer.letters {
        command.arg(if letter.must_be_heard { "order" } else { "note" }).arg(&letter.to).arg(&letter.name);
        command.arg(&letter.text);
    }
    command
}

/// Without an account, it removes this server's tally from one that nobody has, to reach the accounts' node.
pub(crate) fn tallies_command(hash: &str, member: &str, tallies: &[(String, String)], lifetime: Duration) -> Cmd {
    let probe = [(String::new(), String::new())];
    let (mut command, tallies) = (Cmd::new(), if tallies.is_empty() { &probe } else { tallies });
    command.arg("EVALSHA").arg(hash).arg(tallies.len());
    tallies.iter().for_each(|(account, _)| _ = command.arg([QUOTAS, account].concat()));
    command.arg(member).arg(lifetime.as_millis().to_string());
    tallies.iter().for_each(|(_, tally)| _ = command.arg(tally));
    command
}

/// One account's answer: an age in milliseconds and a tally on each line.
pub(crate) fn read_tallies(answer: &[u8]) -> Tallies {
    let read = |line: &str| {
        line.split_once(' ').and_then(|(age, text)| Some((Duration::from_millis(age.parse().ok()?), text.to_owned())))
    };
    String::from_utf8_lossy(answer).lines().filter_map(read).collect()
}

/// The script's answer: the outcome, the time, the stamp, and then fields and values, one to a line.
pub(crate) fn read_answer(answer: &str) -> Option<Snapshot> {
    let mut lines = answer.split('\n');
    let (outcome, time, stamp) = (lines.next()?, lines.next()?.parse().ok()?, lines.next()?);
    let mut snapshot = read_fields(time, std::iter::from_fn(|| lines.next().zip(lines.next())));
    (snapshot.is_accepted, snapshot.stamp) = (outcome == "accepted" || outcome == "brief", read_stamp(stamp));
    snapshot.is_brief = outcome == "brief";
    snapshot.deaf = outcome.strip_prefix("deaf ").map(str::to_owned);
    Some(snapshot)
}

/// It passes over what it does not understand, which a later release may have written.
pub(crate) fn read_fields<'a>(time: u64, fields: impl Iterator<Item = (&'a str, &'a str)>) -> Snapshot {
    let mut snapshot = Snapshot::default();
    snapshot.time = time;
    for (field, value) in fields {
        match field.split_once(' ') {
            Some(("server", member)) => snapshot.records.extend(read_record(value).map(|it| (member.to_owned(), it))),
            Some(("letter", address)) => snapshot.letters.extend(read_letter(address, value)),
            _ => {}
        }
    }
    snapshot.letters.sort_by(|one, other| one.name.cmp(&other.name));
    snapshot
}

fn read_stamp(text: &str) -> Stamp {
    let (mut stamp, numbers) = (Stamp::default(), text.split(' ').map(|word| word.parse().unwrap_or(0)));
    let places = [&mut stamp.epoch, &mut stamp.version, &mut stamp.barriers, &mut stamp.taken];
    places.into_iter().zip(numbers).for_each(|(place, number)| *place = number);
    stamp
}

fn read_record(text: &str) -> Option<Record> {
    let (beat, part) = text.split_once(' ').filter(|(state, _)| state.len() == 1)?.1.split_once(' ')?;
    Some(Record { beat: beat.parse().ok()?, part: part.to_owned() })
}

fn read_letter(address: &str, text: &str) -> Option<Letter> {
    let (mut letter, (to, name)) = (Letter::default(), address.split_once(' ')?);
    (letter.to, letter.name, letter.text) = (to.to_owned(), name.to_owned(), text.to_owned());
    Some(letter)
}
