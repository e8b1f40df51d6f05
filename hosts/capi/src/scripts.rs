//! What helps a server to keep its script right, and to tell it about a call.

use std::ptr;

use rph_core::Engine;
use rph_core::message::Head;
use rph_enforcer::Mistake;

use crate::decisions::rph_request;
use crate::edge::{NULL, contain, lend_text, rph_text};
use crate::rph;

/// Mistake: a request leaves with a priority header, and was never judged.
pub const RPH_UNJUDGED: u32 = 0;
/// Mistake: a request leaves with a priority header, although it was refused or challenged.
pub const RPH_REFUSAL_IGNORED: u32 = 1;
/// Mistake: a caller was named after credentials that no function has checked.
pub const RPH_UNCHECKED_CREDENTIALS: u32 = 2;
/// Mistake: a caller is challenged for credentials that the request already has.
pub const RPH_CREDENTIALS_IGNORED: u32 = 3;
/// Mistake: an INVITE with a To tag of no live call passes every pool.
pub const RPH_UNKNOWN_CALL: u32 = 4;
/// Mistake: a call asks for a line before it has been judged.
pub const RPH_ADMITTED_UNJUDGED: u32 = 5;
/// Mistake: a call leaves, although its pool has refused it.
pub const RPH_POOL_IGNORED: u32 = 6;
/// Mistake: a request is given a fact that a script cannot give.
pub const RPH_UNKNOWN_FACT: u32 = 7;

/// Counts one of the mistakes above, which the server's script has made with `message`. The first of
/// each kind is logged, with its fix.
///
/// # Safety
///
/// The text is valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_report_mistake(handle: Option<&rph>, mistake: u32, message: rph_text) {
    // SAFETY: the caller vouches for the pointer.
    let message = unsafe { message.bytes() }.unwrap_or_default();
    contain(|| {
        let rph { enforcer, host, .. } = handle.ok_or(NULL)?;
        let mistake = match mistake {
            RPH_UNJUDGED => Mistake::Unjudged,
            RPH_REFUSAL_IGNORED => Mistake::RefusalIgnored,
            RPH_UNCHECKED_CREDENTIALS => Mistake::UncheckedCredentials,
            RPH_CREDENTIALS_IGNORED => Mistake::CredentialsIgnored,
            RPH_UNKNOWN_CALL => Mistake::UnknownCall,
            RPH_ADMITTED_UNJUDGED => Mistake::AdmittedUnjudged,
            RPH_POOL_IGNORED => Mistake::PoolIgnored,
            RPH_UNKNOWN_FACT => Mistake::UnknownFact,
            _ => return Err("there is no such mistake".into()),
        };
        enforcer.report_mistake(host, mistake, message);
        Ok(())
    });
}

/// Whether rph_enforce would ask for credentials, or would but for a dry run. It counts and logs nothing.
///
/// # Safety
///
/// The request's pointers are valid or NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_would_challenge(handle: Option<&mut rph>, request: Option<&rph_request>) -> bool {
    let ask = || {
        let (rph { enforcer, host, .. }, request) = handle.zip(request).ok_or(NULL)?;
        // SAFETY: the caller vouches for the pointers.
        let decision = unsafe { request.with(|request| enforcer.engine(host).evaluate(request)) }??;
        Ok(decision.action == rph_core::Action::Challenge)
    };
    contain(ask).unwrap_or(false)
}

/// Whether the policy has a pool of this name or, if `pool` is absent, any.
///
/// # Safety
///
/// The text is valid or absent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_has_pool(handle: Option<&mut rph>, pool: rph_text) -> bool {
    // SAFETY: the caller vouches for the pointer.
    let name = unsafe { pool.bytes() };
    let ask = || {
        let rph { enforcer, host, .. } = handle.ok_or(NULL)?;
        Ok(enforcer.engine(host).pools()?.iter().any(|pool| name.is_none_or(|name| name == pool.name.as_bytes())))
    };
    contain(ask).unwrap_or(false)
}

/// One attribute of a call with the `values` of its decision, or `tos`; its `data` is NULL if it has none.
///
/// # Safety
///
/// The texts are valid or absent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_attribute(handle: Option<&mut rph>, values: rph_text, name: rph_text) -> *const rph_text {
    // SAFETY: the caller vouches for the pointers.
    let [values, name] = [values, name].map(|text| unsafe { text.string() }.unwrap_or_default());
    let look_up = || {
        let rph { enforcer, host, .. } = handle.ok_or(NULL)?;
        let attributes = enforcer.engine(host).attributes(&values).inspect_err(|fault| enforcer.report(host, fault))?;
        Ok(lend_text(attributes.into_iter().find(|it| it.name.eq_ignore_ascii_case(&name)).map(|it| it.value)))
    };
    contain(look_up).unwrap_or(ptr::null())
}

/// The well-formed values that a request claims, written as a decision's `values` are, and at most 255 bytes.
///
/// # Safety
///
/// The text is valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_claimed(message: rph_text) -> *const rph_text {
    const LONGEST: usize = 255;
    // SAFETY: the caller vouches for the pointer.
    let message = unsafe { message.bytes() }.unwrap_or_default();
    let list = || {
        let mut claims = Head::new(message).claims();
        claims.retain(|claim| rph_core::parse(rph_core::Header::ResourcePriority, claim.as_bytes()).is_ok());
        let mut length = 0;
        claims.retain(|claim| {
            length += claim.len() + 2;
            length <= LONGEST + 2
        });
        Ok(lend_text(Some(claims.join(", "))))
    };
    contain(list).unwrap_or(ptr::null())
}
