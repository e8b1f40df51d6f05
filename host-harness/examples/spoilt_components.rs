//! Writes the spoilt components into the current folder, for the live tests.

#[path = "../tests/support/mod.rs"]
mod support;

fn main() -> std::io::Result<()> {
    std::fs::write("wrong.wasm", support::wrong())?;
    std::fs::write("unsharing.wasm", support::unsharing())?;
    std::fs::write("foreign.wasm", support::foreign())?;
    std::fs::write("faulty.wasm", support::faulty())
}
