//! The crashes in `testdata/`, each with what the kernel showed after replaying it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;

use crate::cache::unpacked;

/// The names of all. `testdata/README.md` says what is special in each.
pub const CRASHES: [&str; 5] =
    ["crash-normap", "crash-scattered", "crash-quota", "crash-v4", "crash-external"];

/// A filesystem that was cut off under load.
pub struct Crash {
    /// The data device. All tests share it: never write to it.
    pub path: PathBuf,
    /// The external log, if the filesystem has one.
    pub logdev: Option<PathBuf>,
    /// What a mount shows, by path without the first slash.
    pub files: BTreeMap<String, MountedFile>,
}

/// Digests are the first 16 digits of [`sha256`](crate::sha256).
#[derive(Debug, PartialEq, Eq, Deserialize)]
pub struct MountedFile {
    pub ino: u64,
    /// Without the type.
    pub mode: u32,
    pub nlink: u32,
    pub uid: u32,
    pub gid: u32,
    pub size: u64,
    pub mtime_ns: i128,
    pub major: u32,
    /// Of a file's contents or a symlink's target.
    pub digest: String,
    /// The digest of each value, by full name.
    pub xattrs: BTreeMap<String, String>,
}

/// The crash called `name`.
pub fn crash(name: &str) -> Crash {
    #[derive(Deserialize)]
    struct Record {
        files: BTreeMap<String, MountedFile>,
    }
    let part = |extension: &str| unpacked(&format!("{name}.{extension}"));
    let needed = |extension| part(extension).unwrap_or_else(|| panic!("testdata/ lacks {name}.{extension}"));
    let json = std::fs::read(needed("mounted.json")).expect("reading the record of a crash");
    let record: Record = serde_json::from_slice(&json).expect("parsing the record of a crash");
    Crash { path: needed("img"), logdev: part("log"), files: record.files }
}
