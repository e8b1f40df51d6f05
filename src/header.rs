//! The grammar of `Resource-Priority` (§3.1) and `Accept-Resource-Priority` (§3.2).

use nom::bytes::complete::take_while;
use nom::character::complete::char;
use nom::combinator::recognize;
use nom::error::{ErrorKind, ParseError};
use nom::{IResult, Parser};
use smallvec::SmallVec;

use crate::diagnostics::Span;
use crate::lexical::{TOKEN_NODOT, is_token};
use crate::message::{Field, Flaw, Head};
use crate::text::brief;
use crate::{Diagnostic, Header, RValue};

/// Parses the text after a header's colon.
pub fn parse(header: Header, value: &[u8]) -> Result<Vec<RValue>, Diagnostic> {
    let whole = 0..value.len();
    let field = Field { line: whole.clone(), value: whole, flaw: None };
    Reading::new(header, value, &[field]).into_values(header, value)
}

/// Parses all lines of one header in a message, or in header lines with no start line.
/// None: the header is absent.
pub fn parse_message(header: Header, message: &[u8]) -> Result<Option<Vec<RValue>>, Diagnostic> {
    let fields = fields_of(header, &Head::new(message));
    if fields.is_empty() {
        return Ok(None);
    }
    Reading::new(header, message, &fields).into_values(header, message).map(Some)
}

pub(crate) fn fields_of(header: Header, head: &Head) -> crate::message::Fields {
    match header {
        Header::ResourcePriority => head.priority.clone(),
        Header::AcceptResourcePriority => head.fields(header.name()),
    }
}

/// What stands before a value's dot.
pub(crate) fn namespace_of(value: &[u8]) -> &[u8] {
    value.split(|byte| *byte == b'.').next().unwrap_or_default()
}

/// A value as it stands in a message.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Written<'a> {
    pub text: &'a [u8],
    dot: usize,
    start: usize,
}

impl<'a> Written<'a> {
    pub(crate) fn namespace(&self) -> &'a [u8] {
        self.text.get(..self.dot).unwrap_or_default()
    }

    pub(crate) fn span(&self) -> Span {
        self.start..self.start + self.text.len()
    }

    pub(crate) fn to_value(self) -> RValue {
        let lower = |text: &[u8]| String::from_utf8_lossy(text).to_ascii_lowercase();
        let priority = self.text.get(self.dot + 1..).unwrap_or_default();
        RValue { namespace: lower(self.namespace()), priority: lower(priority) }
    }
}

/// What is wrong with a header.
#[derive(Clone, Debug)]
pub(crate) struct Fault {
    kind: FaultKind,
    span: Span,
}

#[derive(Clone, Copy, Debug)]
enum FaultKind {
    Syntax(Expected),
    Hidden,
    Empty,
    Repeated,
    TooMany,
}

#[derive(Clone, Copy, Debug)]
enum Expected {
    Colon,
    Namespace,
    Dot,
    Priority,
    CommaOrEnd,
}

/// All lines of one header: the sound values, and the faults of the others.
#[derive(Debug, Default)]
pub(crate) struct Reading<'a> {
    pub values: SmallVec<[Written<'a>; 4]>,
    pub faults: Vec<Fault>,
}

impl<'a> Reading<'a> {
    /// A line with bad syntax loses all its values, as does a namespace that comes twice.
    #[inline]
    pub(crate) fn new(header: Header, bytes: &'a [u8], fields: &[Field]) -> Self {
        let mut reading = Self::default();
        for field in fields {
            let before = reading.values.len();
            if let Err(fault) = reading.read_line(header, bytes, field) {
                let overflow = matches!(fault.kind, FaultKind::TooMany);
                reading.values.truncate(if overflow { 0 } else { before });
                reading.faults.push(fault);
                if overflow {
                    break;
                }
            }
        }
        if header == Header::ResourcePriority && reading.values.len() > 1 {
            reading.drop_repeated_namespaces();
        }
        reading
    }

    #[inline]
    fn read_line(&mut self, header: Header, bytes: &'a [u8], field: &Field) -> Result<(), Fault> {
        let text = bytes.get(field.value.clone()).unwrap_or_default();
        let stopped = |Stop { left, expected }| Fault {
            kind: FaultKind::Syntax(expected),
            span: field.value.end - left..field.value.end,
        };
        match field.flaw {
            Some(Flaw::NoColon) => Err(stopped(Stop { left: text.len(), expected: Expected::Colon })),
            Some(Flaw::Hidden(at)) => Err(Fault { kind: FaultKind::Hidden, span: at..at + header.name().len() }),
            None => Ok(()),
        }?;
        let mut rest = skip_white_space(text);
        if rest.is_empty() {
            let empty = Fault { kind: FaultKind::Empty, span: field.line.start..field.value.end };
            return if header == Header::ResourcePriority { Err(empty) } else { Ok(()) };
        }
        loop {
            let start = field.value.end - rest.len();
            let (after, (text, dot)) = r_value(rest).map_err(Stop::of).map_err(stopped)?;
            let value = Written { text, dot, start };
            if self.values.len() == most_values(header) {
                return Err(Fault { kind: FaultKind::TooMany, span: value.span() });
            }
            self.values.push(value);
            rest = skip_white_space(after);
            if rest.is_empty() {
                return Ok(());
            }
            let comma = expect(Expected::CommaOrEnd, char(',')).parse_complete(rest);
            rest = skip_white_space(comma.map_err(Stop::of).map_err(stopped)?.0);
        }
    }

    fn drop_repeated_namespaces(&mut self) {
        let same = |a: &Written, b: &Written| a.namespace().eq_ignore_ascii_case(b.namespace());
        let mut repeated = Vec::new();
        for (index, value) in self.values.iter().enumerate().skip(1) {
            if self.values.iter().take(index).any(|earlier| same(earlier, value)) {
                self.faults.push(Fault { kind: FaultKind::Repeated, span: value.span() });
                repeated.push(*value);
            }
        }
        if !repeated.is_empty() {
            self.values.retain(|value| !repeated.iter().any(|other| same(value, other)));
        }
    }

    fn into_values(self, header: Header, bytes: &[u8]) -> Result<Vec<RValue>, Diagnostic> {
        match self.faults.first() {
            Some(fault) => Err(fault.diagnostic(header, bytes).located(bytes)),
            None => Ok(self.values.into_iter().map(Written::to_value).collect()),
        }
    }
}

pub(crate) const fn most_values(header: Header) -> usize {
    match header {
        Header::ResourcePriority => 64,
        Header::AcceptResourcePriority => 1024,
    }
}

/// `r-value = namespace "." r-priority`; gives the text and the offset of its dot.
#[inline]
fn r_value(input: &[u8]) -> IResult<&[u8], (&[u8], usize), Stop> {
    let token_nodot = |expected| {
        move |input| match TOKEN_NODOT.split_run(input) {
            ([], _) => Err(nom::Err::Error(Stop { left: input.len(), expected })),
            (word, rest) => Ok((rest, word)),
        }
    };
    let (rest, (namespace, _, priority)) =
        (token_nodot(Expected::Namespace), expect(Expected::Dot, char('.')), token_nodot(Expected::Priority))
            .parse_complete(input)?;
    let text = input.get(..namespace.len() + 1 + priority.len()).unwrap_or_default();
    Ok((rest, (text, namespace.len())))
}

/// RFC 3261's `SWS`: blanks, and line breaks that a blank follows.
#[inline]
fn skip_white_space(mut input: &[u8]) -> &[u8] {
    while let [b' ' | b'\t', rest @ ..] | [b'\r', b'\n', b' ' | b'\t', rest @ ..] | [b'\n', b' ' | b'\t', rest @ ..] =
        input
    {
        input = rest;
    }
    input
}

#[inline]
pub(crate) fn is_token_nodot(byte: u8) -> bool {
    TOKEN_NODOT.has(byte)
}

/// Where the grammar stopped, counted from the end of its input.
#[derive(Debug)]
struct Stop {
    left: usize,
    expected: Expected,
}

impl Stop {
    fn of(error: nom::Err<Self>) -> Self {
        match error {
            nom::Err::Error(stop) | nom::Err::Failure(stop) => stop,
            nom::Err::Incomplete(_) => Self { left: 0, expected: Expected::Namespace },
        }
    }
}

impl ParseError<&[u8]> for Stop {
    fn from_error_kind(input: &[u8], _: ErrorKind) -> Self {
        Self { left: input.len(), expected: Expected::Namespace }
    }

    fn append(_: &[u8], _: ErrorKind, other: Self) -> Self {
        other
    }
}

#[inline]
fn expect<'a, O>(
    expected: Expected,
    mut parser: impl Parser<&'a [u8], Output = O, Error = Stop>,
) -> impl Parser<&'a [u8], Output = O, Error = Stop> {
    move |input| parser.parse_complete(input).map_err(|e| e.map(|stop| Stop { expected, ..stop }))
}

impl Fault {
    /// The stable code, which is also the reason of the refusal.
    pub(crate) fn code(&self) -> &'static str {
        match self.kind {
            FaultKind::Syntax(_) => "bad-syntax",
            FaultKind::Hidden => "hidden-header",
            FaultKind::Empty => "empty-header",
            FaultKind::Repeated => "repeated-namespace",
            FaultKind::TooMany => "too-many-values",
        }
    }

    pub(crate) fn diagnostic(&self, header: Header, bytes: &[u8]) -> Diagnostic {
        let (name, mut span) = (header.name(), self.span.clone());
        let text = bytes.get(span.clone()).unwrap_or_default();
        let (message, help) = match self.kind {
            FaultKind::Syntax(expected) => {
                let (wanted, help) = expected.describe(text);
                let word: IResult<_, _, Stop> = recognize(take_while(is_token_nodot)).parse(text);
                let character = text.utf8_chunks().next().and_then(|c| c.valid().chars().next());
                let length = word.map_or(0, |(_, word)| word.len());
                let length = length.max(character.map_or(text.len().min(1), char::len_utf8));
                span.end = span.start + length;
                let found = match text.get(..length).unwrap_or_default() {
                    [] => "the end of the header".to_owned(),
                    [b' ' | b'\t'] => "white space".to_owned(),
                    found => format!("`{}`", brief(found)),
                };
                (format!("expected {wanted}, found {found}"), help)
            }
            FaultKind::Hidden => (
                format!("only some parsers would read `{name}` here as a header"),
                "end every line with CRLF, and do not indent the first header",
            ),
            FaultKind::Empty => (format!("`{name}` has no value"), "give a value such as `dsn.flash`, or no header"),
            FaultKind::Repeated => (
                format!("`{}` is a second value of its namespace", brief(text)),
                "keep one value of each namespace, across all lines of the header",
            ),
            FaultKind::TooMany => {
                let message = format!("`{name}` has more than {} values", most_values(header));
                return Diagnostic::error(self.code(), &span, message);
            }
        };
        let basis = match header {
            Header::ResourcePriority => "RFC 4412 §3.1",
            Header::AcceptResourcePriority => "RFC 4412 §3.2",
        };
        Diagnostic::error(self.code(), &span, message).help(help).basis(basis)
    }
}

impl Expected {
    fn describe(self, found: &[u8]) -> (&'static str, &'static str) {
        const FORM: &str = "write a namespace, a dot and a priority, as in `dsn.flash`";
        match (self, found.first()) {
            (Self::Colon, _) => ("`:` after the header's name", "put the colon on the name's line"),
            (Self::Namespace, None | Some(b',')) => ("a namespace", "remove the extra comma"),
            (Self::Namespace, Some(b'"' | b'<')) => ("a namespace", "write the value bare"),
            (Self::Namespace, _) => ("a namespace", FORM),
            (Self::Dot, _) => ("`.` after the namespace", FORM),
            (Self::Priority, _) => ("a priority after the dot", FORM),
            (Self::CommaOrEnd, found) => (
                "`,` or the end of the header",
                match found {
                    Some(b';') => "this header takes no parameters, and commas part its values",
                    Some(b'.') => "a value has exactly one dot",
                    Some(byte) if is_token(*byte) => "put a comma between values",
                    _ => "remove this character",
                },
            ),
        }
    }
}
