//! Compiles a crate of this workspace to WebAssembly. The choice of toolchain is made here alone.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};

const CORE: &str = "rph-core";
const TARGET: &str = "wasm32-unknown-unknown";

/// The root of the workspace.
pub fn workspace() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../.."))
}

/// Builds a package's library as a core wasm module under `target_dir`, and gives its path.
pub fn module(package: &str, features: &str, target_dir: &Path) -> Result<PathBuf> {
    let mut cargo = cargo()?;
    // A build script inherits settings that are meant for the host's build.
    for inherited in ["RUSTFLAGS", "RUSTC_WORKSPACE_WRAPPER", "CARGO_BUILD_TARGET", "CARGO_INCREMENTAL"] {
        cargo.env_remove(inherited);
    }
    let home = env::var_os("CARGO_HOME").map(PathBuf::from).or_else(|| Some(env::home_dir()?.join(".cargo")));
    let flags = [
        "-Ctarget-feature=+simd128".to_owned(),
        // The builder's paths would otherwise stand in the module.
        format!("--remap-path-prefix={}=cargo", home.unwrap_or_default().join("registry/src").display()),
    ];
    let profile = if package == CORE { "wasm" } else { "wasm-page" };
    let status = cargo
        .args(["--package", package, "--features", features, "--lib", "--crate-type", "cdylib"])
        .args(["--profile", profile, "--target", TARGET, "--target-dir"])
        .arg(target_dir)
        .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"))
        .current_dir(workspace())
        .status()
        .context("cannot run cargo")?;
    ensure!(status.success(), "building {package} for {TARGET} failed");
    Ok(target_dir.join(TARGET).join(profile).join(package.replace('-', "_")).with_extension("wasm"))
}

/// Builds the policy component.
pub fn component(target_dir: &Path) -> Result<Vec<u8>> {
    componentize(&fs::read(module(CORE, "component", target_dir)?)?)
}

/// Turns a module that wit-bindgen has described into a component.
pub fn componentize(module: &[u8]) -> Result<Vec<u8>> {
    wit_component::ComponentEncoder::default().validate(true).module(module)?.encode()
}

/// `cargo rustc` of rustup's toolchain if it has the target, else Debian's with the standard
/// library built from source.
fn cargo() -> Result<Command> {
    let rustc = env::var_os("RUSTC").unwrap_or_else(|| "rustc".into());
    let library_dir = |arguments: &[&str]| -> Result<PathBuf> {
        let output = Command::new(&rustc).args(["--print", "target-libdir"]).args(arguments).output();
        Ok(String::from_utf8(output.context("cannot run rustc")?.stdout)?.trim().into())
    };
    if library_dir(&["--target", TARGET])?.is_dir() {
        let mut cargo = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
        cargo.arg("rustc");
        return Ok(cargo);
    }
    if !Path::new("/usr/lib/rustlib/src/rust/library").is_dir() {
        bail!(
            "Rust's {TARGET} target is missing. Run `rustup target add {TARGET}`, or on Debian \
             `apt-get install rustc-web cargo-web rust-web-src`"
        );
    }
    let linker = Some(library_dir(&[])?.with_file_name("bin/rust-lld")).filter(|rustups| rustups.exists());
    let mut cargo = Command::new("/usr/bin/cargo");
    cargo
        .args(["rustc", "-Zbuild-std=std,panic_abort"])
        .env("RUSTC", "/usr/bin/rustc")
        .env("RUSTC_BOOTSTRAP", "1")
        .env("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER", linker.unwrap_or_else(|| "/usr/bin/rust-lld".into()))
        // It points at the other toolchain's libraries.
        .env_remove("LD_LIBRARY_PATH");
    Ok(cargo)
}
