//! What are these inodes called?

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;

use xfs_core::{Ino, Label, LostNames, Names};

use crate::boundary::{Constants, Loans, array, give, required};
use crate::error::guard;
use crate::iter::{next, xfslens_iter};
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::xfslens_fs;

/// The file of user quotas.
pub const XFSLENS_LABEL_USER_QUOTA: u32 = 1;
/// The file of group quotas.
pub const XFSLENS_LABEL_GROUP_QUOTA: u32 = 2;
/// The file of project quotas.
pub const XFSLENS_LABEL_PROJECT_QUOTA: u32 = 3;
/// The bitmap of free realtime space.
pub const XFSLENS_LABEL_REALTIME_BITMAP: u32 = 4;
/// The summary of the realtime bitmap.
pub const XFSLENS_LABEL_REALTIME_SUMMARY: u32 = 5;
/// The rmap tree of a realtime group.
pub const XFSLENS_LABEL_REALTIME_RMAP: u32 = 6;
/// The refcount tree of a realtime group.
pub const XFSLENS_LABEL_REALTIME_REFCOUNT: u32 = 7;
/// A directory in the hidden tree of metadata files.
pub const XFSLENS_LABEL_METADATA_DIRECTORY: u32 = 8;
/// A metadata file of another type.
pub const XFSLENS_LABEL_METADATA_FILE: u32 = 9;
/// The inode was deleted while open. The mount that replays the log frees it.
pub const XFSLENS_LABEL_UNLINKED: u32 = 10;
/// The inode should have a name, and none was found.
pub const XFSLENS_LABEL_UNREACHABLE: u32 = 11;

static LABELS: Constants<u32, Label> = Constants::new(&[
    (XFSLENS_LABEL_USER_QUOTA, Label::UserQuota),
    (XFSLENS_LABEL_GROUP_QUOTA, Label::GroupQuota),
    (XFSLENS_LABEL_PROJECT_QUOTA, Label::ProjectQuota),
    (XFSLENS_LABEL_REALTIME_BITMAP, Label::RealtimeBitmap),
    (XFSLENS_LABEL_REALTIME_SUMMARY, Label::RealtimeSummary),
    (XFSLENS_LABEL_REALTIME_RMAP, Label::RealtimeRmap),
    (XFSLENS_LABEL_REALTIME_REFCOUNT, Label::RealtimeRefcount),
    (XFSLENS_LABEL_METADATA_DIRECTORY, Label::MetadataDirectory),
    (XFSLENS_LABEL_METADATA_FILE, Label::MetadataFile),
    (XFSLENS_LABEL_UNLINKED, Label::Unlinked),
    (XFSLENS_LABEL_UNREACHABLE, Label::Unreachable),
]);

/// All that an inode is called.
#[repr(C)]
pub struct xfslens_inode_names {
    /// The inode.
    pub ino: u64,
    /// Its paths from the root, in byte order, one for each hard link, and then NULL. Where damage
    /// cuts a path off, it starts with the number of the highest known directory instead of a slash.
    pub paths: *const *const c_char,
    /// The number of paths.
    pub path_count: u32,
    /// If it has no path, an `XFSLENS_LABEL_` constant that tells why. Otherwise 0.
    pub label: u32,
    /// Zero.
    pub reserved: u64,
}

impl xfslens_inode_names {
    pub(crate) fn new(Names { ino, paths, label, .. }: Names, loans: &mut Loans) -> Self {
        let (path_count, label) = (paths.len() as u32, label.map_or(0, |label| LABELS.number(label)));
        Self { ino: ino.0, paths: loans.lend_list(paths), path_count, label, reserved: 0 }
    }
}

/// Finds the names of `count` inodes, for `xfslens_next_inode_names()`.
///
/// There is one record for each distinct inode, in order of their numbers. Parent pointers answer
/// where they exist. Otherwise the call makes one pass over the directories, so ask about many at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_names(
    fs: Option<&xfslens_fs>,
    inos: *const u64,
    count: usize,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let ask = || {
        // SAFETY: the header's contract.
        let (inos, mut monitor) = unsafe { (array(inos, count, "inos")?, monitor_of(monitor)?) };
        let answer = required(fs, "fs")?.0.name_index(inos.iter().copied().map(Ino), &mut monitor)?;
        let (index, caveats) = answer.into_parts();
        Ok(xfslens_iter::over(index.into_names(), xfslens_inode_names::new).with(&caveats))
    };
    guard(|| give(iter, "iter", ask))
}

/// Reads the names of inodes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_inode_names(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_inode_names,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// The count is certain. Otherwise it is an estimate, since more than this directory is unreadable.
pub const XFSLENS_LOST_EXACT: u32 = 1 << 0;

/// The entries that are lost with a directory's inode.
#[repr(C)]
pub struct xfslens_lost_directory {
    /// The directory.
    pub ino: u64,
    /// Its entries, other than `.` and `..`.
    pub names: u64,
    /// `XFSLENS_LOST_` flags.
    pub flags: u32,
    /// Zero.
    pub reserved: [u32; 3],
}

impl xfslens_lost_directory {
    fn new(LostNames { ino, count, exact, .. }: LostNames, _: &mut Loans) -> Self {
        Self { ino: ino.0, names: count, flags: if exact { XFSLENS_LOST_EXACT } else { 0 }, reserved: [0; 3] }
    }
}

/// Counts the names that go with each directory among `count` inodes, for `xfslens_next_lost_directories()`.
///
/// If any of the inodes is unreadable already, the call makes one pass over all the others.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_lost_names(
    fs: Option<&xfslens_fs>,
    inos: *const u64,
    count: usize,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let ask = || {
        // SAFETY: the header's contract.
        let (inos, mut monitor) = unsafe { (array(inos, count, "inos")?, monitor_of(monitor)?) };
        let lost = required(fs, "fs")?.0.lost_names(inos.iter().copied().map(Ino), &mut monitor)?;
        Ok(xfslens_iter::over(lost, xfslens_lost_directory::new))
    };
    guard(|| give(iter, "iter", ask))
}

/// Reads directories and their counts of names.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_lost_directories(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_lost_directory,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// What the command calls an `XFSLENS_LABEL_` constant, such as "user quota". NULL for any other value.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_label_name(label: u32) -> *const c_char {
    LABELS.name(label, Label::name)
}
