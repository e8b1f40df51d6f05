//! Sharing pools with other servers.

use std::ffi::{CStr, c_char};
use std::time::Duration;

use rph_enforcer::now;
use rph_enforcer::pools::shared::{Keeper, Sharing};
use rph_redis::{Address, RedisStore};

use crate::edge::{NULL, contain, rph_text};
use crate::rph;

/// Names the server, for its receipts and for the other servers: 1 to 64 letters, digits and signs of
/// `.:-_[]/@`. Call it before any fork, sibling or rph_share. False: see rph_last_error.
///
/// # Safety
///
/// The text is valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_set_name(handle: Option<&mut rph>, name: rph_text) -> bool {
    // SAFETY: the caller vouches for the pointer.
    let name = unsafe { name.string() }.unwrap_or_default();
    contain(|| Ok(handle.ok_or(NULL)?.enforcer.set_name(&name)?)).is_some()
}

/// Shares all pools through the Redis or Valkey at a URL. A silent server's calls stay counted for
/// `grace_seconds`. Without the store, a server reckons with at least `servers` of its kind. Call it
/// before any fork or sibling: it connects to nothing. False: see rph_last_error, which never holds a
/// password.
///
/// # Safety
///
/// The URL is a C string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_share(
    handle: Option<&mut rph>,
    url: *const c_char,
    grace_seconds: u32,
    servers: u32,
) -> bool {
    // SAFETY: the caller vouches for the pointer.
    let url = (!url.is_null()).then(|| unsafe { CStr::from_ptr(url) }.to_string_lossy());
    let share = || {
        let (handle, url) = handle.zip(url).ok_or(NULL)?;
        let (address, mut settings) = (Address::parse(&url)?, Sharing::default());
        (settings.grace, settings.servers) = (Duration::from_secs(grace_seconds.into()), servers.max(1));
        handle.enforcer.share(settings)?;
        handle.store = Some(address);
        Ok(())
    };
    let shared = contain(share).is_some();
    rph_harness::stop_clock();
    shared
}

/// Talks to the store, and decides on the calls that rph_admit has been given in any process. Call it
/// in a loop, in one process or thread that does nothing else: it sleeps until there is work, for a
/// quarter of a second at most. It starts threads. False: see rph_last_error.
#[unsafe(no_mangle)]
pub extern "C" fn rph_keep(handle: Option<&mut rph>) -> bool {
    let keep = || {
        let rph { enforcer, host, store, keeper, .. } = handle.ok_or(NULL)?;
        let mut running = match keeper.take() {
            Some(running) => running,
            None => {
                let store = RedisStore::new(store.clone().ok_or("the pools are not shared")?);
                Box::new(Keeper::new(enforcer.sibling(), Box::new(store), now)?)
            }
        };
        running.work(host);
        *keeper = Some(running);
        Ok(())
    };
    contain(keep).is_some()
}

/// Says that an RPH_PREEMPT from rph_collect is carried out, so that the call which it makes room for
/// goes on at another server.
#[unsafe(no_mangle)]
pub extern "C" fn rph_carried_out(handle: Option<&mut rph>, dialog: u64) {
    contain(|| Ok(handle.map(|rph { enforcer, host, .. }| enforcer.carried_out(host, dialog))));
}
