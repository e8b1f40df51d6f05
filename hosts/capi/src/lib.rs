//! The C API. `include/rph.h` is generated from this crate, and its comments are the manual.

#![allow(unsafe_code, reason = "this is the FFI edge")]
#![allow(non_camel_case_types, reason = "these are the C names")]

mod amendments;
mod decisions;
mod edge;
mod gauges;
mod occupancy;
mod overload;
mod peers;
mod pools;
mod questions;
mod quotas;
mod receipts;
mod scripts;
mod sharing;
mod signatures;

use std::ffi::{CStr, OsStr, c_char, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::ptr;

use edge::{contain, rph_text};
use rph_enforcer::pools::shared::Keeper;
use rph_enforcer::{CertificateFetcher, Enforcer, Host, Level, Limitation, Memory, SignatureSettings, read_policy};
use rph_harness::Plugin;

/// How much a log line matters.
#[repr(C)]
pub enum rph_level {
    /// The component or a reload failed.
    RPH_ERROR = 0,
    /// A decision that the policy wants logged, or a reload.
    RPH_NOTICE = 1,
}

/// What a server lends to rph. Any member may be NULL. No callback may call rph.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct rph_host {
    /// Passed to `log`, `count` and `wake`.
    pub context: *mut c_void,
    /// Like malloc. In a server that forks, it gives memory that all processes share.
    pub allocate: Option<unsafe extern "C" fn(size: usize) -> *mut c_void>,
    /// Like free, for what `allocate` gave.
    pub release: Option<unsafe extern "C" fn(block: *mut c_void)>,
    /// Writes one line, which holds no control character.
    pub log: Option<unsafe extern "C" fn(context: *mut c_void, level: rph_level, line: rph_text)>,
    /// Adds one to a counter; see rph_counter_name.
    pub count: Option<unsafe extern "C" fn(context: *mut c_void, counter: usize)>,
    /// Asks for a call of rph_collect soon, in any process.
    pub wake: Option<unsafe extern "C" fn(context: *mut c_void)>,
}

/// A policy in a running component, for one thread at a time. A forked process may use its copy.
pub struct rph {
    enforcer: Enforcer,
    host: rph_host,
    policy: PathBuf,
    store: Option<rph_redis::Address>,
    keeper: Option<Box<Keeper>>,
    signature_settings: SignatureSettings,
    fetcher: Option<CertificateFetcher>,
}

impl rph {
    fn new(enforcer: Enforcer, host: rph_host, policy: PathBuf, store: Option<rph_redis::Address>) -> Box<Self> {
        let signature_settings = SignatureSettings::default();
        Box::new(Self { enforcer, host, policy, store, keeper: None, signature_settings, fetcher: None })
    }
}

impl Host for rph_host {
    fn log(&self, level: Level, line: &str) {
        let level = if level == Level::Error { rph_level::RPH_ERROR } else { rph_level::RPH_NOTICE };
        // SAFETY: the caller of `rph_new` vouches for the callbacks.
        self.log.inspect(|log| unsafe { log(self.context, level, rph_text::of(line)) });
    }

    #[inline]
    fn count(&self, counter: usize) {
        // SAFETY: as above.
        self.count.inspect(|count| unsafe { count(self.context, counter) });
    }

    fn wake(&self) {
        // SAFETY: as above.
        self.wake.inspect(|wake| unsafe { wake(self.context) });
    }
}

/// Loads a policy file, and a component file or, with NULL, the built-in component. `host` may be
/// NULL. No thread is left running, so the caller may fork. NULL: see rph_last_error, which for an
/// invalid policy gives the diagnostics of `rph check`.
///
/// # Safety
///
/// The paths are C strings, and the callbacks stay valid for as long as the result is used.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_new(host: *const rph_host, policy: *const c_char, component: *const c_char) -> *mut rph {
    let silent =
        rph_host { context: ptr::null_mut(), allocate: None, release: None, log: None, count: None, wake: None };
    // SAFETY: the caller vouches for the pointers and the allocator.
    let (host, policy, component, memory) = unsafe {
        let host = host.as_ref().copied().unwrap_or(silent);
        let memory = host.allocate.zip(host.release).map(|(allocate, release)| Memory::new(allocate, release));
        (host, path(policy), path(component), memory.unwrap_or(Memory::PRIVATE))
    };
    let created = contain(|| {
        let policy = policy.ok_or("no policy file is named")?;
        let (text, plugin) = (read_policy(policy)?, Plugin::open_in_server(component)?);
        let enforcer = Enforcer::new(&plugin, &policy.to_string_lossy(), &text, memory)?;
        // A daemon may change its directory before a reload.
        Ok(rph::new(enforcer, host, std::path::absolute(policy)?, None))
    });
    rph_harness::stop_clock();
    created.map_or(ptr::null_mut(), Box::into_raw)
}

/// Ends the thread that keeps the time limit, which any later call may start again. Call it before you fork, while no
/// other thread is in this library.
#[unsafe(no_mangle)]
pub extern "C" fn rph_prepare_fork() {
    rph_harness::stop_clock();
}

/// A handle for another thread, with the same policy, overload meter and pools.
#[unsafe(no_mangle)]
pub extern "C" fn rph_sibling(handle: Option<&rph>) -> Option<Box<rph>> {
    contain(|| {
        let rph { enforcer, host, policy, store, .. } = handle.ok_or(edge::NULL)?;
        Ok(rph::new(enforcer.sibling(), *host, policy.clone(), store.clone()))
    })
}

/// Frees a handle, and with the last of a process the shared memory too. After a fork, call it in
/// no process but the last.
#[unsafe(no_mangle)]
pub extern "C" fn rph_free(handle: Option<Box<rph>>) {
    drop(handle);
}

/// Reads the policy file again and, if it is valid, makes it every worker's. Gives its generation,
/// from 1; or 0, with the old policy kept: see rph_last_error.
#[unsafe(no_mangle)]
pub extern "C" fn rph_reload(handle: Option<&mut rph>) -> u64 {
    let reload = || {
        let rph { enforcer, host, policy, .. } = handle.ok_or(edge::NULL)?;
        Ok(enforcer.reload(host, policy)?)
    };
    contain(reload).unwrap_or(0)
}

/// The hints that the policy's rules need: a sum of RPH_COUNTS_REQUESTS, RPH_COUNTS_CALLS,
/// RPH_APPLIES_EGRESS, RPH_VERIFIES_TOKENS and RPH_MEASURES_BACKLOG. Without its hint, a rule fails closed.
#[unsafe(no_mangle)]
pub extern "C" fn rph_needs(handle: Option<&mut rph>) -> u32 {
    contain(|| Ok(handle.map(|rph { enforcer, host, .. }| enforcer.needs(host)))).flatten().unwrap_or(0)
}

/// Says which hints the server cannot give, so that a reloaded policy which needs one is refused, with
/// `advice` for the operator. Call it before any fork. False if the present policy needs one: see
/// rph_last_error.
///
/// # Safety
///
/// The text is valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_limit(handle: Option<&mut rph>, hints: u32, advice: rph_text) -> bool {
    // SAFETY: the caller vouches for the pointer.
    let advice = unsafe { advice.string() }.unwrap_or_default();
    contain(|| Ok(handle.ok_or(edge::NULL)?.enforcer.limit(Limitation::new(hints, &advice))?)).is_some()
}

/// The name of a counter, from 0 up; after the last, `data` is NULL. It lasts as long as the handle.
#[unsafe(no_mangle)]
pub extern "C" fn rph_counter_name(handle: Option<&rph>, counter: usize) -> rph_text {
    let name = handle.and_then(|handle| handle.enforcer.counters().names().get(counter));
    name.map_or(rph_text::NONE, rph_text::of)
}

/// Counts and logs a failure of the host's own, such as an order that it could not carry out.
///
/// # Safety
///
/// The text is valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_report_failure(handle: Option<&rph>, cause: rph_text) {
    // SAFETY: the caller vouches for the pointer.
    let cause = std::io::Error::other(unsafe { cause.string() }.unwrap_or_default());
    contain(|| Ok(handle.map(|rph { enforcer, host, .. }| enforcer.report(host, &cause))));
}

unsafe fn path<'a>(text: *const c_char) -> Option<&'a Path> {
    // SAFETY: the caller passes NULL or a C string.
    (!text.is_null()).then(|| Path::new(OsStr::from_bytes(unsafe { CStr::from_ptr(text) }.to_bytes())))
}
