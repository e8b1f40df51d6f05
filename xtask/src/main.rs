//! Generates files for the build, with libraries in place of tools that would need installing.

use std::path::Path;

use anyhow::{Result, bail};
use rph_wasm_build::workspace;

fn main() -> Result<()> {
    match Vec::from_iter(std::env::args().skip(1)).as_slice() {
        [task, file] if task == "header" => header(file.as_ref()),
        [task, folder] if task == "web" => web(folder.as_ref()),
        _ => bail!("usage: xtask header FILE | xtask web FOLDER"),
    }
}

fn header(file: &Path) -> Result<()> {
    let capi = workspace().join("hosts/capi");
    let config = cbindgen::Config::from_file(capi.join("cbindgen.toml")).map_err(anyhow::Error::msg)?;
    cbindgen::Builder::new().with_config(config).with_src(capi.join("src/lib.rs")).generate()?.write_to_file(file);
    Ok(())
}

/// The page's module, and one with the conformance cases for its tests.
fn web(folder: &Path) -> Result<()> {
    for (name, features) in [("core", ""), ("conformance", "conformance")] {
        let module = rph_wasm_build::module("rph-web", features, &workspace().join("target/wasm-build"))?;
        let mut bindgen = wasm_bindgen_cli_support::Bindgen::new();
        bindgen
            .input_path(module)
            .web(true)?
            .typescript(true)
            .remove_name_section(true)
            .out_name(name)
            .generate(folder)?;
    }
    Ok(())
}
