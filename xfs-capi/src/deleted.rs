//! Deleted files.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;
use std::ptr;

use xfs_core::{DeletedFile, Search, Survival};

use crate::boundary::{Constants, Loans, flag, give, known_flags, required};
use crate::bytes::xfslens_byte_range;
use crate::error::guard;
use crate::iter::{next, xfslens_iter};
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::xfslens_fs;
use crate::stat::{xfslens_stat, xfslens_timestamp};

/// Also read all free space, for trees that were removed before the log's oldest record.
pub const XFSLENS_SEARCH_FREE_SPACE: u32 = 1 << 16;

/// All its blocks are known, and none is known to have been used again.
pub const XFSLENS_SURVIVAL_INTACT: u32 = 1;
/// The same, but some read as zeros, as after a discard, or the evidence about them is incomplete.
pub const XFSLENS_SURVIVAL_DOUBTFUL: u32 = 2;
/// Some blocks have been used again, or are not known.
pub const XFSLENS_SURVIVAL_PARTIAL: u32 = 3;
/// All have been used again, or none is known.
pub const XFSLENS_SURVIVAL_LOST: u32 = 4;

static SURVIVALS: Constants<u32, Survival> = Constants::new(&[
    (XFSLENS_SURVIVAL_INTACT, Survival::Intact),
    (XFSLENS_SURVIVAL_DOUBTFUL, Survival::Doubtful),
    (XFSLENS_SURVIVAL_PARTIAL, Survival::Partial),
    (XFSLENS_SURVIVAL_LOST, Survival::Lost),
]);

/// The size was recorded, and the file is known not to have been written to after that.
pub const XFSLENS_DELETED_SIZE_EXACT: u32 = 1 << 0;
/// `deleted` is known.
pub const XFSLENS_DELETED_TIME: u32 = 1 << 1;

/// A regular file or a symlink that has been deleted.
#[repr(C)]
pub struct xfslens_deleted_file {
    /// As it last was. Where only the freed inode survives, the permissions are 0600.
    pub stat: xfslens_stat,
    /// Its last known path, or NULL. It starts with a directory's number if that has lost its name.
    pub path: *const c_char,
    /// The bytes whose blocks have been used again or are not known, in order.
    pub missing: *const xfslens_byte_range,
    /// The number of those ranges.
    pub missing_count: usize,
    /// When it lost its last name, with `XFSLENS_DELETED_TIME`.
    pub deleted: xfslens_timestamp,
    /// An `XFSLENS_SURVIVAL_` constant.
    pub state: u32,
    /// `XFSLENS_DELETED_` flags.
    pub flags: u32,
    /// Zero.
    pub reserved: [u64; 4],
}

impl xfslens_deleted_file {
    fn new(file: DeletedFile, loans: &mut Loans) -> Self {
        let ranges = file
            .missing
            .iter()
            .map(|bytes| xfslens_byte_range { offset: bytes.start, len: bytes.end - bytes.start });
        Self {
            stat: xfslens_stat::of(file.metadata),
            missing: loans.lend_array(ranges.collect()),
            missing_count: file.missing.len(),
            deleted: file.deleted.map(xfslens_timestamp::new).unwrap_or_default(),
            state: SURVIVALS.number(file.state),
            flags: flag(file.size_exact, XFSLENS_DELETED_SIZE_EXACT)
                | flag(file.deleted.is_some(), XFSLENS_DELETED_TIME),
            path: file.path.map_or(ptr::null(), |path| loans.lend(path)),
            reserved: [0; 4],
        }
    }
}

pub(crate) fn search_of(flags: u32) -> Search {
    if flags & XFSLENS_SEARCH_FREE_SPACE != 0 { Search::FreeSpace } else { Search::Metadata }
}

/// Lists the deleted files of which a name or some data survives, for `xfslens_next_deleted_files()`.
///
/// They come by path, and the latest first among equals. `flags` are `XFSLENS_SEARCH_` flags.
/// To save them, call `xfslens_extract()` with `XFSLENS_EXTRACT_DELETED`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_deleted_files(
    fs: Option<&xfslens_fs>,
    flags: u32,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let ask = || {
        let _ = known_flags(flags, XFSLENS_SEARCH_FREE_SPACE)?;
        // SAFETY: the header's contract.
        let mut monitor = unsafe { monitor_of(monitor) }?;
        let answer = required(fs, "fs")?.0.deleted_files(search_of(flags), &mut monitor)?;
        Ok(xfslens_iter::answering(answer, xfslens_deleted_file::new))
    };
    guard(|| give(iter, "iter", ask))
}

/// Reads deleted files.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_deleted_files(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_deleted_file,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// What `xfslens ls --deleted` calls an `XFSLENS_SURVIVAL_` constant, such as "intact". NULL if it is unknown.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_survival_name(state: u32) -> *const c_char {
    SURVIVALS.name(state, Survival::name)
}
