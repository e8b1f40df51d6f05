//! Builds the component that the harness embeds.

use std::path::PathBuf;

use anyhow::{Context, Result};

fn main() -> Result<()> {
    for input in ["src", "wit", "Cargo.toml"] {
        println!("cargo::rerun-if-changed=../{input}");
    }
    let out = PathBuf::from(std::env::var_os("OUT_DIR").context("cargo sets OUT_DIR")?);
    // OUT_DIR is TARGET/PROFILE/build/PACKAGE/out. Every profile shares one wasm build.
    let target = out.ancestors().nth(4).unwrap_or(&out).join("wasm-build");
    Ok(std::fs::write(out.join("rph.wasm"), rph_wasm_build::component(&target)?)?)
}
