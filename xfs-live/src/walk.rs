//! Walking a mounted filesystem without leaving it, each directory once.

use std::collections::HashSet;
use std::ffi::{CStr, OsStr, OsString};
use std::fs::File;
use std::io;
use std::ops::ControlFlow;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, Dir, FileType, Mode, OFlags, openat, statat};
use xfs_core::{Caveats, Ino, Monitor, Result, for_live};

/// Entries between two reports of progress.
const REPORT_EVERY: u64 = 1024;

/// Something that could not be read, and why.
pub struct Miss(pub PathBuf, pub io::Error);

/// A gap for each path that was missed. Two passes may have missed the same one.
pub fn as_gaps(misses: Vec<Miss>) -> Caveats {
    let (mut caveats, mut told) = (Caveats::default(), HashSet::new());
    for Miss(path, cause) in misses {
        if told.insert(std::path::absolute(&path).unwrap_or_else(|_| path.clone())) {
            for_live::add_gap(&mut caveats, for_live::io_error(path.display(), cause));
        }
    }
    caveats
}

/// A name in a directory.
pub struct Entry<'a> {
    pub directory: Ino,
    pub ino: Ino,
    pub file_type: FileType,
    pub name: &'a CStr,
    pub at: BorrowedFd<'a>,
    directory_path: &'a Path,
}

impl Entry<'_> {
    pub fn is_dir(&self) -> bool {
        self.file_type == FileType::Directory
    }

    pub fn is_file(&self) -> bool {
        self.file_type == FileType::RegularFile
    }

    pub fn path(&self) -> PathBuf {
        self.directory_path.join(OsStr::from_bytes(self.name.to_bytes()))
    }
}

/// Opens for an ioctl or a listing: no symlink is followed, nothing blocks, and if allowed no access time changes.
pub fn open_at(directory: BorrowedFd<'_>, name: impl rustix::path::Arg + Copy) -> io::Result<File> {
    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
    let opened = match openat(directory, name, flags | OFlags::NOATIME, Mode::empty()) {
        Err(rustix::io::Errno::PERM) => openat(directory, name, flags, Mode::empty()),
        opened => opened,
    };
    Ok(opened?.into())
}

pub struct Walker {
    device: u64,
    /// The last parts of all mount points. Only a file of such a name needs a `stat` to tell if it is one.
    mount_names: HashSet<OsString>,
    entered: HashSet<Ino>,
    /// Whether to visit symlinks, devices and the like too. They must not be opened.
    pub with_special_files: bool,
    visited: u64,
    pub misses: Vec<Miss>,
}

struct OpenDirectory {
    listing: Dir,
    ino: Ino,
    path: PathBuf,
}

impl Walker {
    pub fn new(device: u64, mount_names: HashSet<OsString>) -> Self {
        let (entered, with_special_files, visited, misses) = Default::default();
        Self { device, mount_names, entered, with_special_files, visited, misses }
    }

    /// Visits each entry below `top`, but for those of directories that this walker has been in before.
    ///
    /// Mount points are passed by. The only error is cancellation.
    pub fn walk(
        &mut self,
        top: &Path,
        monitor: &mut Monitor<'_>,
        mut visit: impl FnMut(&Entry<'_>) -> ControlFlow<()>,
    ) -> Result<()> {
        let mut open: Vec<OpenDirectory> = self.enter(open_at(CWD, top), top.into()).into_iter().collect();
        while let Some(directory) = open.last_mut() {
            let listed =
                directory.listing.read().transpose().and_then(|listed| Ok((listed, directory.listing.fd()?)));
            let (listed, at) = match listed {
                Ok((Some(listed), at)) => (listed, at),
                finished => {
                    self.misses
                        .extend(finished.err().map(|cause| Miss(directory.path.clone(), cause.into())));
                    open.pop();
                    continue;
                }
            };
            let name = listed.file_name();
            if name == c"." || name == c".." {
                continue;
            }
            if self.visited.is_multiple_of(REPORT_EVERY) {
                for_live::report(monitor, "walking the mount", self.visited, self.visited + REPORT_EVERY)?;
            }
            self.visited += 1;
            let mut entry = Entry {
                directory: directory.ino,
                ino: Ino(listed.ino()),
                file_type: listed.file_type(),
                name,
                at,
                directory_path: &directory.path,
            };
            if entry.file_type == FileType::Unknown {
                match statat(at, name, AtFlags::SYMLINK_NOFOLLOW) {
                    Ok(stat) => entry.file_type = FileType::from_raw_mode(stat.st_mode),
                    Err(cause) => {
                        self.misses.push(Miss(entry.path(), cause.into()));
                        continue;
                    }
                }
            }
            let is_wanted = entry.is_dir() || entry.is_file() || self.with_special_files;
            let may_be_covered =
                entry.is_dir() || self.mount_names.contains(OsStr::from_bytes(name.to_bytes()));
            if !is_wanted || may_be_covered && self.is_mount_point(&entry) {
                continue;
            }
            let below = if entry.is_dir() { self.enter(open_at(at, name), entry.path()) } else { None };
            if visit(&entry).is_break() {
                break;
            }
            open.extend(below);
        }
        Ok(())
    }

    /// A listing names the inode underneath a mount, and `stat` the one on top.
    fn is_mount_point(&self, entry: &Entry<'_>) -> bool {
        let stat = statat(entry.at, entry.name, AtFlags::SYMLINK_NOFOLLOW | AtFlags::NO_AUTOMOUNT);
        stat.is_ok_and(|stat| (stat.st_dev, stat.st_ino) != (self.device, entry.ino.0))
    }

    fn enter(&mut self, opened: io::Result<File>, path: PathBuf) -> Option<OpenDirectory> {
        let listing = opened.and_then(|file| Ok((Ino(rustix::fs::fstat(&file)?.st_ino), Dir::new(file)?)));
        match listing {
            Ok((ino, listing)) => self.entered.insert(ino).then_some(OpenDirectory { listing, ino, path }),
            Err(cause) => {
                self.misses.push(Miss(path, cause));
                None
            }
        }
    }
}
