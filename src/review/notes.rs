//! Notes: how a valid policy could lose an emergency call, or a call's priority. It may mean to, so none is a warning.

use crate::diagnostics::Problems;
use crate::message::{EMERGENCY_ADDRESSES, write_request};
use crate::ordering::{OrderingEntry, Value};
use crate::policy::{OnFailure, Policy};
use crate::text::decode;
use crate::{Action, Diagnostic, Request};

/// Whatever else a policy allows, RFC 4412 §4.6.2 answers this with 417 unless a mark repairs it.
const NOT_UNDERSTOOD: &[u8] = b"Require: resource-priority\r\nResource-Priority: x-not-in-any-order.0";

/// Notes on a policy file; none if it is invalid.
pub fn notes(text: &[u8]) -> Vec<Diagnostic> {
    let Ok(policy) = Policy::compile(text) else { return Vec::new() };
    let mut notes = Problems::default();
    let mut note =
        |code, span, message: String, help| notes.add(|| Diagnostic::warning(code, span, message).help(help));

    let call = |to: &str, lines: &[u8]| {
        policy.evaluate(&Request {
            hints: Request::ENFORCES_ALL,
            ..Request::new(&write_request("INVITE", Some(to), lines))
        })
    };
    if let Some(calls) = calls_that(|to| call(to, NOT_UNDERSTOOD).action != Action::Forward) {
        let message = format!("{calls} can be refused over its priority header");
        let help = "if such calls pass here, give them a mark with `repair = true`, as the ready policies do";
        note("emergency-refused", &policy.order_span, message, help);
    }
    if policy.options.failure == OnFailure::Reject {
        let message = "if the component fails, an emergency call gets 503 like any other".into();
        note("emergency-refused-on-failure", &policy.order_span, message, "with `on.failure = \"strip\"` it goes on");
    }

    let entries = policy.ordering.entries().iter();
    let given = Vec::from_iter(entries.filter(|entry| policy.gives(entry.value)).map(|entry| &*entry.text));
    // A caller who may claim a value of a mark's namespace keeps it in the place of the mark's.
    let classes = EMERGENCY_ADDRESSES.map(|to| {
        let claims = given.iter().map(|value| format!("Resource-Priority: {value}")).chain([String::new()]);
        let decisions = claims.map(|claim| call(to, claim.as_bytes()));
        let mut classes = Vec::from_iter(decisions.filter(|it| it.action == Action::Forward).map(|it| it.values));
        classes.dedup();
        (to, classes)
    });
    for pool in &policy.pools {
        let is_preempted = |victim: &String| given.iter().any(|value| policy.may_preempt(&pool.name, value, victim));
        let has_victim = |wanted| classes.iter().any(|(to, classes)| *to == wanted && classes.iter().any(is_preempted));
        if let Some(calls) = calls_that(has_victim) {
            let message = format!("{calls} can be preempted in pool `{}`", pool.name);
            let help =
                "if such calls pass here, mark them, and list the mark's whole namespace in the pool's `protect`";
            note("emergency-preempted", &pool.span, message, help);
        }
    }
    for table in &policy.egress {
        let is_left_out = |entry: &&OrderingEntry| {
            policy.gives(entry.value)
                && table.translation_of(entry.value).is_none()
                && table.translations.iter().any(|it| entry.value.covers(it.from))
        };
        if let Some(entry) = policy.ordering.entries().iter().find(is_left_out) {
            let message = format!("egress `{}` translates lower values, but not `{}`", table.name, entry.text);
            note("partial-translation", &table.span, message, "its peers may take such a call for an ordinary one");
        }
        let is_hidden = |value: Value| {
            table.translation_of(value).is_none() && !table.shows(policy.ordering.text(value).as_bytes())
        };
        let loses_mark =
            |to| policy.ordering.find_all(call(to, b"").selected.unwrap_or_default().as_bytes()).any(is_hidden);
        if let Some(calls) = calls_that(loses_mark) {
            let message = format!("{calls} loses its mark on the way to the peers of egress `{}`", table.name);
            note(
                "emergency-unmarked",
                &table.span,
                message,
                "if they take such calls, let them see the mark's namespace",
            );
        }
    }
    notes.finish(decode(text).unwrap_or_default().as_bytes())
}

/// "a call to 911 or 112", or none if `test` holds for no emergency address.
fn calls_that(test: impl Fn(&'static str) -> bool) -> Option<String> {
    let addresses = Vec::from_iter(EMERGENCY_ADDRESSES.into_iter().filter(|to| test(to)));
    (!addresses.is_empty()).then(|| format!("a call to {}", addresses.join(" or ")))
}
