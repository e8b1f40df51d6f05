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
    head.claims().iter().all(|value| !token.lists(value)).then(|| Failure::new(Fault::WrongValues, cause()))
}

impl Check {
    fn new(name: &'static str, failure: Option<Failure>) -> Self {
        Self { name, code: failure.as_ref().map(|it| it.fault.code()), cause: failure.map(|it| it.cause) }
    }
}
