//! The thread whose ticks let wasmtime interrupt a call. Each process has its own, which sleeps while no calls come.

#![allow(unsafe_code, reason = "forks and signal masks are reached through libc")]

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Mutex, Once, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;
use std::{io, mem, ptr};

pub(crate) const TICK: Duration = Duration::from_millis(50);
/// Waking the thread costs a call more than a few ticks cost the process.
const IDLE_TICKS: u32 = 10;
const NOT_TICKING: u32 = 1 << 31;

/// The number of calls that are running, plus `NOT_TICKING`. As one word, it lets no call begin unseen by a thread
/// that is falling asleep.
static CALLS: AtomicU32 = AtomicU32::new(NOT_TICKING);
static HAS_BEEN_USED: AtomicBool = AtomicBool::new(false);
/// Whether this very process has the thread: a fork does not take it along.
static HAS_THREAD: AtomicBool = AtomicBool::new(false);
static THREAD: Mutex<Option<(Sender<()>, JoinHandle<()>)>> = Mutex::new(None);

/// Keeps the clock ticking.
#[must_use]
pub(crate) struct Watch(());

impl Watch {
    #[inline]
    pub(crate) fn start(engine: &wasmtime::Engine) -> io::Result<Self> {
        let (watch, before) = (Self(()), CALLS.fetch_add(1, Relaxed));
        HAS_BEEN_USED.store(true, Relaxed);
        if before & NOT_TICKING == 0 { Ok(watch) } else { wake(engine.clone()).map(|()| watch) }
    }
}

impl Drop for Watch {
    #[inline]
    fn drop(&mut self) {
        CALLS.fetch_sub(1, Relaxed);
    }
}

/// Ends the harness's one thread, for a server that is about to fork. The next call starts it again.
pub fn stop_clock() {
    let mut thread = THREAD.lock().unwrap_or_else(PoisonError::into_inner);
    if HAS_THREAD.swap(false, Relaxed)
        && let Some((bell, handle)) = thread.take()
    {
        drop(bell);
        let _ = handle.join();
        CALLS.fetch_or(NOT_TICKING, Relaxed);
    }
}

#[cold]
fn wake(engine: wasmtime::Engine) -> io::Result<()> {
    extern "C" fn forked() {
        HAS_THREAD.store(false, Relaxed);
        CALLS.store(NOT_TICKING, Relaxed);
    }
    static WATCH_FORKS: Once = Once::new();
    // SAFETY: the handler only stores to atomics, which is allowed after a fork.
    WATCH_FORKS.call_once(|| _ = unsafe { libc::pthread_atfork(None, None, Some(forked)) });

    let mut thread = THREAD.lock().unwrap_or_else(PoisonError::into_inner);
    if !HAS_THREAD.load(Relaxed) {
        let (bell, rung) = channel();
        let handle = spawn_thread("rph-clock", move || tick(&engine, &rung))?;
        // A handle left here is of the parent's thread, and must not be touched.
        mem::forget(thread.replace((bell, handle)));
        HAS_THREAD.store(true, Relaxed);
    }
    if CALLS.fetch_and(!NOT_TICKING, Relaxed) & NOT_TICKING != 0 {
        thread.iter().for_each(|(bell, _)| _ = bell.send(()));
    }
    Ok(())
}

/// It ends when the bell is dropped.
fn tick(engine: &wasmtime::Engine, rung: &Receiver<()>) {
    while rung.recv().is_ok() {
        let mut idle_ticks = 0;
        while idle_ticks < IDLE_TICKS || CALLS.compare_exchange(0, NOT_TICKING, Relaxed, Relaxed).is_err() {
            if rung.recv_timeout(TICK) == Err(RecvTimeoutError::Disconnected) {
                return;
            }
            engine.increment_epoch();
            idle_ticks = if HAS_BEEN_USED.swap(false, Relaxed) { 0 } else { idle_ticks.saturating_add(1) };
        }
    }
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
