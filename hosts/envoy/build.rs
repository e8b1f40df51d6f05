//! Keeps the module mapped when Envoy drops its last filter: the harness's clock thread, the
//! threads that watch policy files, and wasmtime's signal handlers outlive it.

fn main() {
    println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete");
}
