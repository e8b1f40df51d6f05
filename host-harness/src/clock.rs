//! The thread whose ticks let wasmtime interrupt a call. Each process has its own.

#![allow(unsafe_code, reason = "forks and signal masks are reached through libc")]

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Mutex, Once, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;
use std::{io, mem, ptr};

pub(crate) const TICK: Duration = Duration::from_millis(25);

/// Whether this very process has the thread: a fork does not take it along.
static RUNNING: AtomicBool = AtomicBool::new(false);
static THREAD: Mutex<Option<(Sender<()>, JoinHandle<()>)>> = Mutex::new(None);

/// Ends the harness's one thread, for a server that is about to fork. The next call starts it again.
pub fn stop_clock() {
    let mut thread = THREAD.lock().unwrap_or_else(PoisonError::into_inner);
    if RUNNING.swap(false, Relaxed)
        && let Some((stop, handle)) = thread.take()
    {
        drop(stop);
        let _ = handle.join();
    }
}

#[inline]
pub(crate) fn ensure_running(engine: &wasmtime::Engine) -> io::Result<()> {
    if RUNNING.load(Relaxed) { Ok(()) } else { start(engine.clone()) }
}

#[cold]
fn start(engine: wasmtime::Engine) -> io::Result<()> {
    extern "C" fn forked() {
        RUNNING.store(false, Relaxed);
    }
    static WATCH_FORKS: Once = Once::new();
    // SAFETY: the handler only stores to an atomic, which is allowed after a fork.
    WATCH_FORKS.call_once(|| _ = unsafe { libc::pthread_atfork(None, None, Some(forked)) });

    let mut thread = THREAD.lock().unwrap_or_else(PoisonError::into_inner);
    if !RUNNING.load(Relaxed) {
        let (stop, stopped) = channel();
        let tick = move || {
            while stopped.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
                engine.increment_epoch();
            }
        };
        let handle = spawn_thread("rph-clock", tick)?;
        // A handle left here is of the parent's thread, and must not be touched.
        mem::forget(thread.replace((stop, handle)));
        RUNNING.store(true, Relaxed);
    }
    Ok(())
}

/// Starts a thread that takes no signals, so that a server's handlers stay on the server's threads.
pub fn spawn_thread(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    with_signals_blocked(|| std::thread::Builder::new().name(name.into()).spawn(work))
}

/// A new thread inherits the mask.
fn with_signals_blocked<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: both sets are plain data that these calls fill before reading.
    unsafe {
        let (mut all, mut before) = (mem::zeroed(), mem::zeroed());
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut before);
        let result = work();
        libc::pthread_sigmask(libc::SIG_SETMASK, &before, ptr::null_mut());
        result
    }
}
