//! Tells when a file has changed, and when it can be believed to be whole again.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::writers::{Deed, Writers};

/// A file that was not renamed into place must stay as it is for this long: a script may write it
/// in several goes, and its first lines may be a valid policy.
const REST: Duration = Duration::from_secs(1);

/// The device, the inode, the size, and the times of the last write and of the last change.
type Stamp = (u64, u64, u64, [i64; 4]);

pub struct Changes {
    path: PathBuf,
    /// Asking by path follows every link anew, and works on any file system.
    stamp: Option<Stamp>,
    /// None: the system has no inotify to spare, so only the rest counts.
    writers: Option<Writers>,
    last_deed: Deed,
    changed_at: Instant,
}

impl Changes {
    pub fn of(path: &Path, now: Instant) -> Self {
        let writers = Writers::new().ok();
        let mut changes = Self { path: path.into(), stamp: None, writers, last_deed: Deed::Other, changed_at: now };
        changes.look(now);
        changes
    }

    /// Whether anything has happened to the file since the last look.
    pub fn look(&mut self, now: Instant) -> bool {
        let stamp = self
            .path
            .metadata()
            .ok()
            .map(|it| (it.dev(), it.ino(), it.size(), [it.mtime(), it.mtime_nsec(), it.ctime(), it.ctime_nsec()]));
        let deed = self.writers.as_mut().and_then(|writers| writers.news(&self.path));
        if deed.is_none() && stamp == self.stamp {
            return false;
        }
        self.last_deed = deed.unwrap_or(if self.is_being_written() { Deed::Writing } else { Deed::Other });
        (self.stamp, self.changed_at) = (stamp, now);
        true
    }

    pub fn unchanged_for(&self, now: Instant) -> Duration {
        now.saturating_duration_since(self.changed_at)
    }

    pub fn is_being_written(&self) -> bool {
        self.last_deed == Deed::Writing
    }

    pub fn is_whole(&self, now: Instant) -> bool {
        self.last_deed == Deed::Renamed || (!self.is_being_written() && self.unchanged_for(now) >= REST)
    }
}

#[cfg(test)]
mod tests {
    use std::fs::{self, File};
    use std::io::Write;
    use std::os::unix::fs::symlink;

    use super::*;

    fn watched() -> (tempfile::TempDir, PathBuf, Changes, Instant) {
        let (folder, now) = (tempfile::tempdir().unwrap(), Instant::now());
        let path = folder.path().join("policy.toml");
        fs::write(&path, "old").unwrap();
        let changes = Changes::of(&path, now);
        (folder, path, changes, now)
    }

    #[test]
    fn a_renamed_file_is_whole_at_once_and_its_neighbours_do_not_count() {
        let (folder, path, mut changes, now) = watched();
        fs::write(folder.path().join("next"), "new").unwrap();
        assert!(!changes.look(now));
        fs::rename(folder.path().join("next"), path).unwrap();
        assert!(changes.look(now) && changes.is_whole(now));
        assert!(!changes.look(now));
    }

    #[test]
    fn each_write_in_place_starts_the_rest_anew() {
        let (_folder, path, mut changes, start) = watched();
        for now in [start, start + REST / 2, start + REST] {
            fs::write(&path, "new").unwrap();
            assert!(changes.look(now) && !changes.is_whole(now + REST / 2) && changes.is_whole(now + REST));
        }
    }

    #[test]
    fn an_open_file_is_never_whole_however_its_writer_came_to_it() {
        let elsewhere = tempfile::tempdir().unwrap();
        let other_name = elsewhere.path().join("link");
        for way in ["in place", "made anew", "by another name"] {
            let (_folder, path, mut changes, now) = watched();
            match way {
                "made anew" => fs::remove_file(&path).unwrap(),
                "by another name" => fs::hard_link(&path, &other_name).unwrap(),
                _ => {}
            }
            changes.look(now);
            let mut file = File::create(if way == "by another name" { &other_name } else { &path }).unwrap();
            file.write_all(b"half").unwrap();
            assert!(changes.look(now) && !changes.is_whole(now + REST * 100), "{way}");
            drop(file);
            assert!(changes.look(now) && changes.is_whole(now + REST), "{way}");
        }
    }

    #[test]
    fn a_link_is_followed_to_each_new_target() {
        let (folder, first, _, now) = watched();
        let [link, second] = ["link", "second"].map(|name| folder.path().join(name));
        symlink(&first, &link).unwrap();
        let mut changes = Changes::of(&link, now);
        let mut stuck = File::create(&first).unwrap();
        assert!(changes.look(now) && changes.is_being_written());

        fs::write(&second, "new").unwrap();
        fs::remove_file(&link).and_then(|()| symlink(&second, &link)).unwrap();
        assert!(changes.look(now) && changes.is_whole(now + REST));
        stuck.write_all(b"no longer ours").unwrap();
        assert!(!changes.look(now));
    }
}
