//! A request's tokens, decoded and checked one step at a time, for a person to read.

use serde::Serialize;

use super::checks::COMPARISONS;
use super::{Circumstances, Content, Failure, Fault, MOST_TOKENS, Passport};
use crate::message::Head;
use crate::text::{brief, printable};
use crate::{Policy, Request};

/// One token. Its texts are safe to show.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TokenReport {
    /// Its place among the request's tokens, from 1.
    pub number: u32,
    /// Its header as JSON, if that can be read.
    pub header: Option<String>,
    /// Its claims as JSON, if they can be read.
    pub payload: Option<String>,
    /// The values that it lists, in lower case.
    pub values: Vec<String>,
    /// Whether it has the claim `sph`.
    pub has_sph: bool,
    /// What can be checked without a certificate. A token of the wrong form has no other check.
    pub checks: Vec<Check>,
}

/// One comparison of a token with its request.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Check {
    /// `form`, `method`, `caller`, `callee`, `sph`, `time` or `values`.
    pub name: &'static str,
    /// The reason code, if it has failed. `token-unchecked` says that it could not be made.
    pub code: Option<&'static str>,
    /// What is wrong.
    pub cause: Option<String>,
}

/// Checks all that needs no certificate, by a policy's `[tokens]` if there is one, and by the fact `time`.
pub fn examine(request: &Request, policy: Option<&Policy>) -> Vec<TokenReport> {
    let head = Head::new(request.message);
    let options = policy.map(|policy| policy.options.tokens).unwrap_or_default();
    let report = |token: Passport| {
        let [header, payload] = token.objects().map(|json| json.ok().map(|it| printable(it.to_string().as_bytes())));
        let (content, circumstances) = (token.content(), Circumstances::new(&head, request, options));
        let mut checks = vec![Check::new("form", content.as_ref().err().cloned())];
        if let Ok(content) = &content {
            checks.extend(COMPARISONS.map(|(name, compare)| Check::new(name, compare(&circumstances, content).err())));
            checks.push(Check::new("values", unlisted(&head, content)));
        }
        let values = content.iter().flat_map(|content| &content.values).map(brief).collect();
        let has_sph = content.is_ok_and(|content| content.sph.is_some());
        TokenReport { number: token.number, header, payload, values, has_sph, checks }
    };
    Passport::all_in(&head).take(MOST_TOKENS).map(report).collect()
}

/// Each signer vouches for its own namespaces, so a token need not list every value.
fn unlisted(head: &Head, token: &Content) -> Option<Failure> {
    let cause = || format!("it lists {}, which Resource-Priority does not have", brief(token.values.join(", ")));
    token
        .values
        .iter()
        .all(|value| !head.has_claim(value.as_bytes()))
        .then(|| Failure::new(Fault::WrongValues, cause()))
}

impl Check {
    fn new(name: &'static str, failure: Option<Failure>) -> Self {
        Self { name, code: failure.as_ref().map(|it| it.fault.code()), cause: failure.map(|it| it.cause) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::passport::identity_line;
    use crate::{Fact, Signing};

    #[test]
    fn a_value_that_is_too_long_to_show_is_still_compared_whole() {
        let policy = Policy::compile(b"version = 1\norder = ['ets']").unwrap();
        let head =
            format!("INVITE tel:2 SIP/2.0\r\nf: tel:1\r\nt: tel:2\r\nResource-Priority: {}.0\r\n", "N".repeat(300));
        let (facts, signing) = (&[Fact::time(9)], Signing { url: "https://a/c".into(), ..Signing::default() });
        let signed = policy.claims(&Request { facts, ..Request::new(head.as_bytes()) }, &signing).unwrap();
        let message = format!("{head}{}\r\n\r\n", identity_line(&signed, &[7; 64], &signing.url));
        let checks = examine(&Request { facts, ..Request::new(message.as_bytes()) }, None).remove(0).checks;
        assert_eq!(Vec::from_iter(checks.iter().map(|check| check.code)), [None; 7]);
    }
}
