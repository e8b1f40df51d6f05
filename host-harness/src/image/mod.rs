//! A compiled policy as a copy of the component's memory, which other instances map in place of compiling.

#![allow(unsafe_code, reason = "mappings and the passing of descriptors are reached through libc")]

mod descriptor;
pub(crate) mod graft;
mod shelf;
mod survey;

use std::io::{self, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;

use descriptor::{Descriptor, Identity};
use memfd::{FileSeal, MemfdOptions};
pub use shelf::Shelf;
use wasmtime::component::{Instance, ResourceAny, WasmList};
use wasmtime::{Store, ensure, format_err};

use crate::restrictions;

/// A sealed file in memory. Instances share each page of it until they write there. Cloning is cheap.
#[derive(Clone)]
pub struct Image {
    memory: Arc<Descriptor>,
    pages: u32,
}

/// Tells images apart, in any process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ImageId(Identity);

impl Image {
    /// What to ask a [`Shelf`] for.
    pub fn id(&self) -> ImageId {
        ImageId(self.memory.identity())
    }

    /// Whether the component has taken the graft.
    pub(crate) fn can_be_taken<T>(store: &mut Store<T>, instance: Instance) -> bool {
        instance.get_func(store, graft::SAVE).is_some()
    }

    /// Copies an instance that holds `policy` and no other handle. The instance is spent afterwards.
    pub(crate) fn take<T>(store: &mut Store<T>, instance: Instance, policy: ResourceAny) -> wasmtime::Result<Self> {
        let save = instance.get_typed_func::<_, (u32,)>(&mut *store, graft::SAVE)?;
        let (pages,) = save.call(&mut *store, (policy,)).map_err(|cause| cause.context("its state cannot be saved"))?;
        let memory = span(store, instance, pages)?;
        // Passing the limit would end the process with a signal.
        ensure!(restrictions::allows_file_of(memory.len()), "it is larger than the limit on a file's size");
        let file = MemfdOptions::new().allow_sealing(true).create("rph-policy")?;
        file.as_file().write_all(memory)?;
        file.add_seals(&[FileSeal::SealShrink, FileSeal::SealGrow, FileSeal::SealWrite, FileSeal::SealSeal])?;
        Ok(Self::open(file.into_file().into())?)
    }

    /// Makes a new instance of the same component into a copy of the saved one, and gives its policy.
    /// After an error, the instance must not be used.
    pub(crate) fn restore<T>(&self, store: &mut Store<T>, instance: Instance) -> wasmtime::Result<ResourceAny> {
        let descriptor = self.memory.file()?.as_raw_fd();
        let memory = span(store, instance, self.pages)?;
        let (start, length) = (memory.as_ptr().cast_mut().cast(), memory.len());
        let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_FIXED);
        // SAFETY: the range is this store's linear memory, which may hold any bytes, and nothing borrows
        // it now. It stays readable and writable, since the file has this very length and cannot shrink.
        // wasmtime made it with mmap, and unmaps it as a whole. An unaligned start is refused.
        if unsafe { libc::mmap(start, length, access, kind, descriptor, 0) } == libc::MAP_FAILED {
            return Err(io::Error::last_os_error().into());
        }
        let restore = instance.get_typed_func::<_, (ResourceAny,)>(&mut *store, graft::RESTORE)?;
        Ok(restore.call(store, ())?.0)
    }

    fn open(descriptor: OwnedFd) -> io::Result<Self> {
        let memory = Descriptor::new(descriptor)?;
        let pages = memory.file()?.metadata()?.len() / graft::PAGE_BYTES as u64;
        Ok(Self { memory: memory.into(), pages: pages.try_into().map_err(io::Error::other)? })
    }
}

/// The whole of an instance's memory, grown to so many pages.
fn span<T: 'static>(store: &mut Store<T>, instance: Instance, pages: u32) -> wasmtime::Result<&[u8]> {
    let span = instance.get_typed_func::<_, (WasmList<u8>,)>(&mut *store, graft::SPAN)?;
    // wasmtime limits the size of an answer, but this one is not copied.
    let usual = store.hostcall_fuel();
    store.set_hostcall_fuel(usize::MAX);
    let answer = span.call(&mut *store, (pages,));
    store.set_hostcall_fuel(usual);
    let memory = Some(answer?.0.as_le_slice(&*store));
    let is_whole = |memory: &&[u8]| memory.len() as u64 == u64::from(pages) * graft::PAGE_BYTES as u64;
    memory.filter(is_whole).ok_or_else(|| format_err!("its memory cannot take the image's size"))
}
