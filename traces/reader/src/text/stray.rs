//! Removes what people and markup leave after the end of a line.

use super::{Line, header};
use crate::sip;

/// Spellings of a carriage return that no header holds by chance.
const RETURNS: [&str; 4] = ["^M$", "^M", "#015", "␍"];
/// Quotes and inline markup. One that ends in another comes first.
const PAIRED_MARKS: [&str; 6] = ["```", "``", "`", "**", "\"", "'"];
const BLOCK_ENDS: [&str; 5] = ["```", "</pre>", "</code>", "[/code]", "{code}"];
const ARROWS: [&str; 4] = ["<-", "<=", "<<", "←"];
const FREE_TEXT: [&str; 3] = ["subject", "server", "user-agent"];

/// Removes the end of markup that opened just before the start line, and what follows it.
pub(super) fn close_markup(prefix: &str, margin: &str, lines: &mut [Line]) {
    if let Some(mark) = PAIRED_MARKS.into_iter().find(|mark| prefix.ends_with(mark)) {
        let start_closes = lines.first_mut().is_some_and(|start| strip_suffix(start, mark));
        if start_closes && margin.ends_with(mark) {
            lines.iter_mut().skip(1).for_each(|line| _ = strip_suffix(line, mark));
        } else if !start_closes {
            close_span(mark, lines);
        }
    }
    let head_length = lines.iter().take_while(|line| !line.is_blank()).count();
    let is_last = |index: &usize| lines.get(index + 1).is_none_or(|next| !header::is_convincing(&next.text));
    if let Some(last) = (1..head_length).find(is_last).and_then(|index| lines.get_mut(index)) {
        while BLOCK_ENDS.iter().any(|mark| strip_suffix(last, mark)) {}
    }
}

/// A span closes on the message's last line, so a mark with headers below it is the message's own.
fn close_span(mark: &str, lines: &mut [Line]) -> Option<()> {
    let (index, at) = lines.iter().enumerate().skip(1).find_map(|(index, line)| {
        let goes_on = lines.get(index + 1).is_some_and(|next| header::is_common(&next.text));
        Some((index, closing_mark(mark, &line.text).filter(|_| !goes_on)?))
    })?;
    lines.get_mut(index)?.text.truncate(at);
    Some(())
}

/// Where a mark stands that has no partner on its line and is not inside a word.
pub fn closing_mark(mark: &str, text: &str) -> Option<usize> {
    let (before, after) = text.rsplit_once(mark)?;
    let is_unpaired = before.matches(mark).count().is_multiple_of(2);
    let after = after.trim_start_matches(['.', ',', ';', ':', '?', '!', ')']);
    (is_unpaired && after.chars().next().is_none_or(char::is_whitespace)).then_some(before.len())
}

fn strip_suffix(line: &mut Line, mark: &str) -> bool {
    let length = line.text.trim_end().strip_suffix(mark).map(str::len);
    length.inspect(|&length| line.text.truncate(length)).is_some()
}

/// Removes text after a visible carriage return, if two other lines show that it ends lines.
pub(super) fn strip_after_returns(lines: &mut [Line]) {
    let is_marked = |line: &Line, mark: &str| line.text.trim_end().ends_with(mark);
    let is_shown = |mark: &&str| {
        let marked = lines.iter().filter(|line| is_marked(line, mark)).count();
        marked >= 2 || (marked == 1 && lines.first().is_some_and(|first| first.text.contains(*mark)))
    };
    let Some(mark) = RETURNS.into_iter().find(is_shown) else { return };
    for line in lines.iter_mut().filter(|line| !is_marked(line, mark)) {
        // A return with more of the value right after it is the message's own fault.
        let is_remark = |after: &str| !after.starts_with(|c: char| c.is_alphanumeric() || c == ',' || c == '.');
        if let Some((before, _)) = line.text.rsplit_once(mark).filter(|(_, after)| is_remark(after)) {
            line.text.truncate(before.len() + mark.len());
        }
    }
}

/// Removes a remark such as `<-- here` from a line that cannot hold one. Returns whether it did.
pub(super) fn strip_arrow(line: &mut Line) -> bool {
    let text = line.text.as_str();
    let is_spaced = |at: &usize| text.get(..*at).is_some_and(|before| before.ends_with(char::is_whitespace));
    let arrows = ARROWS.iter().filter_map(|arrow| text.match_indices(arrow).map(|(at, _)| at).find(is_spaced));
    let Some(before) = arrows.min().and_then(|at| text.get(..at)).map(str::trim_end) else { return false };
    let is_structured = match header::split(before) {
        Some((name, value)) => {
            header::is_common(before)
                && !FREE_TEXT.iter().any(|it| it.eq_ignore_ascii_case(name))
                && !value.is_empty()
                && value.matches('"').count().is_multiple_of(2)
        }
        None => before.contains(sip::VERSION) && !before.starts_with(sip::VERSION),
    };
    if is_structured {
        line.text.truncate(before.len());
    }
    is_structured
}
