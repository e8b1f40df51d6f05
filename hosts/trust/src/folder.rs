//! A folder of chains, for a network that fetches none.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use ureq::http::Uri;

use crate::{Error, LARGEST_CHAIN};

const DEEPEST: usize = 16;
const MOST_ENTRIES: usize = 50_000;
const MOST_BYTES: usize = 128 << 20;

/// Every regular file below a folder, by relative path and in that order.
///
/// Links are followed and names that start with a dot are skipped, which suits a mounted Kubernetes secret. A folder
/// that exceeds a bound is an error, since reading a part of it would lose certificates unnoticed.
pub fn read_folder(path: &Path) -> Result<Vec<(String, Vec<u8>)>, Error> {
    let mut walk = Walk::default();
    walk.folder(path, "")?;
    walk.files.sort();
    Ok(walk.files)
}

/// The relative paths under which a URL's chain is looked for: `HOST/PATH`, and then the file's name alone.
///
/// There are none if the URL names no file, or one that [`read_folder`] would skip, so none leads out of the folder.
pub fn names_for(url: &str) -> Vec<String> {
    let names = url.parse::<Uri>().ok().and_then(|url| {
        let whole = format!("{}{}", url.host()?.to_ascii_lowercase(), url.path());
        let last = whole.rsplit_once('/')?.1.to_owned();
        whole.split('/').all(|segment| !segment.is_empty() && !segment.starts_with('.')).then(|| vec![whole, last])
    });
    names.unwrap_or_default()
}

#[derive(Default)]
struct Walk {
    files: Vec<(String, Vec<u8>)>,
    /// The folders being read, without links.
    ancestors: Vec<PathBuf>,
    entries: usize,
    bytes: usize,
}

impl Walk {
    fn folder(&mut self, folder: &Path, prefix: &str) -> Result<(), Error> {
        let real = folder.canonicalize().map_err(|error| fault(folder, error))?;
        if self.ancestors.contains(&real) {
            return Ok(());
        }
        if self.ancestors.len() > DEEPEST {
            return Err(fault(folder, format!("it is more than {DEEPEST} folders deep")));
        }
        self.ancestors.push(real);
        for entry in fs::read_dir(folder).map_err(|error| fault(folder, error))? {
            self.entries += 1;
            if self.entries > MOST_ENTRIES {
                return Err(fault(folder, format!("there are more than {MOST_ENTRIES} files and folders")));
            }
            let entry = entry.map_err(|error| fault(folder, error))?;
            let (name, path) = (entry.file_name(), entry.path());
            let Some(name) = name.to_str().filter(|name| !name.starts_with('.')) else { continue };
            match fs::metadata(&path) {
                Ok(kind) if kind.is_dir() => self.folder(&path, &format!("{prefix}{name}/"))?,
                Ok(kind) if kind.is_file() => self.file(&path, format!("{prefix}{name}"))?,
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(fault(&path, error)),
                // A pipe, a dangling link, or a file that has just been removed.
                _ => {}
            }
        }
        self.ancestors.pop();
        Ok(())
    }

    fn file(&mut self, path: &Path, name: String) -> Result<(), Error> {
        let mut data = Vec::new();
        let read = File::open(path).and_then(|file| file.take(LARGEST_CHAIN + 1).read_to_end(&mut data));
        self.bytes += read.map_err(|error| fault(path, error))?;
        if data.len() as u64 > LARGEST_CHAIN {
            return Err(fault(path, "it is larger than 64 KiB, so it is no certificate chain"));
        }
        if self.bytes > MOST_BYTES {
            return Err(fault(path, format!("the files come to more than {} MiB", MOST_BYTES >> 20)));
        }
        self.files.push((name, data));
        Ok(())
    }
}

fn fault(path: &Path, cause: impl Display) -> Error {
    Error::new(format!("cannot read {}: {cause}", path.display()))
}
