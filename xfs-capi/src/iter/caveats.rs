//! What an answer lacks, and reasons for care with it.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;

use xfs_core::{Warning, WarningKind};

use super::handle::{next, xfslens_iter};
use crate::boundary::{Constants, Loans, give, hinted, required};
use crate::error::{guard, xfslens_error};

/// The log has not been replayed, so metadata may be behind or inconsistent.
pub const XFSLENS_WARNING_DIRTY_LOG: u32 = 1;
/// The log could not be read, so it may be dirty.
pub const XFSLENS_WARNING_UNREADABLE_LOG: u32 = 2;
/// A repair or an upgrade was interrupted.
pub const XFSLENS_WARNING_NEEDS_REPAIR: u32 = 3;
/// An rmap tree could not be used, and owners were derived instead.
pub const XFSLENS_WARNING_RMAP_DAMAGED: u32 = 4;
/// Some blocks are neither free nor owned.
pub const XFSLENS_WARNING_UNOWNED: u32 = 5;
/// The primary superblock is destroyed, and a secondary one stands in for it.
pub const XFSLENS_WARNING_SECONDARY_SUPERBLOCK: u32 = 6;
/// The partition table is damaged: its backup was used, or partitions may be missing.
pub const XFSLENS_WARNING_PARTITION_TABLE: u32 = 7;
/// The image ends before the filesystem does.
pub const XFSLENS_WARNING_TRUNCATED: u32 = 8;
/// The kernel has the filesystem mounted read-write, and may change it.
pub const XFSLENS_WARNING_MOUNTED: u32 = 9;
/// The names in a metadump are not the real ones.
pub const XFSLENS_WARNING_OBFUSCATED: u32 = 10;
/// Some of the bytes that were asked about lie outside the filesystem.
pub const XFSLENS_WARNING_OUTSIDE: u32 = 11;
/// A refcount tree could not be used, and the inodes were read instead.
pub const XFSLENS_WARNING_REFCOUNT_DAMAGED: u32 = 12;
/// Free space could not be trusted, and counts as used.
pub const XFSLENS_WARNING_PRESUMED_USED: u32 = 13;
/// A recovered file's inode could not be read, so its exact size is unknown.
pub const XFSLENS_WARNING_UNKNOWN_SIZE: u32 = 14;
/// The log was replayed as a mount would, past something that may be damage.
pub const XFSLENS_WARNING_REPLAY: u32 = 15;
/// A device was given that the filesystem has no use for.
pub const XFSLENS_WARNING_IGNORED: u32 = 16;
/// The evidence about a file disagreed, so a rebuild may have changed it.
pub const XFSLENS_WARNING_CONFLICT: u32 = 17;
/// An array or a volume lacks a member or has a stale one, or the image holds another XFS too.
pub const XFSLENS_WARNING_VOLUME: u32 = 18;
/// A copy of files lacks something that the destination or the user's rights do not allow.
pub const XFSLENS_WARNING_NOT_PRESERVED: u32 = 19;
/// No chunk of inodes can be added, so making files fails once the free inodes are taken.
pub const XFSLENS_WARNING_NO_ROOM_FOR_INODES: u32 = 20;
/// Mounted files have blocks staged for a copy on write, which the figures leave out.
pub const XFSLENS_WARNING_COPY_ON_WRITE: u32 = 21;
/// A ddrescue map counts from another byte in the disk than in its copy.
pub const XFSLENS_WARNING_SHIFTED_MAP: u32 = 22;

static KINDS: Constants<u32, WarningKind> = Constants::new(&[
    (XFSLENS_WARNING_DIRTY_LOG, WarningKind::DirtyLog),
    (XFSLENS_WARNING_UNREADABLE_LOG, WarningKind::UnreadableLog),
    (XFSLENS_WARNING_NEEDS_REPAIR, WarningKind::NeedsRepair),
    (XFSLENS_WARNING_RMAP_DAMAGED, WarningKind::RmapDamaged),
    (XFSLENS_WARNING_UNOWNED, WarningKind::Unowned),
    (XFSLENS_WARNING_SECONDARY_SUPERBLOCK, WarningKind::SecondarySuperblock),
    (XFSLENS_WARNING_PARTITION_TABLE, WarningKind::PartitionTable),
    (XFSLENS_WARNING_TRUNCATED, WarningKind::Truncated),
    (XFSLENS_WARNING_MOUNTED, WarningKind::Mounted),
    (XFSLENS_WARNING_OBFUSCATED, WarningKind::Obfuscated),
    (XFSLENS_WARNING_OUTSIDE, WarningKind::Outside),
    (XFSLENS_WARNING_REFCOUNT_DAMAGED, WarningKind::RefcountDamaged),
    (XFSLENS_WARNING_PRESUMED_USED, WarningKind::PresumedUsed),
    (XFSLENS_WARNING_UNKNOWN_SIZE, WarningKind::UnknownSize),
    (XFSLENS_WARNING_REPLAY, WarningKind::Replay),
    (XFSLENS_WARNING_IGNORED, WarningKind::Ignored),
    (XFSLENS_WARNING_CONFLICT, WarningKind::Conflict),
    (XFSLENS_WARNING_VOLUME, WarningKind::Volume),
    (XFSLENS_WARNING_NOT_PRESERVED, WarningKind::NotPreserved),
    (XFSLENS_WARNING_NO_ROOM_FOR_INODES, WarningKind::NoRoomForInodes),
    (XFSLENS_WARNING_COPY_ON_WRITE, WarningKind::CopyOnWrite),
    (XFSLENS_WARNING_SHIFTED_MAP, WarningKind::ShiftedMap),
]);

/// A reason for care with an answer that is otherwise whole.
#[repr(C)]
pub struct xfslens_warning {
    /// One line for people.
    pub message: *const c_char,
    /// An `XFSLENS_WARNING_` constant.
    pub kind: u32,
    /// Zero.
    pub reserved: [u32; 3],
    /// The one inode that it is about, or 0.
    pub ino: u64,
}

impl xfslens_warning {
    pub(crate) fn new(warning: Warning, loans: &mut Loans) -> Self {
        Self {
            message: loans.lend(hinted(&warning, warning.hint())),
            kind: KINDS.number(warning.kind()),
            reserved: [0; 3],
            ino: warning.ino().map_or(0, |ino| ino.0),
        }
    }
}

/// How many things `iter` could not read so far. With any, its answer is partial.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_iter_gap_count(iter: Option<&xfslens_iter>) -> i64 {
    guard(|| Ok(required(iter, "iter")?.state.gaps.count as i64))
}

/// Lists the first thousand things that `iter` could not read so far, for `xfslens_next_errors()`.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_iter_gaps(
    iter: Option<&xfslens_iter>,
    gaps: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let list =
        || Ok(xfslens_iter::over(required(iter, "iter")?.state.gaps.first.clone(), xfslens_error::new));
    guard(|| give(gaps, "gaps", list))
}

/// Lists the reasons for care with the answer in `iter`, for `xfslens_next_warnings()`.
///
/// Those that concern every answer come from `xfslens_warnings()`.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_iter_warnings(
    iter: Option<&xfslens_iter>,
    warnings: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let list = || Ok(xfslens_iter::over(required(iter, "iter")?.warnings.clone(), xfslens_warning::new));
    guard(|| give(warnings, "warnings", list))
}

/// Reads errors.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_errors(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_error,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// Reads warnings.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_warnings(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_warning,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}
