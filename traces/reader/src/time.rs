//! Reads the time stamps of logs.

use std::time::Duration;

/// How far into a line a time stamp is looked for.
const REACH: usize = 80;

/// Reads a time that a person has typed, such as `2026-01-02T10:00:00Z` or `1767348000`, as the time since 1970. One
/// with no zone is taken as UTC.
pub fn read_time(text: &str) -> Option<Duration> {
    at_start(text.trim()).or_else(|| epoch(text.trim()))
}

/// Finds a date and time such as `2026-01-02 10:00:00.5`. One with no zone is taken as UTC.
pub fn find(line: &str) -> Option<Duration> {
    (0..line.len().min(REACH)).find_map(|at| at_start(line.get(at..)?))
}

pub fn at_start(text: &str) -> Option<Duration> {
    let (year, rest) = field(text, 4, &['-', '/'])?;
    let (month, rest) = field(rest, 2, &['-', '/'])?;
    let (day, rest) = field(rest, 2, &[' ', 'T', '\t'])?;
    let (hour, rest) = field(rest, 2, &[':'])?;
    let (minute, rest) = field(rest, 2, &[':'])?;
    let (second, rest) = number(rest, 2)?;
    if year < 1970 || !(1..=12).contains(&month) || !(1..=31).contains(&day) || hour > 23 || minute > 59 {
        return None;
    }
    // Linphone puts a colon before its milliseconds, and Java a comma.
    let (nanos, rest) = rest.strip_prefix(['.', ',', ':']).map_or((0, rest), fraction);
    let seconds = days_since_epoch(year, month, day) * 86_400 + hour * 3600 + minute * 60 + second;
    Some(Duration::new(u64::try_from(seconds - zone_offset(rest).unwrap_or(0)).ok()?, nanos))
}

/// Reads seconds since the Unix epoch, such as `1767348000.5`.
pub fn epoch(text: &str) -> Option<Duration> {
    let (seconds, rest) = text.split_once('.').unwrap_or((text, ""));
    Some(Duration::new(seconds.parse::<u32>().ok()?.into(), fraction(rest).0))
}

fn number(text: &str, width: usize) -> Option<(i64, &str)> {
    let (digits, rest) = text.split_at_checked(width)?;
    digits.bytes().all(|byte| byte.is_ascii_digit()).then(|| Some((digits.parse().ok()?, rest)))?
}

fn field<'a>(text: &'a str, width: usize, separators: &[char]) -> Option<(i64, &'a str)> {
    let (value, rest) = number(text, width)?;
    Some((value, rest.strip_prefix(separators)?))
}

fn fraction(text: &str) -> (u32, &str) {
    let digits = text.bytes().take_while(u8::is_ascii_digit).chain([b'0'; 9]).take(9);
    let nanos = digits.fold(0, |nanos, digit| nanos * 10 + u32::from(digit - b'0'));
    (nanos, text.trim_start_matches(|c: char| c.is_ascii_digit()))
}

fn zone_offset(text: &str) -> Option<i64> {
    let (hours, rest) = number(text.strip_prefix(['+', '-'])?, 2)?;
    let (minutes, _) = number(rest.trim_start_matches(':'), 2)?;
    Some((hours * 3600 + minutes * 60) * if text.starts_with('-') { -1 } else { 1 })
}

/// Counts years from March, so that the leap day comes last.
fn days_since_epoch(year: i64, month: i64, day: i64) -> i64 {
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day - 719_469
}
