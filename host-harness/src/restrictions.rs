//! What a hardened service's process is not allowed.

#![allow(unsafe_code, reason = "limits and page protection are reached through libc")]

/// Whether there is a limit such as `ulimit -v` or systemd's `LimitAS`.
pub(crate) fn addresses_are_limited() -> bool {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: it writes one rlimit.
    unsafe { libc::getrlimit(libc::RLIMIT_AS, &mut limit) == 0 && limit.rlim_cur != libc::RLIM_INFINITY }
}

/// Whether a file of this size is within `ulimit -f` or systemd's `LimitFSIZE`.
pub(crate) fn allows_file_of(bytes: usize) -> bool {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: it writes one rlimit.
    unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) == 0 && limit.rlim_cur >= bytes as libc::rlim_t }
}

/// Whether a page that has been written cannot become executable.
pub(crate) fn forbids_machine_code() -> bool {
    let (writable, private) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: the page is this function's own, and is never run.
    unsafe {
        let page = libc::mmap(std::ptr::null_mut(), 1, writable, private, -1, 0);
        if page == libc::MAP_FAILED {
            return false;
        }
        let is_refused = libc::mprotect(page, 1, libc::PROT_READ | libc::PROT_EXEC) != 0;
        libc::munmap(page, 1);
        is_refused
    }
}
