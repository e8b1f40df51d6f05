//! Keeps what a verifier says of a signer's own token from the caller, who never saw that token (RFC 9410).

use crate::lexical::split_outside_quotes;
use crate::message::{Head, apply_edits};

/// A response without the reasons that are about a token in `own_line`. `request` is the one that the signer
/// received. None if the response has no such reason.
pub fn remove_own_reasons(response: &[u8], own_line: &[u8], request: &[u8]) -> Option<Vec<u8>> {
    let is_own = |reason: &[u8]| match super::unquoted(reason, b"ppi") {
        Some(token) => token
            .rsplit(|byte| *byte == b'.')
            .next()
            .is_some_and(|signature| memchr::memmem::find(own_line, &[b".", signature, b";"].concat()).is_some()),
        // A sole token need not be named. 428 is about one that is missing.
        None => {
            split_outside_quotes(reason, b';').next().is_some_and(|it| it.trim_ascii().eq_ignore_ascii_case(b"STIR"))
                && super::unquoted(reason, b"cause") != Some(b"428")
                && !own_line.is_empty()
                && Head::new(request).values("Identity").next().is_none()
        }
    };
    let (head, mut removed, mut added) = (Head::new(response), Vec::new(), Vec::new());
    for field in head.fields("Reason").into_iter().filter(|field| field.flaw.is_none()) {
        let reasons = split_outside_quotes(head.text(&field.value), b',').map(<[u8]>::trim_ascii);
        let (own, others): (Vec<_>, Vec<_>) = reasons.partition(|reason| is_own(reason));
        if !own.is_empty() {
            removed.push(field.line);
            added.extend(others.iter().map(|reason| format!("Reason: {}", String::from_utf8_lossy(reason))));
        }
    }
    (!removed.is_empty()).then(|| apply_edits(response, &head.edits(removed, &added)))?
}
