//! Collections and locks in memory that a server's processes share.

#![allow(unsafe_code, reason = "the memory and its mutexes come from C")]

use std::alloc::Layout;
use std::cell::UnsafeCell;
use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use allocator_api2::alloc::{AllocError, Allocator};

use crate::Error;

pub(crate) type SharedBox<T> = allocator_api2::boxed::Box<T, Memory>;
pub(crate) type SharedVec<T> = allocator_api2::vec::Vec<T, Memory>;
pub(crate) type SharedMap<K, V> = hashbrown::HashMap<K, V, rustc_hash::FxBuildHasher, Memory>;

/// Where the state that workers share is kept.
#[derive(Clone, Copy, Debug)]
pub struct Memory {
    allocate: unsafe extern "C" fn(usize) -> *mut c_void,
    release: unsafe extern "C" fn(*mut c_void),
    /// Whether every worker can follow a pointer into this process's heap.
    pub(crate) is_private: bool,
}

impl Memory {
    /// This process's heap, for a server whose workers are threads.
    pub const PRIVATE: Self = Self { allocate: libc::malloc, release: libc::free, is_private: true };

    /// A server's own allocator.
    ///
    /// # Safety
    ///
    /// The two must behave as `malloc` and `free` do, from any thread. If the server forks, a block
    /// must be shared by all its processes, at one address.
    pub const unsafe fn new(
        allocate: unsafe extern "C" fn(usize) -> *mut c_void,
        release: unsafe extern "C" fn(*mut c_void),
    ) -> Self {
        Self { allocate, release, is_private: false }
    }

    pub(crate) fn boxed<T>(self, value: T) -> Result<SharedBox<T>, Error> {
        SharedBox::try_new_in(value, self).map_err(|_| Error::OutOfMemory)
    }

    pub(crate) fn copy<T: Copy>(self, items: &[T]) -> Result<SharedVec<T>, Error> {
        let mut copy = SharedVec::new_in(self);
        copy.try_reserve_exact(items.len()).map_err(|_| Error::OutOfMemory)?;
        copy.extend_from_slice(items);
        Ok(copy)
    }
}

/// A plain `push` would end the server when its memory is used up.
pub(crate) fn push<T>(list: &mut SharedVec<T>, item: T) -> Result<(), Error> {
    list.try_reserve(1).map_err(|_| Error::OutOfMemory)?;
    list.push(item);
    Ok(())
}

// SAFETY: a server promises no alignment, so each block is padded, and the byte before the aligned
// part says by how much. Copies of a `Memory` are the same allocator.
unsafe impl Allocator for Memory {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        let align = u8::try_from(layout.align()).map_err(|_| AllocError)?;
        // SAFETY: `padding` is from 1 to `align`, so the byte and the aligned part are in the block.
        unsafe {
            let block = (self.allocate)(layout.size().checked_add(layout.align()).ok_or(AllocError)?);
            let block = NonNull::new(block.cast::<u8>()).ok_or(AllocError)?;
            let padding = align - (block.addr().get() % layout.align()) as u8;
            let start = block.add(padding.into());
            start.sub(1).write(padding);
            Ok(NonNull::slice_from_raw_parts(start, layout.size()))
        }
    }

    unsafe fn deallocate(&self, start: NonNull<u8>, _: Layout) {
        // SAFETY: `start` came from `allocate`.
        unsafe { (self.release)(start.sub(start.sub(1).read().into()).as_ptr().cast()) }
    }
}

/// A mutex across processes, which the death of its holder does not leave locked.
pub(crate) struct Lock<T>(SharedBox<(UnsafeCell<libc::pthread_mutex_t>, UnsafeCell<T>)>);

// SAFETY: the value is only reached with the mutex held.
unsafe impl<T: Send> Sync for Lock<T> {}

impl<T> Lock<T> {
    pub(crate) fn new(value: T, memory: Memory) -> Result<Self, Error> {
        let boxed = memory.boxed((UnsafeCell::new(libc::PTHREAD_MUTEX_INITIALIZER), UnsafeCell::new(value)))?;
        let mut attributes = MaybeUninit::uninit();
        // SAFETY: the mutex is at its final address, and nobody else has it yet.
        unsafe {
            libc::pthread_mutexattr_init(attributes.as_mut_ptr());
            libc::pthread_mutexattr_setpshared(attributes.as_mut_ptr(), libc::PTHREAD_PROCESS_SHARED);
            libc::pthread_mutexattr_setrobust(attributes.as_mut_ptr(), libc::PTHREAD_MUTEX_ROBUST);
            libc::pthread_mutex_init(boxed.0.get(), attributes.as_ptr());
            libc::pthread_mutexattr_destroy(attributes.as_mut_ptr());
        }
        Ok(Self(boxed))
    }

    pub(crate) fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        struct Held(*mut libc::pthread_mutex_t);
        impl Drop for Held {
            fn drop(&mut self) {
                // SAFETY: this thread has locked it.
                unsafe { libc::pthread_mutex_unlock(self.0) };
            }
        }
        let (mutex, value) = &*self.0;
        // SAFETY: the mutex is initialised, and held for as long as the value is lent.
        unsafe {
            if libc::pthread_mutex_lock(mutex.get()) == libc::EOWNERDEAD {
                libc::pthread_mutex_consistent(mutex.get());
            }
            let _held = Held(mutex.get());
            work(&mut *value.get())
        }
    }
}
