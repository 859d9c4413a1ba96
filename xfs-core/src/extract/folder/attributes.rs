//! Giving an extracted file its owner, extended attributes, ACLs, mode and times, as far as the host allows.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};

use rustix::fs::{
    AtFlags, Gid, Mode, Stat, Timespec, Timestamps, Uid, XattrFlags, chmodat, chownat, fchmod, fchown,
    fremovexattr, fsetxattr, futimens, lremovexattr, lsetxattr, utimensat,
};
use rustix::io::Errno;

use super::Folder;
use crate::extract::node::Node;
use crate::format::acl;
use crate::format::file_type::FileType;
use crate::format::inode::Timestamp;
use crate::fs::{Metadata, Xattr};

/// A file on the host whose attributes are to be set.
#[derive(Clone, Copy)]
pub(super) enum Target<'a> {
    Open(BorrowedFd<'a>),
    /// An entry that was just made, and cannot or must not be opened: a symlink, a device or a pipe.
    Named(&'a OwnedFd, &'a str),
}

impl Folder<'_, '_> {
    /// The order matters: chown clears capabilities and set-ID bits, and an ACL may forbid setting more
    /// attributes.
    pub(super) fn set_attributes(
        &mut self,
        target: Target<'_>,
        node: &Node,
        with_times: bool,
        path: impl Fn() -> Vec<u8>,
    ) {
        let mut attempt = |what, outcome: Result<(), Errno>| {
            outcome.map_err(|cause| self.tally.refuse(what, &path, io::Error::from(cause))).is_ok()
        };
        let (metadata, mut mode) = (&node.metadata, Mode::from_raw_mode(node.metadata.mode));
        // To chown, an ID of all ones means "no change".
        let uid = (metadata.uid != u32::MAX).then(|| Uid::from_raw(metadata.uid));
        let gid = (metadata.gid != u32::MAX).then(|| Gid::from_raw(metadata.gid));
        if !attempt("owners", uid.and(gid).ok_or(Errno::INVAL).and_then(|_| target.set_owner(uid, gid))) {
            let _ = target.set_owner(None, gid);
            if metadata.file_type != FileType::Dir {
                // The program would run as whoever extracted it.
                mode.remove(Mode::SUID | Mode::SGID);
            }
        }
        let is_acl = |xattr: &&Xattr| xattr.name.starts_with(b"system.");
        for xattr in node.xattrs().iter().filter(|xattr| !is_acl(xattr)) {
            attempt("extended attributes", target.set_xattr(xattr));
        }
        for acl in node.xattrs().iter().filter(is_acl) {
            attempt("ACLs", target.set_xattr(acl));
        }
        if metadata.file_type != FileType::Symlink {
            attempt("modes", target.set_mode(mode));
        }
        if with_times {
            attempt("times", target.set_times(metadata));
        }
    }
}

impl Target<'_> {
    fn set_owner(self, uid: Option<Uid>, gid: Option<Gid>) -> Result<(), Errno> {
        match self {
            Self::Open(file) => fchown(file, uid, gid),
            Self::Named(dir, name) => chownat(dir, name, uid, gid, AtFlags::SYMLINK_NOFOLLOW),
        }
    }

    fn set_xattr(self, Xattr { name: key, value }: &Xattr) -> Result<(), Errno> {
        match self {
            Self::Open(file) => fsetxattr(file, &key[..], value, XattrFlags::empty()),
            Self::Named(dir, name) => lsetxattr(path_of(dir, name), &key[..], value, XattrFlags::empty()),
        }
    }

    /// Where there are none, or the host has no ACLs, this fails and nothing is lost.
    pub fn remove_acls(self) {
        for (_, key) in acl::NAMES {
            let _ = match self {
                Self::Open(file) => fremovexattr(file, key),
                Self::Named(dir, name) => lremovexattr(path_of(dir, name), key),
            };
        }
    }

    fn set_mode(self, mode: Mode) -> Result<(), Errno> {
        match self {
            Self::Open(file) => fchmod(file, mode),
            Self::Named(dir, name) => chmodat(dir, name, mode, AtFlags::empty()),
        }
    }

    pub fn set_times(self, metadata: &Metadata) -> Result<(), Errno> {
        // Clamp the nanoseconds: two larger values mean `UTIME_NOW` and `UTIME_OMIT`.
        let host = |time: Timestamp| Timespec {
            tv_sec: time.seconds,
            tv_nsec: time.nanoseconds.min(999_999_999).into(),
        };
        let times = Timestamps { last_access: host(metadata.atime), last_modification: host(metadata.mtime) };
        match self {
            Self::Open(file) => futimens(file, &times),
            Self::Named(dir, name) => utimensat(dir, name, &times, AtFlags::SYMLINK_NOFOLLOW),
        }
    }
}

/// A path to `name` in `dir` for `lsetxattr`, since `setxattrat` needs Linux 6.13.
fn path_of(dir: &OwnedFd, name: &str) -> String {
    format!("/proc/self/fd/{}/{name}", dir.as_raw_fd())
}

pub(super) fn modified(found: &Stat) -> Timestamp {
    Timestamp { seconds: found.st_mtime, nanoseconds: found.st_mtime_nsec as u32 }
}
