//! Wakes a thread of any process that shares this memory.

#![allow(unsafe_code, reason = "std has no wait that works across processes")]

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

/// Unlike a condition variable, it is not harmed by the death of a process that waits on it.
#[derive(Default)]
pub(crate) struct Bell {
    rings: AtomicU32,
    sleepers: AtomicU32,
}

impl Bell {
    /// Take this before looking for work, so that no ring is missed.
    pub(crate) fn rings(&self) -> u32 {
        self.rings.load(SeqCst)
    }

    pub(crate) fn ring(&self) {
        self.rings.fetch_add(1, SeqCst);
        if self.sleepers.load(SeqCst) > 0 {
            // SAFETY: the address is that of a live 32-bit word.
            unsafe { libc::syscall(libc::SYS_futex, self.rings.as_ptr(), libc::FUTEX_WAKE, i32::MAX) };
        }
    }

    /// Returns once it has rung since `rings`, after `limit`, or for no reason.
    pub(crate) fn wait(&self, rings: u32, limit: Duration) {
        let limit = libc::timespec { tv_sec: limit.as_secs().min(3600) as _, tv_nsec: limit.subsec_nanos() as _ };
        self.sleepers.fetch_add(1, SeqCst);
        // SAFETY: as above, and `limit` outlasts the call.
        unsafe { libc::syscall(libc::SYS_futex, self.rings.as_ptr(), libc::FUTEX_WAIT, rings, &raw const limit) };
        self.sleepers.fetch_sub(1, SeqCst);
    }
}
