//! Holding a message to its decision where it leaves.

use std::ptr;

use rph_core::Edit;

use crate::decisions::rph_decision;
use crate::edge::{NULL, contain, lend_text, rph_text};
use crate::rph;

/// Gives an amendment: what a decision has removed from `message` and set on it, for rph_uphold. It
/// is empty if there is nothing to uphold, and means nothing to another release, so do not store it.
///
/// `earlier` is the same message's last amendment, or absent. With `decision` NULL, the message has
/// just arrived, and the result is the `earlier` for its first decision: then no claim can leave that
/// was hidden from the decision.
///
/// # Safety
///
/// The texts are valid or absent, and `decision` is NULL or was made for `message`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_amend(
    handle: Option<&rph>,
    earlier: rph_text,
    message: rph_text,
    decision: Option<&rph_decision>,
) -> *const rph_text {
    let amend = || {
        // SAFETY: the caller vouches for the pointers, and a decision's are this library's own.
        let (earlier, message, edits) = unsafe {
            let edits = decision.map(|it| std::slice::from_raw_parts(it.edits, it.edit_count).iter());
            let edit = |it: &crate::decisions::rph_edit| Edit {
                start: it.start,
                end: it.end,
                text: it.text.string().unwrap_or_default().into_owned(),
            };
            (
                earlier.bytes().unwrap_or_default(),
                message.bytes().ok_or(NULL)?,
                edits.map(|all| Vec::from_iter(all.map(edit))),
            )
        };
        let amendment = match edits {
            Some(edits) => handle.ok_or(NULL)?.enforcer.amend(earlier, message, &edits),
            None => rph_core::amendment::withholding(message),
        };
        Ok(lend_text(Some(amendment)))
    };
    contain(amend).unwrap_or(ptr::null())
}

/// Gives the bytes that must leave in the place of `message`; their `data` is NULL if it may leave as
/// it is. `own_lines` are header lines that the server's script has added since the decision, or
/// absent: their values stay.
///
/// With `is_same_message` false, it may be another message of the transaction, such as a CANCEL or a
/// later response, and is corrected only if the edits have clearly been undone in it.
///
/// # Safety
///
/// The texts are valid or absent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_uphold(
    handle: Option<&rph>,
    amendment: rph_text,
    message: rph_text,
    own_lines: rph_text,
    is_same_message: bool,
) -> *const rph_text {
    let uphold = || {
        let rph { enforcer, host, .. } = handle.ok_or(NULL)?;
        // SAFETY: the caller vouches for the pointers.
        let [amendment, message, own_lines] =
            [amendment, message, own_lines].map(|it| unsafe { it.bytes() }.unwrap_or_default());
        Ok(lend_text(enforcer.uphold(host, amendment, message, own_lines, is_same_message)))
    };
    contain(uphold).unwrap_or(ptr::null())
}
