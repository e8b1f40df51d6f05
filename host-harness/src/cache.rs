//! Keeps a component's machine code between processes, where no other user can write.

#![allow(unsafe_code, reason = "wasmtime cannot verify machine code, so its origin is checked here")]

use std::fs::{DirBuilder, File, Metadata};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};
use wasmtime::Engine;
use wasmtime::component::Component;

use crate::Fault;
use crate::image::graft;

/// A cache that cannot be read or written costs time, and nothing else.
pub(crate) fn fetch(
    engine: &Engine,
    folder: &Path,
    bytes: &[u8],
    compile: fn(&[u8]) -> Result<Component, Fault>,
) -> Result<Component, Fault> {
    let Some(folder) = private_folder(folder) else { return compile(bytes) };
    let mut settings = DefaultHasher::new();
    (engine.precompile_compatibility_hash(), graft::REVISION).hash(&mut settings);
    let path = folder.join(format!("{:x}-{:x}.cwasm", Sha256::digest(bytes), settings.finish()));
    if let Some(component) = load(engine, &path) {
        return Ok(component);
    }
    let component = compile(bytes)?;
    store(&component, &folder, &path);
    Ok(component)
}

fn load(engine: &Engine, path: &Path) -> Option<Component> {
    let mut file = File::options().read(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(path).ok()?;
    file.metadata().ok().filter(|found| found.is_file() && is_ours_alone(found))?;
    let mut stored = Vec::new();
    std::io::Read::read_to_end(&mut file, &mut stored).ok()?;
    let (code, checksum) = stored.split_last_chunk::<32>()?;
    // SAFETY: only this user can have written the file, and the checksum shows that it is undamaged.
    (Sha256::digest(code)[..] == *checksum).then(|| unsafe { Component::deserialize(engine, code) })?.ok()
}

fn store(component: &Component, folder: &Path, path: &Path) -> Option<File> {
    let (code, mut file) = (component.serialize().ok()?, tempfile::NamedTempFile::new_in(folder).ok()?);
    file.write_all(&code).and_then(|()| file.write_all(&Sha256::digest(&code))).ok()?;
    file.persist(path).ok()
}

fn private_folder(folder: &Path) -> Option<PathBuf> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder).ok()?;
    let folder = folder.canonicalize().ok()?;
    let cannot_be_swapped = |parent: &Path| {
        let sticky_or_closed = |found: &Metadata| found.mode() & 0o1000 != 0 || found.mode() & 0o022 == 0;
        parent.metadata().is_ok_and(|found| [0, user()].contains(&found.uid()) && sticky_or_closed(&found))
    };
    (is_ours_alone(&folder.metadata().ok()?) && folder.ancestors().skip(1).all(cannot_be_swapped)).then_some(folder)
}

fn is_ours_alone(found: &Metadata) -> bool {
    found.uid() == user() && found.mode() & 0o022 == 0
}

fn user() -> u32 {
    // SAFETY: it takes nothing and cannot fail.
    unsafe { libc::geteuid() }
}
