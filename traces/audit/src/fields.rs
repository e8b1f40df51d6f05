//! The few headers by which a message is placed in its dialog and its call, read in one pass.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use rph_core::message::parameter;

/// More than a request passes in any real network.
const MOST_VIAS: usize = 16;

#[derive(Default)]
pub(crate) struct Fields<'a> {
    pub call_id: &'a [u8],
    pub cseq: u32,
    /// That of the CSeq, so a response has it too.
    pub method: &'a [u8],
    pub from: &'a [u8],
    pub to: &'a [u8],
    /// The top one first.
    pub vias: Vec<&'a [u8]>,
    pub session_id: &'a [u8],
    pub charging_vector: &'a [u8],
    pub reasons: Vec<&'a [u8]>,
    pub has_priority: bool,
}

impl<'a> Fields<'a> {
    pub(crate) fn of(message: &'a [u8]) -> Self {
        let mut fields = Self::default();
        for line in lines(message.trim_ascii_start()).skip(1) {
            let Some((name, [_, value @ ..])) = memchr::memchr(b':', line).and_then(|at| line.split_at_checked(at))
            else {
                continue;
            };
            fields.take(name.trim_ascii_end(), value.trim_ascii());
        }
        fields
    }

    fn take(&mut self, name: &[u8], value: &'a [u8]) {
        let is = |full: &str| name.eq_ignore_ascii_case(full.as_bytes());
        let first = |known: &mut &'a [u8]| *known = if known.is_empty() { value } else { known };
        match (name.first().map(u8::to_ascii_lowercase), name.len()) {
            (Some(b'v'), 1 | 3) if is("v") || is("Via") => {
                self.vias.extend(items(value).take(MOST_VIAS - self.vias.len()));
            }
            (Some(b'f'), 1 | 4) if is("f") || is("From") => first(&mut self.from),
            (Some(b't'), 1 | 2) if is("t") || is("To") => first(&mut self.to),
            (Some(b'i' | b'c'), 1 | 7) if is("i") || is("Call-ID") => first(&mut self.call_id),
            (Some(b'c'), 4) if is("CSeq") && self.method.is_empty() => {
                let mut words = value.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
                self.cseq = words.next().and_then(|number| str::from_utf8(number).ok()?.parse().ok()).unwrap_or(0);
                self.method = words.next().unwrap_or_default();
            }
            (Some(b's'), 10) if is("Session-ID") => first(&mut self.session_id),
            (Some(b'p'), 17) if is("P-Charging-Vector") => first(&mut self.charging_vector),
            (Some(b'r'), 6) if is("Reason") && self.reasons.len() < 8 => self.reasons.push(value),
            (Some(b'r'), 17) => self.has_priority |= is("Resource-Priority"),
            _ => {}
        }
    }

    pub(crate) fn caller_tag(&self) -> &'a [u8] {
        parameter(self.from, b"tag").unwrap_or_default()
    }

    pub(crate) fn to_tag(&self) -> &'a [u8] {
        parameter(self.to, b"tag").unwrap_or_default()
    }

    /// What each Via stands for. RFC 2543's phones send no branch, so then the whole of it counts.
    pub(crate) fn branches(&self) -> impl Iterator<Item = u64> {
        let sent_by = |via: &'a [u8]| via.split(|byte| *byte == b';').next().unwrap_or_default().trim_ascii();
        self.vias.iter().map(move |via| hash(parameter(via, b"branch").unwrap_or_else(|| sent_by(via))))
    }

    /// What a request shares with its responses.
    pub(crate) fn transaction(&self) -> Option<u64> {
        self.transaction_of(self.branches().next())
    }

    /// That of the request which a proxy has passed on as this one.
    pub(crate) fn earlier_transaction(&self) -> Option<u64> {
        self.transaction_of(Some(self.branches().nth(1)?))
    }

    fn transaction_of(&self, branch: Option<u64>) -> Option<u64> {
        let is_known = !self.call_id.is_empty() && !self.method.is_empty();
        is_known.then(|| hash((self.call_id, self.cseq, self.method, branch)))
    }
}

/// The parts of a header's value between the commas that are not in quotes.
pub(crate) fn items(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut is_quoted = false;
    value.split(move |byte| {
        is_quoted ^= *byte == b'"';
        *byte == b',' && !is_quoted
    })
}

/// Stands for the user or the number in a `From` or a `To`, at whatever host.
pub(crate) fn user_of(header: &[u8]) -> u64 {
    let uri = header.rsplit(|byte| *byte == b'<').next().unwrap_or_default();
    hash(uri.split(|byte| b":@;>".contains(byte)).nth(1))
}

/// It stands in the place of an identifier, so a weaker hash would now and then make one call of two.
pub(crate) fn hash(value: impl std::hash::Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

/// The lines of a head, each with its continuation lines.
fn lines(mut rest: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        if matches!(rest, [] | [b'\r', b'\n', ..] | [b'\n', ..]) {
            return None;
        }
        let end = memchr::memchr_iter(b'\n', rest).find(|at| !matches!(rest.get(at + 1), Some(b' ' | b'\t')));
        let (line, after) = rest.split_at_checked(end.map_or(rest.len(), |at| at + 1))?;
        rest = after;
        Some(line)
    })
}
