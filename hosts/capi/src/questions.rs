//! The five functions that answer one question each, and change nothing.

use std::ptr;

use rph_core::{Action, Diagnostic, Engine, Header, RValue};
use rph_harness::Instance;

use crate::decisions::{rph_action, rph_request};
use crate::edge::{Failure, NULL, contain, lend, rph_text};
use crate::rph;

/// The answer to a question.
#[repr(C)]
pub struct rph_answer {
    /// RPH_FORWARD: yes, or valid. RPH_REJECT: no, or invalid. RPH_CHALLENGE: ask who calls.
    pub action: rph_action,
    /// The rank that rph_select_highest found, or 0.
    pub rank: u32,
    /// A stable code: `ok`, `absent`, an error's code or an authorization's reason.
    pub code: rph_text,
    /// The result, or what is invalid in words.
    pub text: rph_text,
}

struct Answer(Action, u32, String, String);

/// Parses the text after a header's colon; `text` is its values. `header` is the header's name.
///
/// # Safety
///
/// The texts are valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_parse(handle: Option<&mut rph>, header: rph_text, value: rph_text) -> *const rph_answer {
    // SAFETY: the caller vouches for the pointers.
    let (header, value) = unsafe { (header.bytes(), value.bytes()) };
    ask(handle, |engine| Ok(engine.parse(header_named(header)?, value.ok_or(NULL)?)?.map_or_else(invalid, listed)))
}

/// Parses all lines of one header in a message; `text` is its values.
///
/// # Safety
///
/// The texts are valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_parse_message(
    handle: Option<&mut rph>,
    header: rph_text,
    message: rph_text,
) -> *const rph_answer {
    // SAFETY: the caller vouches for the pointers.
    let (header, message) = unsafe { (header.bytes(), message.bytes()) };
    ask(handle, |engine| {
        let parsed = engine.parse_message(header_named(header)?, message.ok_or(NULL)?)?;
        Ok(parsed.transpose().map_or_else(absent, |values| values.map_or_else(invalid, listed)))
    })
}

/// Checks an ordering such as `ets=wps > dsn`; `text` is all its values in the same notation.
/// Here and below, an absent or empty `order` stands for the policy's.
///
/// # Safety
///
/// The text is valid or absent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_build_ordering(handle: Option<&mut rph>, order: rph_text) -> *const rph_answer {
    // SAFETY: the caller vouches for the pointer.
    let order = unsafe { order.string() };
    ask_in(handle, order.as_deref(), |engine| {
        let values = engine.ordering()?;
        let tier = |tier: &[rph_core::Ranked]| Vec::from_iter(tier.iter().map(|entry| &*entry.value)).join("=");
        Ok(found(Vec::from_iter(values.chunk_by(|a, b| a.rank == b.rank).map(tier)).join(" > ")))
    })
}

/// Finds the highest of some values, written as in the header; `text` is that value.
///
/// # Safety
///
/// The texts are valid; `order` may be absent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_select_highest(
    handle: Option<&mut rph>,
    values: rph_text,
    order: rph_text,
) -> *const rph_answer {
    // SAFETY: the caller vouches for the pointers.
    let (values, order) = unsafe { (values.bytes(), order.string()) };
    ask_in(handle, order.as_deref(), |engine| {
        Ok(match engine.parse(Header::AcceptResourcePriority, values.ok_or(NULL)?)? {
            Ok(values) => (engine.select_highest(&values)?)
                .map_or_else(absent, |highest| Answer(Action::Forward, highest.rank, "ok".into(), highest.value)),
            Err(error) => invalid(error),
        })
    })
}

/// Whether a request's sender may use one value; `text` is their highest of its namespace.
///
/// # Safety
///
/// The request's pointers are valid or NULL, and the text is valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_authorize_check(
    handle: Option<&mut rph>,
    request: Option<&rph_request>,
    value: rph_text,
) -> *const rph_answer {
    ask(handle, |engine| {
        // SAFETY: the caller vouches for the pointer.
        let values = match engine.parse(Header::ResourcePriority, unsafe { value.bytes() }.ok_or(NULL)?)? {
            Ok(values) => values,
            Err(error) => return Ok(invalid(error)),
        };
        let [value] = &*values else { return Err("one value is checked at a time".into()) };
        // SAFETY: as above.
        let answer = unsafe { request.ok_or(NULL)?.with(|request| engine.authorize_check(request, value)) }??;
        Ok(Answer(answer.action, 0, answer.reason, answer.highest_granted.unwrap_or_default()))
    })
}

/// `text` is the value of an Accept-Resource-Priority header that lists an ordering.
///
/// # Safety
///
/// The text is valid or absent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_build_accept_header(handle: Option<&mut rph>, order: rph_text) -> *const rph_answer {
    // SAFETY: the caller vouches for the pointer.
    let order = unsafe { order.string() };
    ask_in(handle, order.as_deref(), |engine| Ok(found(engine.build_accept_header()?)))
}

fn ask(handle: Option<&mut rph>, question: impl FnOnce(&mut Instance) -> Result<Answer, Failure>) -> *const rph_answer {
    let answer = || {
        let rph { enforcer, host, .. } = handle.ok_or(NULL)?;
        let Answer(action, rank, code, text) = question(enforcer.engine(host))?;
        let view =
            rph_answer { action: rph_action::of(action), rank, code: rph_text::of(&code), text: rph_text::of(&text) };
        Ok(lend(view, (code, text)))
    };
    contain(answer).unwrap_or(ptr::null())
}

fn ask_in(
    handle: Option<&mut rph>,
    order: Option<&str>,
    question: impl FnOnce(&mut Instance) -> Result<Answer, Failure>,
) -> *const rph_answer {
    ask(handle, |engine| {
        let Some(order) = order.filter(|order| !order.is_empty()) else { return question(engine) };
        let entries = Vec::from_iter(order.split('>').map(|entry| entry.split('=').map(String::from).collect()));
        if let Some(error) = engine.build_ordering(&entries, &[])?.err().into_iter().flatten().next() {
            return Ok(invalid(error));
        }
        let answer = question(engine);
        engine.reset_ordering()?;
        answer
    })
}

fn header_named(name: Option<&[u8]>) -> Result<Header, Failure> {
    let is_named = |header: &Header| name.is_some_and(|name| name.eq_ignore_ascii_case(header.name().as_bytes()));
    let header = [Header::ResourcePriority, Header::AcceptResourcePriority].into_iter().find(is_named);
    Ok(header.ok_or("the header is Resource-Priority or Accept-Resource-Priority")?)
}

fn found(text: String) -> Answer {
    Answer(Action::Forward, 0, "ok".into(), text)
}

fn listed(values: Vec<RValue>) -> Answer {
    found(Vec::from_iter(values.iter().map(RValue::to_string)).join(", "))
}

fn absent() -> Answer {
    Answer(Action::Reject, 0, "absent".into(), String::new())
}

fn invalid(error: Diagnostic) -> Answer {
    Answer(Action::Reject, 0, error.code, error.message)
}
