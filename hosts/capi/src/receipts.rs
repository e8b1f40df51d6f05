//! Counting calls again after a restart, or on another server.

use std::ptr;

use rph_enforcer::now;
use rph_enforcer::pools::Survivor;

use crate::edge::{NULL, contain, lend_text, rph_text};
use crate::rph;

/// An answered dialog that may hold units which this server does not count.
#[repr(C)]
pub struct rph_survivor {
    /// Its number on this server.
    pub dialog: u64,
    /// What rph_receipt gave for it.
    pub receipt: rph_text,
    /// Its Call-ID, for the log.
    pub call_id: rph_text,
    /// Set by rph_restore if it counts the dialog from now on. Call rph_release when that ends.
    pub is_restored: bool,
    /// Set by rph_restore if a live server counts it.
    pub is_counted_elsewhere: bool,
}

/// A line to keep with a dialog wherever the dialog is stored or replicated. Ask for it after each
/// rph_admit. It is empty if the dialog has no call.
#[unsafe(no_mangle)]
pub extern "C" fn rph_receipt(handle: Option<&mut rph>, dialog: u64) -> *const rph_text {
    let receipt = || {
        let rph { enforcer, host, .. } = handle.ok_or(NULL)?;
        Ok(lend_text(Some(enforcer.receipt(host, dialog))))
    };
    contain(receipt).unwrap_or(ptr::null())
}

/// As rph_release, also for a call that another server counts. Call it on one server only, and keep
/// what it gives in the receipt's place.
///
/// # Safety
///
/// The texts are valid or absent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_release_receipt(
    handle: Option<&mut rph>,
    dialog: u64,
    receipt: rph_text,
    pool: rph_text,
) -> *const rph_text {
    // SAFETY: the caller vouches for the pointers.
    let (receipt, pool) = unsafe { (receipt.string().unwrap_or_default(), pool.string()) };
    let release = || {
        let rph { enforcer, host, .. } = handle.ok_or(NULL)?;
        Ok(lend_text(Some(enforcer.release_receipt(host, dialog, &receipt, pool.as_deref(), now()))))
    };
    contain(release).unwrap_or(ptr::null())
}

/// Whether the server should offer its dialogs to rph_restore now. Ask about once a second.
#[unsafe(no_mangle)]
pub extern "C" fn rph_wants_survivors(handle: Option<&rph>) -> bool {
    handle.is_some_and(|handle| handle.enforcer.wants_survivors(now()))
}

/// Counts the calls of earlier runs with this server's name, and of silent servers that nobody else has
/// taken over. A dialog may be offered any number of times. But if this server would not learn of its end
/// elsewhere, as with a copy from a database, stop offering it once either of its flags has been set.
///
/// # Safety
///
/// There are `count` survivors, whose texts are valid or absent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_restore(handle: Option<&mut rph>, survivors: *mut rph_survivor, count: usize) {
    let Some(rph { enforcer, host, .. }) = handle.filter(|_| !survivors.is_null()) else { return };
    // SAFETY: the caller vouches for the pointers.
    let survivors = unsafe { std::slice::from_raw_parts_mut(survivors, count) };
    let read = |it: &rph_survivor| {
        // SAFETY: as above.
        let (receipt, call_id) = unsafe { (it.receipt.bytes()?, it.call_id.bytes().unwrap_or_default()) };
        Some(Survivor { dialog: it.dialog, receipt: str::from_utf8(receipt).ok()?, call_id })
    };
    let offered = Vec::from_iter(survivors.iter().filter_map(read));
    let result = contain(|| Ok(enforcer.restore(host, &offered, now()))).unwrap_or_default();
    for survivor in survivors {
        survivor.is_restored = result.restored.contains(&survivor.dialog);
        survivor.is_counted_elsewhere = result.counted_elsewhere.contains(&survivor.dialog);
    }
}
