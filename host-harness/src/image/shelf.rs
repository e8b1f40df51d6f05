//! Brings an image to processes that were forked before it existed.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::net::UnixDatagram;
use std::{io, mem, ptr};

use super::descriptor::Descriptor;
use super::{Image, ImageId};

/// A pair of sockets, made before the fork, in whose queue an image's descriptor lies.
///
/// Each process that peeks at it gets a descriptor of its own. So the kernel counts an image's
/// users, and frees it after the last, however they end. No name or permission is involved.
/// The processes must take turns at a shelf, under a lock of their own.
pub struct Shelf {
    back: Descriptor,
    front: Descriptor,
}

/// The control data of a message with one descriptor.
#[repr(C)]
struct Rights {
    header: libc::cmsghdr,
    descriptor: libc::c_int,
}

// SAFETY: it is only arithmetic.
const RIGHTS_BYTES: u32 = unsafe { libc::CMSG_LEN(size_of::<libc::c_int>() as u32) };

impl Shelf {
    /// An empty one.
    pub fn new() -> io::Result<Self> {
        let (back, front) = UnixDatagram::pair()?;
        Ok(Self { back: Descriptor::new(back)?, front: Descriptor::new(front)? })
    }

    /// Puts an image behind those that are there.
    pub fn put(&self, image: &Image) -> io::Result<()> {
        let (socket, descriptor) = (self.back.file()?.as_raw_fd(), image.memory.file()?.as_raw_fd());
        // SAFETY: the message points at live buffers of the lengths that it states.
        exchange(descriptor, |message| unsafe { libc::sendmsg(socket, message, libc::MSG_DONTWAIT) }).map(drop)
    }

    /// Throws away the images before this one, and gives it. It stays for the next process.
    pub fn fetch(&self, wanted: ImageId) -> io::Result<Image> {
        loop {
            let image = Image::open(self.receive(libc::MSG_PEEK)?)?;
            if image.id() == wanted {
                return Ok(image);
            }
            self.receive(0)?;
        }
    }

    /// Throws away the images before this one, or all of them.
    pub fn clear_up_to(&self, kept: Option<ImageId>) {
        match kept {
            Some(kept) => drop(self.fetch(kept)),
            None => while self.receive(0).is_ok() {},
        }
    }

    fn receive(&self, flags: libc::c_int) -> io::Result<OwnedFd> {
        let (socket, flags) = (self.front.file()?.as_raw_fd(), flags | libc::MSG_DONTWAIT | libc::MSG_CMSG_CLOEXEC);
        // SAFETY: as in `put`.
        match exchange(-1, |message| unsafe { libc::recvmsg(socket, message, flags) })? {
            // SAFETY: the kernel has just made it, for this call.
            descriptor @ 0.. => Ok(unsafe { OwnedFd::from_raw_fd(descriptor) }),
            _ => Err(io::Error::from_raw_os_error(libc::EMFILE)),
        }
    }
}

/// Calls `transfer` with a message of one byte and `descriptor`, and gives the descriptor in it afterwards.
fn exchange(descriptor: libc::c_int, transfer: impl FnOnce(&mut libc::msghdr) -> isize) -> io::Result<libc::c_int> {
    // SAFETY: both are plain data, for which zeros are valid.
    let (header, mut message): (libc::cmsghdr, libc::msghdr) = unsafe { mem::zeroed() };
    let (mut rights, mut byte) = (Rights { header, descriptor }, 0u8);
    (rights.header.cmsg_level, rights.header.cmsg_type) = (libc::SOL_SOCKET, libc::SCM_RIGHTS);
    rights.header.cmsg_len = RIGHTS_BYTES as _;
    let mut data = libc::iovec { iov_base: ptr::from_mut(&mut byte).cast(), iov_len: 1 };
    (message.msg_iov, message.msg_iovlen) = (&mut data, 1);
    (message.msg_control, message.msg_controllen) = (ptr::from_mut(&mut rights).cast(), size_of::<Rights>() as _);
    if transfer(&mut message) < 0 { Err(io::Error::last_os_error()) } else { Ok(rights.descriptor) }
}
