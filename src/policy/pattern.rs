//! What a condition lists: patterns for names, and networks.

use std::borrow::Cow;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use crate::lexical::is_token;
use crate::name::{
    Name, WRAPPED, has_scheme, is_host, is_hostless_number, is_number, normal_host, unescape, without_separators,
};
use crate::text::{brief, printable};

/// How a pattern's text meets a name's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum PatternKind {
    Exact,
    Prefix,
    /// The URN itself, or a sub-service of it.
    Urn,
}

/// A set of names. An empty host stands for any, or none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Pattern<T> {
    pub kind: PatternKind,
    pub user: T,
    pub host: T,
}

pub(crate) type OwnedPattern = Pattern<Box<[u8]>>;

/// Why an entry is no pattern or network, and the likely fix.
pub(super) type Mistake = (&'static str, Option<String>);

impl OwnedPattern {
    pub(super) fn parse(text: &str) -> Result<Self, Mistake> {
        const FORMS: &str = "use `ops@example.mil`, `*@example.mil`, `911`, `710*` or `urn:service:sos`";
        let mistake = |cause| (cause, Some(FORMS.to_owned()));
        if text.is_empty() || text.contains(|c: char| c.is_whitespace() || c.is_control() || "<>\"".contains(c)) {
            return Err(mistake("it is empty, or holds white space, a quote or an angle bracket"));
        }
        // The soft hyphen, typographic dashes and quotes, invisible marks and full-width digits.
        if text.contains(|c| matches!(c, '\u{AD}' | '\u{2000}'..='\u{2BFF}' | '\u{FE00}'..)) {
            return Err(("it holds a typographic or invisible character", Some("type it again".into())));
        }
        if text.contains([';', '?', ',']) {
            return Err(mistake("a pattern is one name, with no parameters"));
        }
        let scheme = text.split_once(':').filter(|_| has_scheme(text.as_bytes()));
        let bare = scheme.map_or(text, |(_, rest)| rest);
        let is = |name| scheme.is_some_and(|(scheme, _)| scheme.eq_ignore_ascii_case(name));
        if is("urn") {
            if !bare.bytes().all(|b| b.is_ascii_alphanumeric() || b":._-".contains(&b))
                || !bare.contains(':')
                || bare.ends_with([':', '.'])
            {
                return Err(mistake("a URN is written in full, and includes its sub-services"));
            }
            return Ok(Self::new(PatternKind::Urn, text.to_ascii_lowercase().as_bytes(), b""));
        }
        if scheme.is_some() && bare.to_ascii_lowercase().starts_with("urn:") {
            return Err(("a URN inside a SIP URI names no caller", Some("list it under `to` or `to-header`".into())));
        }
        let (user, host) = match bare.split_once('@') {
            Some(("", _)) => return Err(mistake("nothing stands before the `@`")),
            Some((user, host)) => (user, Some(host).filter(|host| *host != "*")),
            None if (is("sip") || is("sips")) && !is_hostless_number(bare.as_bytes()) => ("", Some(bare)),
            None => (bare, None),
        };
        let host = match host.map(str::as_bytes) {
            Some(host) => normal_host(host).filter(|_| is_host(host)),
            None => Some(Cow::Borrowed(&[][..])),
        };
        let host = host.ok_or_else(|| mistake("a host is written in full, with no `*` and no port"))?;
        let (kind, user) =
            user.strip_suffix('*').map_or((PatternKind::Exact, user), |start| (PatternKind::Prefix, start));
        check_meaning(text, kind, user)?;
        let user = unescape(user.as_bytes());
        if user.contains(&b':') {
            return Err(mistake("its scheme is not `sip:`, `sips:`, `tel:` or `urn:`"));
        }
        // A star code such as `*272` is a number.
        if user.contains(&b'*') && !is_number(&user) {
            return Err(mistake("`*` may only end the part before the `@`"));
        }
        Ok(Self::new(kind, &without_separators(user), &host))
    }

    /// A destination can also be a URN that stands where a SIP URI has its user: `sip:urn:service:sos`.
    pub(super) fn parse_destination(text: &str) -> Result<Self, Mistake> {
        let wrapped = text.split_once(':').filter(|(scheme, rest)| {
            ["sip", "sips"].contains(&&*scheme.to_ascii_lowercase()) && rest.to_ascii_lowercase().starts_with("urn:")
        });
        let Some((_, rest)) = wrapped else { return Self::parse(text) };
        let (urn, host) = rest.split_once('@').unwrap_or((rest, "*"));
        let (urn, at_host) = (Self::parse(urn)?, Self::parse(&format!("*@{host}"))?);
        Ok(Self::new(PatternKind::Urn, &[WRAPPED, &urn.user].concat(), &at_host.host))
    }

    /// A parameter's name, alone or with its value.
    pub(super) fn parse_parameter(text: &str) -> Result<Self, Mistake> {
        match text.splitn(2, '=').all(|word| Self::parse_token(word).is_ok()) {
            true => Ok(Self::new(PatternKind::Exact, text.to_ascii_lowercase().as_bytes(), b"")),
            false => Err(("it is not one parameter", Some("use `sos` or `reg-type=sos`, with no `;`".into()))),
        }
    }

    /// A method or a `Priority` value, which any letter case meets.
    pub(super) fn parse_token(text: &str) -> Result<Self, Mistake> {
        match !text.is_empty() && text.bytes().all(|byte| is_token(byte) && byte != b'*') {
            true => Ok(Self::new(PatternKind::Exact, text.to_ascii_lowercase().as_bytes(), b"")),
            false => Err(("it is not a single word", None)),
        }
    }

    /// A group or a peer, as a script names it. Letter case matters, as it does in a user's name.
    pub(super) fn parse_label(text: &str) -> Result<Self, Mistake> {
        match !text.is_empty() && !text.contains([',', '*', '<', '>']) && printable(text.as_bytes()) == text {
            true => Ok(Self::new(PatternKind::Exact, text.as_bytes(), b"")),
            false => {
                Err(("it is not one name", Some("write each name in full, with no comma, `*`, `<` or `>`".into())))
            }
        }
    }

    fn new(kind: PatternKind, user: &[u8], host: &[u8]) -> Self {
        Self { kind, user: user.into(), host: host.into() }
    }

    pub(crate) fn borrowed(&self) -> Pattern<&[u8]> {
        Pattern { kind: self.kind, user: &self.user, host: &self.host }
    }
}

/// Refuses a pattern that could be used, but would not meet the names that its author has in mind.
fn check_meaning(text: &str, kind: PatternKind, user: &str) -> Result<(), Mistake> {
    const TOP_DOMAINS: [&str; 11] =
        ["com", "edu", "example", "gov", "int", "internal", "lan", "local", "mil", "net", "org"];
    let mistake = |cause, help| Err((cause, Some(help)));
    let is_any = kind == PatternKind::Prefix && user == ".";
    // `$` is legal in a user part, and an escape for it is another name.
    let ends_number = user.strip_suffix('$').is_some_and(|start| is_number(start.as_bytes()));
    if user.bytes().any(|byte| b"^|[]{}\\".contains(&byte)) || is_any || ends_number {
        let help = "list each name, and end a prefix with `*`; to mean the character itself, escape it: `%5C`";
        return mistake("a pattern is not a regular expression", help.into());
    }
    if !user.is_ascii() && user.bytes().any(|b| b.is_ascii_digit()) && !user.bytes().any(|b| b.is_ascii_alphabetic()) {
        return mistake("this number holds a character that is not ASCII", "type it again".into());
    }
    // `12-*` would also meet `120-bob`, and `40-7*` would miss `40-7-carol`.
    let is_global_or_tel = user.starts_with('+') || (has_scheme(text.as_bytes()) && text.starts_with(['t', 'T']));
    let digits = without_separators(unescape(user.as_bytes()));
    if kind == PatternKind::Prefix && !is_global_or_tel && digits != unescape(user.as_bytes()) {
        let help = format!("list the names, or write `{}*` for all that start with these digits", brief(digits));
        return mistake("numbers are compared without their separators", help);
    }
    if kind != PatternKind::Exact || text != user {
        return Ok(());
    }
    if user.parse::<Ipv4Addr>().is_ok() {
        let help = format!("use `sources` for a sender's address, or `*@{user}` for the users at it");
        return mistake("it would be read as a number, not as an address", help);
    }
    let top = user.trim_end_matches('.').rsplit_once('.').map_or("", |(_, top)| top).to_ascii_lowercase();
    if TOP_DOMAINS.contains(&&*top) || (top.len() == 2 && top.bytes().all(|byte| byte.is_ascii_lowercase())) {
        let name = brief(user);
        let help = format!("write `*@{name}` for its users, `sip:{name}` for itself, or `{name}@*` for such a user");
        return mistake("it would be read as a user's name, not as a host", help);
    }
    Ok(())
}

impl<'a> Pattern<&'a [u8]> {
    /// The narrowest pattern that meets a name.
    pub(crate) fn of(name: &'a Name) -> Self {
        let kind = if name.is_urn { PatternKind::Urn } else { PatternKind::Exact };
        Self { kind, user: &name.user, host: &name.host }
    }

    /// Whether some name meets both.
    pub(crate) fn overlaps(self, other: Self) -> bool {
        let meets = |a: Self, b: Self| match a.kind {
            PatternKind::Prefix if b.kind == PatternKind::Urn => a.user.is_empty() && a.host.is_empty(),
            PatternKind::Prefix => b.user.starts_with(a.user),
            PatternKind::Urn => b.user.strip_prefix(a.user).is_some_and(|rest| matches!(rest, [] | [b'.', ..])),
            PatternKind::Exact => a.user == b.user,
        };
        // A URI that wraps a URN also has an ordinary user part.
        let wraps =
            |a: Self, b: Self| a.kind == PatternKind::Urn && a.user.starts_with(WRAPPED) && b.kind != PatternKind::Urn;
        (self.host == other.host || self.host.is_empty() || other.host.is_empty())
            && (meets(self, other) || meets(other, self) || wraps(self, other) || wraps(other, self))
    }
}

impl fmt::Display for Pattern<&[u8]> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let star = if self.kind == PatternKind::Prefix { "*" } else { "" };
        match (self.user, star, self.host) {
            (user, _, []) => write!(f, "{}{star}", brief(user)),
            ([], "", host) => write!(f, "sip:{}", brief(host)),
            (user, _, host) => write!(f, "{}{star}@{}", brief(user), brief(host)),
        }
    }
}

/// An IP network. IPv4 stands in the high bits, so that both families shorten the same way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Network {
    pub is_v4: bool,
    bits: u128,
    pub length: u8,
}

impl Network {
    pub(super) fn parse(text: &str) -> Result<Self, Mistake> {
        let bare = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
        let help = || Some("use `192.0.2.7`, `192.0.2.0/24` or `2001:db8::/32`; names are not looked up".into());
        let net = bare.parse::<IpAddr>().map(IpNet::from).or_else(|_| bare.parse::<IpNet>());
        let net = net.map_err(|_| ("it is not an IP address or network", help()))?;
        let leading_zero = |octet: &str| octet.len() > 1 && octet.starts_with('0');
        if net.addr().is_ipv4() && bare.split(['.', '/']).any(leading_zero) {
            return Err(("a leading zero is octal to some tools and decimal to others", help()));
        }
        if net.trunc() != net {
            let help = format!("did you mean `{}`, or the one address `{}`?", net.trunc(), net.addr());
            return Err(("its address has bits beyond its length", Some(help)));
        }
        let address = Self::of(net.addr());
        Ok(address.shortened(address.length - (net.max_prefix_len() - net.prefix_len()).min(address.length)))
    }

    /// One address. An IPv4-mapped one is its IPv4 address, as dual-stack sockets report it.
    #[inline]
    pub(crate) fn of(address: IpAddr) -> Self {
        match address.to_canonical() {
            IpAddr::V4(v4) => Self { is_v4: true, bits: u128::from(v4.to_bits()) << 96, length: 32 },
            IpAddr::V6(v6) => Self { is_v4: false, bits: v6.to_bits(), length: 128 },
        }
    }

    #[inline]
    pub(crate) fn shortened(self, length: u8) -> Self {
        let mask = !u128::MAX.checked_shr(length.into()).unwrap_or(0);
        Self { bits: self.bits & mask, length, ..self }
    }

    pub(crate) fn overlaps(self, other: Self) -> bool {
        let length = self.length.min(other.length);
        self.shortened(length) == other.shortened(length)
    }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_v4 {
            true => Ipv4Addr::from_bits((self.bits >> 96) as u32).fmt(f)?,
            false => Ipv6Addr::from_bits(self.bits).fmt(f)?,
        }
        match (self.is_v4, self.length) {
            (true, 32) | (_, 128) => Ok(()),
            (_, length) => write!(f, "/{length}"),
        }
    }
}
