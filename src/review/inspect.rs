//! What is wrong with one message's use of Resource-Priority, whatever a policy would decide.

use crate::diagnostics::{Problems, Span};
use crate::header::{Reading, Written, fields_of};
use crate::lexical::{is_token, split_once};
use crate::message::{Field, Head, MAX_HEAD_BYTES, StartLine};
use crate::ordering::{Word, unknown_name};
use crate::registry::Catalog;
use crate::text::brief;
use crate::{Diagnostic, Header, Policy};

/// The methods of the table in §3.3.
const METHODS: [&str; 14] = [
    "INVITE",
    "ACK",
    "CANCEL",
    "BYE",
    "REGISTER",
    "OPTIONS",
    "PRACK",
    "SUBSCRIBE",
    "NOTIFY",
    "UPDATE",
    "MESSAGE",
    "REFER",
    "INFO",
    "PUBLISH",
];

/// Errors and warnings about a message, or header lines alone. A policy adds its local namespaces.
/// For a response, `request_values` are the values of its request, where known.
pub fn inspect(message: &[u8], policy: Option<&Policy>, request_values: Option<&str>) -> Vec<Diagnostic> {
    let head = Head::new(message);
    let catalog = policy.map_or(Catalog::registered(), |policy| &policy.catalog);
    let mut problems = Problems::default();
    for header in [Header::ResourcePriority, Header::AcceptResourcePriority] {
        let fields = fields_of(header, &head);
        let Some(first) = fields.first() else { continue };
        let reading = Reading::new(header, message, &fields);
        for fault in &reading.faults {
            problems.add(|| fault.diagnostic(header, message));
        }
        for written in &reading.values {
            let text = written.to_value().to_string();
            if catalog.value(&text).is_none() {
                problems.add(|| unregistered(&text, written, catalog));
            } else if let (Header::ResourcePriority, Some(asked)) = (header, request_values) {
                above_request(&text, written, asked, catalog).into_iter().for_each(|found| problems.add(|| found));
            }
        }
        misplaced(header, &head, first).into_iter().for_each(|found| problems.add(|| found));
    }
    if head.lists("Proxy-Require", "resource-priority") {
        let tagged = |field: &Field| {
            let at = memchr::memmem::find(&head.text(&field.value).to_ascii_lowercase(), b"resource-priority")?;
            Some(field.value.start + at..field.value.start + at + "resource-priority".len())
        };
        let span = head.fields("Proxy-Require").iter().find_map(tagged).unwrap_or_default();
        let message = "the option tag in `Proxy-Require` fails the call at any proxy that does not support it";
        let warning = Diagnostic::warning("tag-in-proxy-require", &span, message);
        problems.add(|| warning.help("put it in `Require`, or leave it out").basis("RFC 4412 §4.3"));
    }
    if let Some(span) = empty_request_uri(&head) {
        let error = Diagnostic::error("bad-request-uri", &span, "the Request-URI names nobody");
        problems.add(|| error.help("a server answers this with 400, whatever its priority").basis("RFC 3261 §7.1"));
    }
    if head.end() > MAX_HEAD_BYTES {
        problems.add(|| Diagnostic::error("head-too-large", &(0..0), "the head is larger than 64 KiB"));
    }
    problems.finish(message)
}

/// The first line, if it has a method and a version, and between them nothing or only a scheme.
fn empty_request_uri(head: &Head) -> Option<Span> {
    let start = head.bytes.len() - head.bytes.trim_ascii_start().len();
    let line = head.bytes.get(start..)?.split(|byte| *byte == b'\n').next()?.trim_ascii_end();
    let (method, rest) =
        split_once(line.strip_suffix(b" SIP/2.0")?, b' ').or_else(|| Some((line.strip_suffix(b" SIP/2.0")?, b"")))?;
    let is_empty = matches!(split_once(rest.trim_ascii(), b':'), Some((_, b"" | b"@"))) || rest.trim_ascii().is_empty();
    (is_empty && !method.is_empty() && method.iter().copied().all(is_token)).then_some(start..start + line.len())
}

fn unregistered(text: &str, written: &Written, catalog: &Catalog) -> Diagnostic {
    let found = unknown_name(&Word::new(text, written.span()), catalog).basis("RFC 4412 §3.1");
    let name = brief(written.namespace().to_ascii_lowercase());
    if catalog.namespace(&name).is_some() {
        return found;
    }
    // Closed networks use namespaces of their own, so this is no error.
    let warning = Diagnostic::warning(&found.code, &written.span(), format!("`{name}` is not a registered namespace"));
    let local = "only elements that define it locally will understand it".to_owned();
    Diagnostic { help: catalog.help(text).or(Some(local)), basis: found.basis, ..warning }
}

fn above_request(text: &str, written: &Written, asked: &str, catalog: &Catalog) -> Option<Diagnostic> {
    let (namespace, place) = catalog.value(text)?;
    let asked = asked.to_ascii_lowercase();
    let mut known = asked.split(',').filter_map(|value| Some((value.trim(), catalog.value(value.trim())?)));
    let message = match known.find(|(_, (other, _))| other.name == namespace.name) {
        Some((_, (_, asked_place))) if asked_place <= place => return None,
        Some((asked, _)) => format!("the response has `{text}`, above its request's `{asked}`"),
        None => {
            format!("the response has `{text}`, but its request had no `{}` value", namespace.name)
        }
    };
    let error = Diagnostic::error("response-above-request", &written.span(), message);
    Some(error.help("a proxy should not honour it").basis("RFC 4412 §4.7.3"))
}

fn misplaced(header: Header, head: &Head, field: &Field) -> Option<Diagnostic> {
    let message = match (header, head.start_line()) {
        (Header::ResourcePriority, StartLine::Response(_)) => "`Resource-Priority` is a request header".into(),
        (Header::ResourcePriority, StartLine::Request { method, .. }) => METHODS
            .iter()
            .all(|known| known.as_bytes() != method)
            .then(|| format!("`Resource-Priority` is not defined for {}, and may be ignored", brief(method)))?,
        (_, StartLine::Missing | StartLine::Response(200 | 417)) => return None,
        _ => "`Accept-Resource-Priority` belongs only in 200 and 417 responses".to_owned(),
    };
    let name: Span = field.line.start..field.line.start + header.name().len();
    Some(Diagnostic::warning("misplaced-header", &name, message).basis("RFC 4412 §3.3"))
}
