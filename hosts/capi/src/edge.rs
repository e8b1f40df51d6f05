//! What crosses the boundary everywhere: text, errors, and results that C frees.

use std::any::Any;
use std::cell::RefCell;
use std::error::Error;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr;

pub(crate) const NULL: &str = "a needed argument is NULL";

pub(crate) type Failure = Box<dyn Error>;

thread_local!(static LAST_ERROR: RefCell<CString> = RefCell::default());

/// Bytes with no closing NUL. With `data` NULL, it is absent.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct rph_text {
    /// The first byte.
    pub data: *const c_char,
    /// How many there are.
    pub length: usize,
}

impl rph_text {
    pub(crate) const NONE: Self = Self { data: ptr::null(), length: 0 };

    /// An empty Rust string has a dangling address, which C must not get.
    #[inline]
    pub(crate) fn of(text: &(impl AsRef<[u8]> + ?Sized)) -> Self {
        let text = text.as_ref();
        Self { data: if text.is_empty() { c"".as_ptr() } else { text.as_ptr().cast() }, length: text.len() }
    }

    #[inline]
    pub(crate) unsafe fn bytes<'a>(self) -> Option<&'a [u8]> {
        // SAFETY: the C caller vouches for `length` bytes at `data`.
        (!self.data.is_null()).then(|| unsafe { std::slice::from_raw_parts(self.data.cast(), self.length) })
    }

    #[inline]
    pub(crate) unsafe fn string<'a>(self) -> Option<std::borrow::Cow<'a, str>> {
        // SAFETY: as for `bytes`.
        unsafe { self.bytes() }.map(String::from_utf8_lossy)
    }
}

/// Runs the body of a C function. An error or a panic becomes None, and the last error.
#[inline]
pub(crate) fn contain<T>(work: impl FnOnce() -> Result<T, Failure>) -> Option<T> {
    let result = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err("rph has a bug: it panicked".into()));
    let remember = |error: Failure| {
        let text = CString::new(error.to_string()).unwrap_or_default();
        let _ = LAST_ERROR.try_with(|last| last.replace(text));
    };
    result.map_err(remember).ok()
}

/// Why this thread's last failing call failed. It lasts until the next one fails.
#[unsafe(no_mangle)]
pub extern "C" fn rph_last_error() -> *const c_char {
    LAST_ERROR.try_with(|last| last.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// A result as C sees it, with what its pointers lead to. `free` comes first, at a fixed distance.
#[repr(C)]
struct Lent<View, Owner> {
    free: unsafe fn(*mut u8),
    view: View,
    owner: Owner,
}

/// Lends `view` to C until `rph_result_free`. Its pointers must lead into `owner`'s heap data.
#[inline]
pub(crate) fn lend<View, Owner: Any>(view: View, owner: Owner) -> *const View {
    unsafe fn free<T>(start: *mut u8) {
        // SAFETY: `start` is the box that `lend` made of a `T`.
        drop(unsafe { Box::from_raw(start.cast::<T>()) });
    }
    const { assert!(std::mem::offset_of!(Lent<View, Owner>, view) == size_of::<usize>()) };
    let lent = Box::into_raw(Box::new(Lent { free: free::<Lent<View, Owner>>, view, owner }));
    // SAFETY: the box is alive.
    unsafe { &raw const (*lent).view }
}

/// Lends a text that may be absent.
pub(crate) fn lend_text(text: Option<impl AsRef<[u8]> + Any>) -> *const rph_text {
    lend(text.as_ref().map_or(rph_text::NONE, rph_text::of), text)
}

/// What a lent view leads into.
///
/// # Safety
///
/// `view` came from [`lend`] with an `Owner`, and has not been freed.
pub(crate) unsafe fn owner_of<'a, View, Owner>(view: *const View) -> &'a Owner {
    // SAFETY: the view lies in a `Lent`, whose layout is C's.
    unsafe { &(*view.byte_sub(std::mem::offset_of!(Lent<View, Owner>, view)).cast::<Lent<View, Owner>>()).owner }
}

/// Frees whatever a function of this library gives as a pointer to constant data, such as a decision. NULL is allowed.
///
/// # Safety
///
/// `result` came from this library, and is not used again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_result_free(result: *const std::ffi::c_void) {
    if !result.is_null() {
        // SAFETY: `lend` has put the function that frees it one word before.
        unsafe {
            let start = result.cast::<unsafe fn(*mut u8)>().sub(1);
            start.read()(start.cast_mut().cast());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::ffi::CStr;

    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        assert_eq!(contain::<()>(|| panic!("on purpose")), None);
        // SAFETY: it gives a C string.
        assert_eq!(unsafe { CStr::from_ptr(rph_last_error()) }, c"rph has a bug: it panicked");
    }
}
