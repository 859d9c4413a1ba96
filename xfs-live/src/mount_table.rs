//! The mount points that this process sees, and which of them shows the whole of a filesystem.

use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use rustix::fs::{CWD, Dir, major, minor};

use crate::walk::open_at;

/// The lines of `/proc/self/mountinfo`: each mount's device, as `major:minor`, and its mount point.
pub struct MountTable(Vec<(Vec<u8>, PathBuf)>);

impl MountTable {
    /// It is empty where `/proc` is not mounted.
    pub fn read() -> Self {
        let table = fs::read("/proc/self/mountinfo").unwrap_or_default();
        let mount = |line: &[u8]| {
            let mut fields = line.split(|&byte| byte == b' ');
            Some((fields.nth(2)?.to_vec(), unescaped(fields.nth(1)?)))
        };
        Self(table.split(|&byte| byte == b'\n').filter_map(mount).collect())
    }

    /// The last part of each mount point.
    pub fn names(&self) -> impl Iterator<Item = OsString> {
        self.0.iter().filter_map(|(_, point)| Some(point.file_name()?.to_owned()))
    }

    /// A place where the root directory of the filesystem on `device` can be seen.
    pub fn root_of(&self, device: u64) -> Option<&Path> {
        let number = format!("{}:{}", major(device), minor(device));
        let points = self.0.iter().filter(|(of, _)| of == number.as_bytes());
        points.map(|(_, point)| point.as_path()).find(|point| is_root(point, device))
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

/// The kernel writes white space and the backslash as a backslash and three octal digits.
fn unescaped(field: &[u8]) -> PathBuf {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut path = parts.next().unwrap_or_default().to_vec();
    for (digits, rest) in parts.filter_map(|part| part.split_at_checked(3)) {
        path.extend(str::from_utf8(digits).ok().and_then(|digits| u8::from_str_radix(digits, 8).ok()));
        path.extend(rest);
    }
    OsString::from_vec(path).into()
}
