//! The mount points that this process sees, and which of them shows the whole of a filesystem.

use std::ffi::OsString;
use std::fs;
use std::path::Path;

use rustix::fs::{CWD, Dir};
use xfs_core::for_live::{MountLine, parse_mountinfo};

use crate::walk::open_at;

/// The lines of `/proc/self/mountinfo`.
pub struct MountTable(Vec<MountLine>);

impl MountTable {
    /// It is empty where `/proc` is not mounted.
    pub fn read() -> Self {
        let table = fs::read("/proc/self/mountinfo").unwrap_or_default();
        Self(parse_mountinfo(&table).collect())
    }

    /// The last part of each mount point.
    pub fn names(&self) -> impl Iterator<Item = OsString> {
        self.0.iter().filter_map(|mount| Some(mount.point.file_name()?.to_owned()))
    }

    /// A place where the root directory of the filesystem on `device` can be seen.
    pub fn root_of(&self, device: u64) -> Option<&Path> {
        let mounts = self.0.iter().filter(|mount| mount.device == device);
        mounts.map(|mount| mount.point.as_path()).find(|point| is_root(point, device))
    }
}

/// A bind mount may show only part of a filesystem. Only the true root lists itself as `..`.
pub fn is_root(path: &Path, device: u64) -> bool {
    let lists_itself = || {
        let listing = Dir::new(open_at(CWD, path).ok()?).ok()?;
        let own = listing.stat().ok().filter(|own| own.st_dev == device)?.st_ino;
        let up = listing.map_while(|entry| entry.ok()).find(|entry| entry.file_name() == c"..")?;
        Some(up.ino() == own)
    };
    path.is_dir() && lists_itself() == Some(true)
}
