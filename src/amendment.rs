//! Makes a decision hold for the bytes that finally leave.
//!
//! Between a decision and the wire, a server may lose the edits or rebuild the message from a copy.
//! So a host keeps an *amendment*, which says what was removed and what was set, and [`uphold`]s it
//! where the message leaves. It knows no policy.
//!
//! An amendment is text for one running host, and is not to be stored. Each line is a sign and a
//! word: `-dsn.flash` was removed, `+esnet.1` was set. A bare `-` says that something malformed was
//! removed, and a bare `+` that a preemption's `Reason` was made generic.

use hashbrown::HashSet;
use rustc_hash::FxBuildHasher;

use crate::congestion::generalize_reason;
use crate::diagnostics::offset;
use crate::header::namespace_of;
use crate::lexical::is_token;
use crate::message::{Head, StartLine, apply_edits};
use crate::{Edit, Header};

const REMOVED: u8 = b'-';
const SET: u8 = b'+';
const USUAL_BYTES: usize = 64;

type Words = HashSet<Vec<u8>, FxBuildHasher>;

/// The amendment for a message as it has arrived: nothing of what it claims may leave, until a
/// decision lets it.
pub fn withholding(message: &[u8]) -> Vec<u8> {
    let mut amendment = Vec::with_capacity(USUAL_BYTES);
    visit_words(&Head::new(message), |word| write_line(&mut amendment, REMOVED, word));
    amendment
}

/// The amendment after a decision's `edits` to `message`. `earlier` is the same message's last one.
pub fn after(earlier: &[u8], message: &[u8], edits: &[Edit]) -> Vec<u8> {
    if edits.is_empty() && (earlier.is_empty() || earlier == withholding(message)) {
        return Vec::new();
    }
    let edited = apply_edits(message, edits).unwrap_or_default();
    let (head, leaving) = (Head::new(message), Head::new(&edited));
    let (mut amendment, mut settled) = (Vec::with_capacity(USUAL_BYTES), words(&leaving));
    let mut remove = |word: &[u8]| {
        if settled.insert(word.to_ascii_lowercase()) {
            write_line(&mut amendment, REMOVED, word);
        }
    };
    visit_words(&head, &mut remove);
    read(earlier, REMOVED).for_each(remove);
    let was_set = |word: &[u8]| read(earlier, SET).any(|set| set == word);
    let values = items(&leaving).flatten().map(<[u8]>::to_ascii_lowercase);
    // A header that changes is written anew, so all its values are then rph's.
    let is_rewritten = edits.iter().any(|edit| edit.text.contains(Header::ResourcePriority.name()));
    let set = values.filter(|word| is_rewritten || was_set(word));
    let is_generic = was_set(b"") || edits.iter().any(|edit| edit.text.lines().any(|line| line.starts_with("Reason:")));
    set.chain(is_generic.then(Vec::new)).for_each(|word| write_line(&mut amendment, SET, &word));
    amendment
}

/// Whether a message shows that edits were undone: it holds something that an amendment has removed,
/// or a value twice.
pub fn is_undone(amendment: &[u8], message: &[u8]) -> bool {
    let head = Head::new(message);
    let present = words(&head);
    read(amendment, REMOVED).any(|word| present.contains(word)) || items(&head).count() > present.len()
}

/// The message without what the amendment has removed, and with what it has set. None if it is
/// already so. What stands in `own_lines`, header lines that the server's script has added since,
/// is the script's business and stays.
pub fn uphold(amendment: &[u8], message: &[u8], own_lines: &[u8]) -> Option<Vec<u8>> {
    let head = Head::new(message);
    // Another module may have encrypted it.
    if amendment.is_empty() || head.start_line() == StartLine::Missing {
        return None;
    }
    let own = words(&Head::new(own_lines));
    let removed: HashSet<_, FxBuildHasher> = read(amendment, REMOVED).filter(|word| !own.contains(*word)).collect();
    if !removed.is_empty()
        && !removed.contains(&b""[..])
        && let Some(parted) = part_lines(&head)
    {
        return uphold(amendment, &parted, own_lines).or(Some(parted));
    }
    let (mut values, mut seen, mut is_changed) = (Vec::new(), Words::default(), false);
    for item in items(&head) {
        let is_dropped = match item.map(<[u8]>::to_ascii_lowercase) {
            Some(word) => removed.contains(&*word) || !seen.insert(word),
            // It may be what is left of a removed value.
            None => !removed.is_empty() && !own.contains(&b""[..]),
        };
        is_changed |= is_dropped;
        values.extend(item.filter(|_| !is_dropped));
    }
    for set in read(amendment, SET).filter(|word| !word.is_empty()) {
        // A namespace may stand only once, so the script's own value of it takes the place.
        let is_set = |value: &&[u8]| value.eq_ignore_ascii_case(set);
        let has_rival = values.iter().any(|it| !is_set(it) && namespace_of(it).eq_ignore_ascii_case(namespace_of(set)));
        match (values.iter().position(is_set), has_rival) {
            (Some(place), true) => _ = values.remove(place),
            (None, false) => values.push(set),
            _ => continue,
        }
        is_changed = true;
    }
    let mut edits = Vec::new();
    if is_changed {
        let line =
            format!("{}: {}", Header::ResourcePriority.name(), String::from_utf8_lossy(&values.join(&b", "[..])));
        let mut lines = Vec::from_iter(head.priority.iter().map(|field| field.line.clone()));
        lines.extend(crate::passport::untrue_lines(&head, |value| removed.contains(value)));
        edits = head.edits(lines, if values.is_empty() { &[] } else { std::slice::from_ref(&line) });
    }
    if read(amendment, SET).any(<[u8]>::is_empty) {
        generalize_reason(&head, &mut edits);
    }
    (!edits.is_empty()).then(|| apply_edits(message, &edits))?
}

/// A script that rewrites a removed line from its start to its CR puts it back without the LF, which
/// joins it to the next header. None if no priority line holds a bare CR.
fn part_lines(head: &Head) -> Option<Vec<u8>> {
    let is_bare = |at: &usize| matches!(head.bytes.get(*at..), Some([b'\r', next, ..]) if *next != b'\n');
    let bare = head.priority.iter().flat_map(|field| field.line.clone()).filter(is_bare);
    let feeds = Vec::from_iter(bare.map(|at| Edit { start: offset(at + 1), end: offset(at + 1), text: "\n".into() }));
    (!feeds.is_empty()).then(|| apply_edits(head.bytes, &feeds))?
}

/// What stands between the commas of the priority lines: a word, or None for anything else.
fn items<'a>(head: &Head<'a>) -> impl Iterator<Item = Option<&'a [u8]>> {
    let lines = head.priority.iter().map(|field| if field.flaw.is_none() { head.text(&field.value) } else { &[] });
    let is_word = |item: &&[u8]| !item.is_empty() && item.iter().copied().all(is_token);
    lines.flat_map(|line| line.split(|byte| *byte == b',')).map(move |item| Some(item.trim_ascii()).filter(is_word))
}

/// Visits every word of the priority lines, and an empty one if any item is not a word. The words inside such an
/// item count too, since a copy that is cut short could make a value of one.
fn visit_words(head: &Head, mut visit: impl FnMut(&[u8])) {
    for field in &head.priority {
        let text = head.text(if field.flaw.is_none() { &field.value } else { &field.line });
        text.split(|byte| !is_token(*byte)).filter(|run| !run.is_empty()).for_each(&mut visit);
    }
    if items(head).any(|item| item.is_none()) {
        visit(b"");
    }
}

fn words(head: &Head) -> Words {
    let mut words = Words::default();
    visit_words(head, |word| _ = words.insert(word.to_ascii_lowercase()));
    words
}

fn read(amendment: &[u8], sign: u8) -> impl Iterator<Item = &[u8]> {
    amendment.split(|byte| *byte == b'\n').filter_map(move |line| line.strip_prefix(&[sign]))
}

fn write_line(amendment: &mut Vec<u8>, sign: u8, word: &[u8]) {
    amendment.push(sign);
    amendment.extend(word.iter().map(u8::to_ascii_lowercase));
    amendment.push(b'\n');
}
