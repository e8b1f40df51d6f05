//! What was last done to a file. Its size and times cannot tell a slow writer from a finished one.

use std::ffi::OsString;
use std::path::Path;

use inotify::{EventMask, Inotify, WatchDescriptor, WatchMask};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Deed {
    /// Someone has written to it, and not closed it since.
    Writing,
    /// It was renamed to its name, and so came whole.
    Renamed,
    Other,
}

pub struct Writers {
    inotify: Inotify,
    /// The folder hears of a new file's first bytes, before the file itself can be watched.
    folder: Option<(WatchDescriptor, OsString)>,
    /// Only the file hears of writes under another name, as when it is mounted into a container.
    file: Option<WatchDescriptor>,
}

impl Writers {
    pub fn new() -> std::io::Result<Self> {
        Ok(Self { inotify: Inotify::init()?, folder: None, file: None })
    }

    /// The last deed since the previous call, to whichever file `path` leads to now.
    pub fn news(&mut self, path: &Path) -> Option<Deed> {
        let mut last = self.follow(path).filter(|has_moved| *has_moved).map(|_| Deed::Other);
        let mut buffer = [0; 4096];
        while let Ok(events) = self.inotify.read_events(&mut buffer) {
            for event in events {
                let is_named = |(folder, name): &(_, OsString)| event.wd == *folder && event.name == Some(name);
                let is_ours = self.folder.as_ref().is_some_and(is_named) || self.file.as_ref() == Some(&event.wd);
                last = match event.mask {
                    // The end of a writing may be among the lost events.
                    EventMask::Q_OVERFLOW => Some(Deed::Other),
                    _ if !is_ours => last,
                    EventMask::MODIFY => Some(Deed::Writing),
                    EventMask::MOVED_TO => Some(Deed::Renamed),
                    _ => Some(Deed::Other),
                };
            }
        }
        last
    }

    /// Whether `path` leads to another place than before. None: it leads nowhere.
    fn follow(&mut self, path: &Path) -> Option<bool> {
        let (target, mut watches) = (path.canonicalize().ok()?, self.inotify.watches());
        let writes = WatchMask::MODIFY | WatchMask::CLOSE_WRITE;
        let names = WatchMask::MOVED_TO | WatchMask::MOVED_FROM | WatchMask::DELETE | WatchMask::EXCL_UNLINK;
        // Adding a watch that exists gives that watch.
        let folder = watches.add(target.parent()?, writes | names).ok().zip(target.file_name().map(OsString::from));
        let file = watches.add(&target, writes).ok();
        let has_moved = folder != self.folder || (folder.is_none() && file != self.file);
        let old = [std::mem::replace(&mut self.folder, folder).map(|it| it.0), std::mem::replace(&mut self.file, file)];
        for old in old.into_iter().flatten() {
            if self.file.as_ref() != Some(&old) && self.folder.as_ref().is_none_or(|(folder, _)| *folder != old) {
                // The watch of a deleted file is gone already.
                let _ = watches.remove(old);
            }
        }
        Some(has_moved)
    }
}
