//! Callers and destinations, reduced to what patterns compare (RFC 3261 §19.1.4, RFC 3966 §4).

use std::borrow::Cow;
use std::net::Ipv6Addr;

use crate::lexical::{ByteSet, DIGITS, LOWER_CASE, same_letters, split_once, split_outside_quotes};
use crate::text::brief;

/// What stands before a URN that came as the user part of a SIP URI, so that it is another name.
pub(crate) const WRAPPED: &[u8] = b"sip:";

/// A URI or an authenticated name without its scheme, port, parameters and visual separators.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Name<'a> {
    /// Empty in `sip:example.com`. A URN stands here whole, in lower case.
    pub user: Cow<'a, [u8]>,
    /// In lower case. Empty for a `tel:` URI, a URN or a bare name.
    pub host: Cow<'a, [u8]>,
    pub is_urn: bool,
}

impl<'a> Name<'a> {
    /// None for another scheme, or a URI that parsers could read in more than one way.
    #[inline]
    pub(crate) fn from_uri(uri: &'a [u8]) -> Option<Self> {
        match uri.strip_prefix(b"sip:").and_then(Self::already_normal) {
            Some((name, [])) => Some(name),
            Some((name, [b':' | b';' | b'?', rest @ ..])) if !any(rest, |b| b == b'@' || is_stray(b)) => Some(name),
            _ => Self::from_any_uri(uri),
        }
    }

    /// The fast path: a leading `user@host` that has nothing to normalise, and what follows it.
    #[inline]
    fn already_normal(text: &'a [u8]) -> Option<(Self, &'a [u8])> {
        static HOST: ByteSet = DIGITS.with(LOWER_CASE).with(b".-");
        static WORD: ByteSet = HOST.with(b"+");
        // It could be a number, in which a dot or a dash is a visual separator.
        static OTHER_USER: ByteSet = DIGITS.with(LOWER_CASE).with(b"+");
        let in_user = if text.first()?.is_ascii_lowercase() { &WORD } else { &OTHER_USER };
        let (user @ [_, ..], [b'@', rest @ ..]) = in_user.split_run(text) else { return None };
        let (host, rest) = HOST.split_run(rest);
        (*host.last()? != b'.').then_some((Self { user: user.into(), host: host.into(), is_urn: false }, rest))
    }

    fn from_any_uri(uri: &'a [u8]) -> Option<Self> {
        let (scheme, rest) = split_once(uri, b':')?;
        let is = |name: &[u8]| scheme.eq_ignore_ascii_case(name);
        if any(uri, is_stray) {
            None
        } else if is(b"sip") || is(b"sips") {
            let (user, host) = match split_once(rest, b'@') {
                Some((user, host)) if user.is_empty() || any(host, |byte| byte == b'@') => {
                    return None;
                }
                Some((user, host)) => (user_part(user), host),
                // No host is all digits, so `sip:911` can only mean the number.
                None if is_hostless_number(before(rest, b";")) => return Some(Self::bare(before(rest, b";").into())),
                None => (Cow::Borrowed(&[][..]), rest),
            };
            Some(Self { user, host: host_part(host)?, is_urn: false })
        } else if is(b"tel") {
            let number = unescape(before(rest, b";"));
            is_number(&number).then(|| Self::bare(without_separators(number)))
        } else if is(b"urn") {
            let user = lower_case(before(uri, b";?"));
            Some(Self { user, host: Cow::Borrowed(&[]), is_urn: true })
        } else {
            None
        }
    }

    /// The URN in `sip:urn:service:sos@example.net`, whose colons may be escaped and whose host may be
    /// missing. Equipment that can route only SIP URIs sends this.
    #[inline]
    pub(crate) fn from_wrapped_urn(uri: &'a [u8]) -> Option<Self> {
        let after = |start: &[u8]| uri.split_at_checked(start.len()).filter(|it| same_letters(it.0, start));
        let (_, rest) = after(b"sip:").or_else(|| after(b"sips:"))?;
        if !rest.get(..3)?.eq_ignore_ascii_case(b"urn") || any(uri, is_stray) {
            return None;
        }
        let (urn, host) = match split_once(rest, b'@') {
            Some((_, host)) if any(host, |byte| byte == b'@') => return None,
            Some((urn, host)) => (urn, host_part(host)?),
            None => (rest, Cow::Borrowed(&[][..])),
        };
        let urn = str::from_utf8(before(urn, b";?")).ok()?.to_ascii_lowercase().replace("%3a", ":");
        urn.starts_with("urn:").then(|| Self { user: [WRAPPED, urn.as_bytes()].concat().into(), host, is_urn: true })
    }

    /// A name that the host has authenticated. Outside a URI nothing is an escape or a parameter,
    /// so that one account cannot pass for another.
    #[inline]
    pub(crate) fn from_identity(identity: &'a [u8]) -> Option<Self> {
        match Self::already_normal(identity) {
            Some((name, [])) => Some(name),
            _ => Self::from_any_identity(identity),
        }
    }

    fn from_any_identity(identity: &'a [u8]) -> Option<Self> {
        if has_scheme(identity) {
            return Self::from_uri(identity);
        }
        let (user, host) = match split_once(identity, b'@') {
            Some((user, host)) if user.is_empty() || !is_host(host) => return None,
            Some((user, host)) => (user, normal_host(host)?),
            None => (identity, Cow::Borrowed(&[][..])),
        };
        Some(Self { host, ..Self::bare(without_separators(Cow::Borrowed(user))) })
    }

    /// The first SIP and the first `tel:` URI of `P-Asserted-Identity`, as RFC 3325 §9.1 allows no
    /// more. One that cannot be read still takes any place that it could have, or a later one could stand in for it.
    pub(crate) fn from_asserted(values: impl Iterator<Item = &'a [u8]>) -> impl Iterator<Item = Self> {
        let (mut has_sip, mut has_tel) = (false, false);
        values.flat_map(|value| split_outside_quotes(value, b',')).filter_map(move |entry| {
            let uri = uri_of(entry);
            let scheme = uri.and_then(|uri| split_once(uri, b':')).map(|(scheme, _)| lower_case(scheme));
            let is_first = match scheme.as_deref() {
                Some(b"tel") => !std::mem::replace(&mut has_tel, true),
                Some(b"sip" | b"sips") => !std::mem::replace(&mut has_sip, true),
                Some(other @ [_, ..]) if other.iter().all(u8::is_ascii_lowercase) => false,
                _ => {
                    (has_sip, has_tel) = (true, true);
                    false
                }
            };
            uri.filter(|_| is_first).and_then(Self::from_uri)
        })
    }

    fn bare(user: Cow<'a, [u8]>) -> Self {
        Self { user, host: Cow::Borrowed(&[]), is_urn: false }
    }

    pub(crate) fn describe(&self) -> String {
        match (&*self.user, &*self.host) {
            (user, []) => brief(user),
            ([], host) => format!("sip:{}", brief(host)),
            (user, host) => format!("{}@{}", brief(user), brief(host)),
        }
    }
}

/// The URI of a `name-addr` or `addr-spec`, never one in a display name.
pub(crate) fn uri_of(address: &[u8]) -> Option<&[u8]> {
    let mut parts = split_outside_quotes(address, b'<');
    let display = parts.next()?.trim_ascii();
    match parts.next() {
        None => Some(display),
        // A URI before the bracket, or a second bracket, leaves it in doubt.
        Some(_) if parts.next().is_some() || has_scheme(display) => None,
        Some(bracketed) => Some(split_once(bracketed, b'>')?.0),
    }
}

/// The parameters of a `name-addr` or `addr-spec`, both inside its URI and after it, as written.
pub(crate) fn parameters_of(address: &[u8]) -> impl Iterator<Item = &[u8]> {
    let bracketed = uri_of(address).filter(|uri| uri.len() < address.trim_ascii().len()).unwrap_or_default();
    let after_user = split_once(bracketed, b'@').map_or(bracketed, |(_, host)| host);
    let inside = before(after_user, b"?").split(|byte| *byte == b';').skip(1);
    inside.chain(split_outside_quotes(address, b';').skip(1))
}

/// No URI holds these.
fn is_stray(byte: u8) -> bool {
    byte <= b' ' || matches!(byte, b'<' | b'>' | b'"' | 0x7F)
}

pub(crate) fn has_scheme(text: &[u8]) -> bool {
    let starts = |scheme: &&[u8]| text.get(..scheme.len()).is_some_and(|t| t.eq_ignore_ascii_case(scheme));
    matches!(text.get(3..5), Some([b':', _] | [_, b':']))
        && [&b"sip:"[..], b"sips:", b"tel:", b"urn:"].iter().any(starts)
}

/// Only a number has parameters in its user part; elsewhere `;` is an ordinary character.
fn user_part(user_info: &[u8]) -> Cow<'_, [u8]> {
    let user = before(user_info, b":");
    let number = unescape(before(user, b";"));
    if is_number(&number) { without_separators(number) } else { unescape(user) }
}

fn host_part(text: &[u8]) -> Option<Cow<'_, [u8]>> {
    let host = match text {
        [b'[', ..] => text.get(..=memchr::memchr(b']', text)?)?,
        _ => before(text, b":;?"),
    };
    is_host(host).then(|| normal_host(host))?
}

pub(crate) fn is_host(host: &[u8]) -> bool {
    matches!(host, [b'[', .., b']'])
        || (!host.is_empty() && !any(host, |b| !b.is_ascii_alphanumeric() && !matches!(b, b'.' | b'-' | b'_')))
}

pub(crate) fn normal_host(host: &[u8]) -> Option<Cow<'_, [u8]>> {
    match host {
        [b'[', address @ .., b']'] => {
            let address: Ipv6Addr = str::from_utf8(address).ok()?.parse().ok()?;
            Some(Cow::Owned(format!("[{address}]").into_bytes()))
        }
        [b'.'] => None,
        [name @ .., b'.'] | name => Some(lower_case(name)),
    }
}

pub(crate) fn is_number(user: &[u8]) -> bool {
    user.iter().all(|b| b.is_ascii_digit() || matches!(b, b'+' | b'*' | b'#') || is_separator(*b))
        && user.iter().any(u8::is_ascii_digit)
}

pub(crate) fn is_hostless_number(text: &[u8]) -> bool {
    let digits = text.strip_prefix(b"+").unwrap_or(text);
    !digits.is_empty() && digits.iter().all(u8::is_ascii_digit)
}

fn is_separator(byte: u8) -> bool {
    matches!(byte, b'-' | b'.' | b'(' | b')')
}

pub(crate) fn without_separators(mut user: Cow<'_, [u8]>) -> Cow<'_, [u8]> {
    if is_number(&user) && any(&user, is_separator) {
        user.to_mut().retain(|byte| !is_separator(*byte));
    }
    user
}

/// An escape equals its character, unless that is reserved (RFC 3261 §19.1.4).
pub(crate) fn unescape(text: &[u8]) -> Cow<'_, [u8]> {
    if !any(text, |byte| byte == b'%') {
        return Cow::Borrowed(text);
    }
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let (mut plain, mut rest) = (Vec::with_capacity(text.len()), text);
    while let [first, after @ ..] = rest {
        rest = after;
        if let (b'%', [high, low, after @ ..]) = (first, after)
            && let (Some(sixteens), Some(ones)) = (digit(high), digit(low))
        {
            match (sixteens * 16 + ones) as u8 {
                byte if b";/?:@&=+$,%".contains(&byte) => {
                    plain.extend([b'%', high.to_ascii_uppercase(), low.to_ascii_uppercase()]);
                }
                byte => plain.push(byte),
            }
            rest = after;
        } else {
            plain.push(*first);
        }
    }
    Cow::Owned(plain)
}

fn lower_case(text: &[u8]) -> Cow<'_, [u8]> {
    match any(text, |byte| byte.is_ascii_uppercase()) {
        true => Cow::Owned(text.to_ascii_lowercase()),
        false => Cow::Borrowed(text),
    }
}

#[inline]
fn any(text: &[u8], test: impl Fn(u8) -> bool) -> bool {
    text.iter().any(|byte| test(*byte))
}

#[inline]
fn before<'a, const N: usize>(text: &'a [u8], stops: &[u8; N]) -> &'a [u8] {
    text.split(|byte| stops.iter().any(|stop| stop == byte)).next().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(20_000))]
        #[test]
        fn the_fast_path_changes_no_name(text in "[a1+.A;:%-]{0,3}[a1]{0,2}@[a1.A_-]{0,3}([:;?][a@ >]{0,2})?") {
            let uri = format!("sip:{text}");
            prop_assert_eq!(Name::from_uri(uri.as_bytes()), Name::from_any_uri(uri.as_bytes()));
            prop_assert_eq!(Name::from_identity(text.as_bytes()), Name::from_any_identity(text.as_bytes()));
        }
    }
}
