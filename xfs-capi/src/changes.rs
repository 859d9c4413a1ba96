//! What changed between two states of one filesystem.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;
use std::ptr;

use xfs_core::{Change, ChangeKind, ChangeOptions, Differences};

use crate::boundary::{Constants, Loans, flag, give, known_flags, required};
use crate::bytes::xfslens_byte_range;
use crate::error::guard;
use crate::iter::{next, xfslens_iter};
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::xfslens_fs;
use crate::stat::FILE_TYPES;

/// List the bytes that an incremental backup must copy.
pub const XFSLENS_CHANGES_RANGES: u32 = 1 << 0;
/// Compare every file and directory, even if its inode has not changed.
pub const XFSLENS_CHANGES_ALL_CONTENTS: u32 = 1 << 1;

/// Only the new state has the name: a new file, or a further hard link.
pub const XFSLENS_CHANGE_ADDED: u32 = 1;
/// Only the old state has the name.
pub const XFSLENS_CHANGE_REMOVED: u32 = 2;
/// The same file had another name or directory. It may have `differences` too.
pub const XFSLENS_CHANGE_RENAMED: u32 = 3;
/// The contents differ. Never said of a directory.
pub const XFSLENS_CHANGE_MODIFIED: u32 = 4;
/// The contents are equal, and something else is not.
pub const XFSLENS_CHANGE_METADATA: u32 = 5;

static KINDS: Constants<u32, ChangeKind> = Constants::new(&[
    (XFSLENS_CHANGE_ADDED, ChangeKind::Added),
    (XFSLENS_CHANGE_REMOVED, ChangeKind::Removed),
    (XFSLENS_CHANGE_RENAMED, ChangeKind::Renamed),
    (XFSLENS_CHANGE_MODIFIED, ChangeKind::Modified),
    (XFSLENS_CHANGE_METADATA, ChangeKind::Metadata),
]);

/// A file's bytes or size, a symlink's target, or a device's number.
pub const XFSLENS_DIFFERS_CONTENTS: u32 = 1 << 0;
/// The permissions.
pub const XFSLENS_DIFFERS_MODE: u32 = 1 << 1;
/// The user, the group or the project.
pub const XFSLENS_DIFFERS_OWNER: u32 = 1 << 2;
/// The time of the last modification.
pub const XFSLENS_DIFFERS_MTIME: u32 = 1 << 3;
/// The number of hard links, of anything but a directory.
pub const XFSLENS_DIFFERS_NLINK: u32 = 1 << 4;
/// What chattr sets, and the extent size hints.
pub const XFSLENS_DIFFERS_FLAGS: u32 = 1 << 5;
/// The extended attributes, ACLs among them.
pub const XFSLENS_DIFFERS_XATTRS: u32 = 1 << 6;

/// Something could not be read, and is presumed to differ. The answer then has a gap.
pub const XFSLENS_CHANGE_FLAG_UNCERTAIN: u32 = 1 << 0;

/// One name that changed.
#[repr(C)]
pub struct xfslens_change {
    /// The path in the new state, or in the old one if it was removed.
    pub path: *const c_char,
    /// The path in the old state if it was renamed, and otherwise NULL.
    pub from_path: *const c_char,
    /// The inode that it names.
    pub ino: u64,
    /// Its length in bytes, in the state that `path` belongs to.
    pub size: u64,
    /// With `XFSLENS_CHANGES_RANGES`, the whole blocks of a regular file that a backup must copy, in order.
    ///
    /// The old file, cut or extended to `size`, equals the new one outside these. An added name starts from nothing.
    pub ranges: *const xfslens_byte_range,
    /// The number of ranges.
    pub range_count: usize,
    /// What happened: an `XFSLENS_CHANGE_` constant.
    pub change: u32,
    /// An `XFSLENS_TYPE_` constant.
    pub r#type: u32,
    /// `XFSLENS_DIFFERS_` flags; none for a name that was added or removed.
    pub differences: u32,
    /// `XFSLENS_CHANGE_FLAG_` flags.
    pub flags: u32,
    /// Zero.
    pub reserved: [u64; 4],
}

impl xfslens_change {
    fn new(change: Change, loans: &mut Loans) -> Self {
        let Differences { contents, mode, owner, mtime, nlink, flags, xattrs, .. } = change.differences;
        let ranges = change.ranges.iter().flat_map(|ranges| ranges.as_slice());
        let ranges: Vec<_> = ranges.map(xfslens_byte_range::new).collect();
        Self {
            path: loans.lend(change.path),
            from_path: change.from.map_or(ptr::null(), |path| loans.lend(path)),
            ino: change.ino.0,
            size: change.size,
            range_count: ranges.len(),
            ranges: loans.lend_array(ranges),
            change: KINDS.number(change.kind),
            r#type: FILE_TYPES.number(change.file_type),
            differences: flag(contents, XFSLENS_DIFFERS_CONTENTS)
                | flag(mode, XFSLENS_DIFFERS_MODE)
                | flag(owner, XFSLENS_DIFFERS_OWNER)
                | flag(mtime, XFSLENS_DIFFERS_MTIME)
                | flag(nlink, XFSLENS_DIFFERS_NLINK)
                | flag(flags, XFSLENS_DIFFERS_FLAGS)
                | flag(xattrs, XFSLENS_DIFFERS_XATTRS),
            flags: flag(change.uncertain, XFSLENS_CHANGE_FLAG_UNCERTAIN),
            reserved: [0; 4],
        }
    }
}

/// Lists what changed between two states of one filesystem, by path, for `xfslens_next_changes()`.
///
/// This is `xfslens changes`. `flags` are `XFSLENS_CHANGES_` flags. Two filesystems that are not related are -EINVAL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_changes(
    old_fs: Option<&xfslens_fs>,
    new_fs: Option<&xfslens_fs>,
    flags: u32,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let ask = || {
        let has = known_flags(flags, XFSLENS_CHANGES_RANGES | XFSLENS_CHANGES_ALL_CONTENTS)?;
        let options = ChangeOptions::new()
            .ranges(has(XFSLENS_CHANGES_RANGES))
            .all_contents(has(XFSLENS_CHANGES_ALL_CONTENTS));
        let (old, new) = (required(old_fs, "old_fs")?, required(new_fs, "new_fs")?);
        // SAFETY: the header's contract.
        let answer = old.0.changes(&new.0, options, &mut unsafe { monitor_of(monitor) }?)?;
        Ok(xfslens_iter::answering(answer, xfslens_change::new))
    };
    guard(|| give(iter, "iter", ask))
}

/// Reads changes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_changes(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_change,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// What `xfslens changes` calls an `XFSLENS_CHANGE_` constant, such as "renamed". NULL if it is unknown.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_change_name(change: u32) -> *const c_char {
    KINDS.name(change, ChangeKind::name)
}
