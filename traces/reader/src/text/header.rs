//! Recognises header lines.

use crate::sip;

const COMMON_NAMES: [&str; 32] = [
    "accept",
    "accept-resource-priority",
    "allow",
    "authorization",
    "call-id",
    "call-info",
    "contact",
    "content-length",
    "content-type",
    "cseq",
    "date",
    "event",
    "expires",
    "from",
    "geolocation",
    "identity",
    "max-forwards",
    "p-asserted-identity",
    "priority",
    "privacy",
    "proxy-require",
    "reason",
    "record-route",
    "require",
    "resource-priority",
    "route",
    "server",
    "subject",
    "supported",
    "to",
    "user-agent",
    "via",
];

/// The name and value of a header line. Insisting on a first letter keeps time stamps out.
pub fn split(line: &str) -> Option<(&str, &str)> {
    let length = line.bytes().take_while(|&byte| sip::is_token(byte)).count();
    let (name, rest) = line.split_at_checked(length)?;
    let value = rest.trim_start_matches([' ', '\t']).strip_prefix(':')?;
    name.starts_with(|c: char| c.is_ascii_alphabetic()).then_some((name, value))
}

pub fn name(line: &str) -> Option<&str> {
    split(line).map(|(name, _)| name)
}

pub fn is_common(line: &str) -> bool {
    name(line).is_some_and(|name| COMMON_NAMES.iter().any(|it| it.eq_ignore_ascii_case(name)))
}

/// Stricter than [`name`]: the middle of a line, such as `sip:bob@example.com`, does not pass.
pub fn is_convincing(line: &str) -> bool {
    split(line).is_some_and(|(name, value)| {
        !name.contains('.') && (value.is_empty() || value.starts_with(' ') || is_common(line))
    })
}

pub fn is_folded(line: &str) -> bool {
    line.starts_with([' ', '\t'])
}

/// Whether the line starts with one of the two names of RFC 4412, with or without a colon.
pub fn is_priority(line: &str) -> bool {
    let bytes = line.as_bytes();
    let bytes = sip::strip_prefix_ignoring_case(bytes, b"accept-").unwrap_or(bytes);
    sip::strip_prefix_ignoring_case(bytes, b"resource-priority").is_some()
}

/// Where one of those names starts in the text.
pub fn find_priority(text: &str) -> Option<usize> {
    let mut hyphens = text.match_indices('-').map(|(at, _)| at);
    hyphens.find_map(|hyphen| {
        let starts = ["accept".len(), "resource".len()].map(|length| hyphen.checked_sub(length));
        starts.into_iter().flatten().find(|&at| text.get(at..).is_some_and(is_priority))
    })
}

/// The trimmed value of a Content-Type header, in lower case.
pub fn content_type(line: &str) -> Option<String> {
    let (name, value) = split(line)?;
    let matches = name.eq_ignore_ascii_case("content-type") || name.eq_ignore_ascii_case("c");
    matches.then(|| value.trim().to_ascii_lowercase())
}

/// The value of a Content-Length header.
pub fn content_length(line: &str) -> Option<usize> {
    let (name, value) = split(line)?;
    let matches = name.eq_ignore_ascii_case("content-length") || name.eq_ignore_ascii_case("l");
    matches.then(|| value.trim().split(|c: char| !c.is_ascii_digit()).next()?.parse().ok())?
}
