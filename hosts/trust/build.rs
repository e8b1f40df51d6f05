//! Refuses to build against the system's libcrypto: a SIP server's TLS module replaces that one's allocator.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var_os("DEP_OPENSSL_VENDORED").is_none() {
        println!("cargo::error=rph needs its own static copy of OpenSSL: unset OPENSSL_NO_VENDOR");
    }
}
