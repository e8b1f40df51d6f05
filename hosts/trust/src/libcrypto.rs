//! Starts this crate's private copy of OpenSSL.

use std::sync::Once;

use openssl::asn1::{Asn1Time, Asn1TimeRef};
use openssl::error::ErrorStack;

/// `OPENSSL_INIT_NO_LOAD_CONFIG`, which `openssl-sys` does not name.
const NO_LOAD_CONFIG: u64 = 0x80;

/// Must precede any other use of OpenSSL, which would read `OPENSSL_CONF`. That file is meant for the server's own
/// copy, and can load providers that are linked to it.
#[expect(unsafe_code, reason = "the `openssl` crate cannot start without a configuration")]
pub(crate) fn start() {
    static START: Once = Once::new();
    START.call_once(|| {
        // SAFETY: the settings may be null, and the call may be repeated. If it fails, so do the calls after it.
        unsafe {
            openssl_sys::OPENSSL_init_ssl(NO_LOAD_CONFIG | openssl_sys::OPENSSL_INIT_NO_ATEXIT, std::ptr::null())
        };
    });
}

/// A time in Unix seconds, or 0 if it is earlier.
pub(crate) fn seconds(time: &Asn1TimeRef) -> Result<u64, ErrorStack> {
    let since = Asn1Time::from_unix(0)?.diff(time)?;
    Ok(u64::try_from(i64::from(since.days) * 86_400 + i64::from(since.secs)).unwrap_or(0))
}
