//! Signed priority (RFC 8443).

use std::ptr;

use rph_core::message::add_headers;
use rph_core::passport::remove_own_reasons;
use rph_enforcer::CertificateFetcher;

use crate::decisions::{DecisionOwner, rph_decision, rph_request};
use crate::edge::{NULL, contain, lend_text, owner_of, rph_text};
use crate::rph;

/// Notes one setting for rph_use_signatures: `trust`, `crl`, `certificates`, `certificate_hosts`,
/// `certificate_tls_roots`, `certificate_wait`, `signing_key` or `signing_url`. An empty value leaves it unset.
/// False: see rph_last_error.
///
/// # Safety
///
/// Both texts are valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_signature_setting(handle: Option<&mut rph>, name: rph_text, value: rph_text) -> bool {
    // SAFETY: the caller vouches for the pointers.
    let (name, value) = unsafe { (name.string().unwrap_or_default(), value.string().unwrap_or_default()) };
    contain(|| Ok(handle.ok_or(NULL)?.signature_settings.set(&name, &value)?)).is_some()
}

/// Reads the files that the settings name, as each rph_reload will. From then on rph_enforce checks tokens. Without
/// `trust`, a policy with `signed-by` is refused. Call it before any fork or sibling: it connects to nothing.
/// False: see rph_last_error.
#[unsafe(no_mangle)]
pub extern "C" fn rph_use_signatures(handle: Option<&mut rph>) -> bool {
    let start = || {
        let rph { enforcer, host, signature_settings, .. } = handle.ok_or(NULL)?;
        Ok(enforcer.use_signatures(host, std::mem::take(signature_settings))?)
    };
    contain(start).is_some()
}

/// Call it for each INVITE and CANCEL as it arrives. True: it must wait for a certificate, so drop it. rph_fetch
/// later gives `prefix` and `bytes` back as one text, from which the host receives it again, without asking here.
///
/// # Safety
///
/// The request's pointers and both texts are valid or NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_hold(
    handle: Option<&mut rph>,
    request: Option<&rph_request>,
    prefix: rph_text,
    bytes: rph_text,
) -> bool {
    let hold = || {
        let (rph { enforcer, host, .. }, request) = handle.zip(request).ok_or(NULL)?;
        // SAFETY: the caller vouches for the pointers.
        unsafe {
            let parcel = [prefix, bytes].map(|text| text.bytes().unwrap_or_default());
            request.with(|request| enforcer.hold(host, request, &parcel))
        }
    };
    contain(hold).unwrap_or(false)
}

/// Fetches certificates. Call it in a loop, in one process or thread that is no SIP worker. It gives what rph_hold
/// has kept of a request that must now go on; or it sleeps, for a quarter of a second at most, and gives `data`
/// NULL. It starts threads. NULL: see rph_last_error.
#[unsafe(no_mangle)]
pub extern "C" fn rph_fetch(handle: Option<&mut rph>) -> *const rph_text {
    let fetch = || {
        let rph { enforcer, host, fetcher, .. } = handle.ok_or(NULL)?;
        let running = match fetcher {
            Some(running) => running,
            None => fetcher.insert(CertificateFetcher::new(enforcer)?),
        };
        Ok(lend_text(running.work(enforcer, host)))
    };
    contain(fetch).unwrap_or(ptr::null())
}

/// The provider codes of the tokens that a decision has believed: `1234, 567J`.
///
/// # Safety
///
/// The decision is one that this library has given.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_signers(decision: *const rph_decision) -> *const rph_text {
    // SAFETY: the caller vouches for the pointer.
    unsafe { text_about(decision, |decision| decision.signers().join(", ")) }
}

/// The header lines, each ending in CRLF, to add to the responses of a request that goes on although its token has
/// failed (RFC 9410).
///
/// # Safety
///
/// The decision is one that this library has given.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_response_headers(decision: *const rph_decision) -> *const rph_text {
    // SAFETY: the caller vouches for the pointer.
    unsafe { text_about(decision, |it| it.details_named("response-header").flat_map(|line| [line, "\r\n"]).collect()) }
}

unsafe fn text_about(
    decision: *const rph_decision,
    write: impl FnOnce(&rph_core::Decision) -> String,
) -> *const rph_text {
    // SAFETY: every decision is lent with this owner.
    let owner = (!decision.is_null()).then(|| unsafe { owner_of::<_, DecisionOwner>(decision) });
    contain(|| Ok(lend_text(Some(write(&owner.ok_or(NULL)?.0))))).unwrap_or(ptr::null())
}

/// The `Identity` line, ending in CRLF, for the bytes of an INVITE as they leave. `values` are those of its
/// decision. `is_callback` vouches for `Priority: psap-callback`. Its `data` is NULL if there is nothing to sign, or
/// if signing has failed, which is logged; the call then goes on unsigned.
///
/// # Safety
///
/// Both texts are valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_sign(
    handle: Option<&mut rph>,
    message: rph_text,
    values: rph_text,
    is_callback: bool,
) -> *const rph_text {
    let sign = || {
        let rph { enforcer, host, .. } = handle.ok_or(NULL)?;
        // SAFETY: the caller vouches for the pointers.
        let (message, values) = unsafe { (message.bytes().ok_or(NULL)?, values.string().unwrap_or_default()) };
        Ok(lend_text(enforcer.sign(host, message, &values, is_callback).map(|line| line + "\r\n")))
    };
    contain(sign).unwrap_or(ptr::null())
}

/// A message with header lines added after its own. Its `data` is NULL if the message has them all, or is no message.
///
/// # Safety
///
/// Both texts are valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_add_headers(message: rph_text, lines: rph_text) -> *const rph_text {
    // SAFETY: the caller vouches for the pointers.
    let (message, lines) = unsafe { (message.bytes(), lines.string().unwrap_or_default()) };
    let add = || Ok(lend_text(add_headers(message.ok_or(NULL)?, &Vec::from_iter(lines.lines().map(String::from)))));
    contain(add).unwrap_or(ptr::null())
}

/// A response without the reasons that are about the token in `own_line`, which rph_sign has given: the caller
/// never saw it (RFC 9410). `request` is the one that was received. Its `data` is NULL if the response has none.
///
/// # Safety
///
/// The texts are valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_remove_own_reasons(
    response: rph_text,
    own_line: rph_text,
    request: rph_text,
) -> *const rph_text {
    // SAFETY: the caller vouches for the pointers.
    let [response, own_line, request] =
        [response, own_line, request].map(|it| unsafe { it.bytes() }.unwrap_or_default());
    contain(|| Ok(lend_text(remove_own_reasons(response, own_line, request)))).unwrap_or(ptr::null())
}
