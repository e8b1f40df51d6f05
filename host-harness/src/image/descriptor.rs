//! A file descriptor that is kept for long, in a process that is not ours.

use std::fs::File;
use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;

/// A server that becomes a daemon may close every descriptor, and then use the number again. So
/// this one is neither used nor closed unless it still leads to the same file.
pub(super) struct Descriptor {
    file: ManuallyDrop<File>,
    identity: Identity,
}

/// The device and the inode.
pub(super) type Identity = (u64, u64);

impl Descriptor {
    pub fn new(descriptor: impl Into<OwnedFd>) -> io::Result<Self> {
        let file = File::from(descriptor.into());
        Ok(Self { identity: identity(&file)?, file: ManuallyDrop::new(file) })
    }

    pub fn identity(&self) -> Identity {
        self.identity
    }

    pub fn file(&self) -> io::Result<&File> {
        let is_ours = identity(&self.file).is_ok_and(|found| found == self.identity);
        if is_ours { Ok(&self.file) } else { Err(io::Error::other("the server has closed a descriptor of rph's")) }
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        if self.file().is_ok() {
            // SAFETY: nothing uses the field after this.
            unsafe { ManuallyDrop::drop(&mut self.file) };
        }
    }
}

fn identity(file: &File) -> io::Result<Identity> {
    file.metadata().map(|found| (found.dev(), found.ino()))
}
