//! Reloads among forked processes, some of which are killed, or close rph's descriptors.

#![cfg(test)]
#![allow(unsafe_code, reason = "forks and shared memory are reached through libc")]

use std::cell::RefCell;
use std::ffi::c_void;
use std::fs::{self, File};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use rph_core::Request;
use rph_enforcer::{Enforcer, Host, Level, Memory};
use rph_harness::{COMPONENT, Plugin};

const TOPS: [&str; 2] = ["dsn.priority", "dsn.flash"];

#[derive(Default)]
struct Log(RefCell<String>);

impl Host for Log {
    fn log(&self, _: Level, line: &str) {
        self.0.borrow_mut().push_str(line);
    }

    fn count(&self, _: usize) {}
}

/// It never frees, and so has no lock that a killed process could hold.
fn shared_memory() -> Memory {
    const BYTES: usize = 1 << 28;
    static START: OnceLock<usize> = OnceLock::new();
    extern "C" fn allocate(size: usize) -> *mut c_void {
        let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_SHARED | libc::MAP_ANONYMOUS);
        // SAFETY: a new mapping, whose first word counts the bytes that are given out.
        unsafe {
            let start = *START.get_or_init(|| libc::mmap(std::ptr::null_mut(), BYTES, access, kind, -1, 0) as usize);
            let offset = (*(start as *const AtomicUsize)).fetch_add(size, Relaxed) + size_of::<usize>();
            assert!(offset + size <= BYTES);
            (start + offset) as *mut c_void
        }
    }
    extern "C" fn release(_: *mut c_void) {}
    // SAFETY: each block is new, and shared with later forks.
    unsafe { Memory::new(allocate, release) }
}

fn fork(work: impl FnOnce()) -> libc::pid_t {
    rph_harness::stop_clock();
    // SAFETY: this file has one test, so no other thread holds a lock. The child never returns.
    unsafe {
        match libc::fork() {
            0 => libc::_exit(catch_unwind(AssertUnwindSafe(work)).is_err().into()),
            child => Some(child).filter(|child| *child > 0).unwrap(),
        }
    }
}

fn succeeds(child: libc::pid_t) -> bool {
    let mut status = -1;
    // SAFETY: it writes one number.
    unsafe { libc::waitpid(child, &mut status, 0) == child && status == 0 }
}

fn policy(top: &str) -> String {
    format!(
        "version = 1\norder = ['dsn']\non.unauthorized = 'downgrade'\ngrant = [{{ anyone = true, up-to = ['{top}'] }}]"
    )
}

fn top(enforcer: &mut Enforcer) -> String {
    let invite = b"INVITE sip:a@example.net SIP/2.0\r\nResource-Priority: dsn.flash\r\n\r\n";
    enforcer.enforce(&Log::default(), &Request::new(invite), None).values
}

/// The images that this process has mapped.
fn images() -> usize {
    fs::read_to_string("/proc/self/maps").unwrap().matches("memfd:rph-policy").count()
}

#[test]
fn workers_agree_whatever_befalls_the_process_that_reloads() {
    let (plugin, folder) = (Plugin::new(COMPONENT).unwrap(), tempfile::tempdir().unwrap());
    let files = TOPS.map(|top| folder.path().join(top));
    files.iter().zip(TOPS).for_each(|(file, top)| fs::write(file, policy(top)).unwrap());
    let mut worker = Enforcer::new(&plugin, "policy", policy(TOPS[0]).as_bytes(), shared_memory()).unwrap();

    let start = Instant::now();
    assert!(succeeds(fork(|| _ = worker.reload(&Log::default(), &files[1]).unwrap())));
    let one_reload = start.elapsed();
    assert_eq!((&*top(&mut worker), images()), (TOPS[1], 1), "an image outlives its maker");

    let mut rng = fastrand::Rng::with_seed(1);
    for round in 0..300 {
        let reloaders = [0, 1].map(|_| {
            fork(|| files.iter().cycle().take(100).for_each(|file| _ = worker.reload(&Log::default(), file).unwrap()))
        });
        std::thread::sleep(one_reload.mul_f64(rng.f64() * 2.0));
        let mut earlier = worker.sibling();
        assert!(TOPS.contains(&&*top(&mut earlier)));
        for child in reloaders {
            // SAFETY: it is this test's child, and has not been waited for.
            unsafe { libc::kill(child, libc::SIGKILL) };
            succeeds(child);
        }
        assert_eq!(top(&mut earlier), top(&mut worker));
        assert_eq!(images(), 2, "both map an image, and neither keeps an older one");
        assert!(succeeds(fork(|| _ = worker.reload(&Log::default(), &files[round % 2]).unwrap())));
        assert_eq!(top(&mut worker), TOPS[round % 2]);
    }

    assert!(succeeds(fork(|| {
        // SAFETY: as a daemon does. Nothing of this child's uses them again, but rph.
        (3..256).for_each(|descriptor| _ = unsafe { libc::close(descriptor) });
        let own = Vec::from_iter((0..32).map(|_| File::open(&files[0]).unwrap()));
        let (mut other, log) = (worker.sibling(), Log::default());
        worker.reload(&log, &files[0]).unwrap();
        assert!(log.0.borrow().contains("each_worker_compiles=true"));
        assert_eq!([top(&mut worker), top(&mut other)], [TOPS[0]; 2]);
        assert!(own.iter().all(|file| file.metadata().is_ok()), "the daemon's own files stay open");
    })));
    assert_eq!(top(&mut worker), TOPS[0]);
}
