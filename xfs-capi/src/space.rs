//! Where the space is: the figures of df, what holds each byte, and the sizes of free extents.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;

use xfs_core::{AgFreeSpace, Answer, Capacity, SpaceReport, SpaceRow, SpaceUse};

use crate::boundary::{Constants, Failure, Loans, flag, give, required};
use crate::error::guard;
use crate::iter::{next, xfslens_iter};
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::xfslens_fs;
use crate::sharing::xfslens_free_bucket;

/// The section that df shows for the mount point: the realtime one if the root sends new files there.
pub const XFSLENS_SECTION_ROOT: u32 = 0;
/// The data device.
pub const XFSLENS_SECTION_DATA: u32 = 1;
/// The realtime section.
pub const XFSLENS_SECTION_REALTIME: u32 = 2;

/// The size of one section and what is left of it, in bytes, as df shows them on a read-write mount.
#[repr(C)]
pub struct xfslens_capacity {
    /// The section without an internal log, or without the zones that are kept for garbage collection.
    pub size: u64,
    /// All of `size` that is not available. That includes what the kernel reserves.
    pub used: u64,
    /// What nothing holds. It exceeds `available` by what the kernel reserves.
    pub free: u64,
    /// What files can still take.
    pub available: u64,
    /// `XFSLENS_SECTION_DATA` or `XFSLENS_SECTION_REALTIME`.
    pub section: u32,
    /// Zero.
    pub reserved: [u32; 7],
}

/// Tells the capacity of an `XFSLENS_SECTION_`. It reads each AG's headers, and fails if any is damaged.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_get_capacity(
    fs: Option<&xfslens_fs>,
    section: u32,
    capacity: Option<&mut MaybeUninit<xfslens_capacity>>,
) -> c_int {
    let ask = || {
        let fs = &required(fs, "fs")?.0;
        let Capacity { size, used, free, available, realtime, .. } = match section {
            XFSLENS_SECTION_ROOT => fs.capacity(),
            XFSLENS_SECTION_DATA => fs.data_capacity(),
            XFSLENS_SECTION_REALTIME => fs.rt_capacity(),
            _ => return Err(Failure::invalid(format_args!("there is no section {section}"))),
        }?;
        let section = if realtime { XFSLENS_SECTION_REALTIME } else { XFSLENS_SECTION_DATA };
        Ok(xfslens_capacity { size, used, free, available, section, reserved: [0; 7] })
    };
    guard(|| give(capacity, "capacity", ask))
}

/// The written data of regular files, a shared block once.
pub const XFSLENS_USE_DATA: u32 = 1;
/// Blocks within a file's size that are allocated and read as zeros.
pub const XFSLENS_USE_UNWRITTEN: u32 = 2;
/// Blocks past the end of a file.
pub const XFSLENS_USE_PREALLOCATED: u32 = 3;
/// What only inodes without a name hold: files that were deleted while open.
pub const XFSLENS_USE_UNLINKED: u32 = 4;
/// Blocks that are staged for a copy on write.
pub const XFSLENS_USE_COW: u32 = 5;
/// Directories that do not fit in their inodes.
pub const XFSLENS_USE_DIRECTORIES: u32 = 6;
/// The targets of long symlinks.
pub const XFSLENS_USE_SYMLINKS: u32 = 7;
/// Extended attributes that do not fit in their inodes.
pub const XFSLENS_USE_ATTRIBUTES: u32 = 8;
/// The trees that list the extents of fragmented forks (bmbt).
pub const XFSLENS_USE_EXTENT_TREES: u32 = 9;
/// The filesystem's own files: quotas, the realtime bitmap, summary and trees, the metadata directory.
pub const XFSLENS_USE_METADATA_FILES: u32 = 10;
/// Chunks of inodes, free inodes included.
pub const XFSLENS_USE_INODES: u32 = 11;
/// The inobt and the finobt.
pub const XFSLENS_USE_INODE_TREES: u32 = 12;
/// The free-space trees, by block and by size.
pub const XFSLENS_USE_FREE_SPACE_TREES: u32 = 13;
/// The rmap trees.
pub const XFSLENS_USE_RMAP_TREES: u32 = 14;
/// On a mounted filesystem, the free-space and rmap trees and the free lists, which the kernel does not tell apart.
pub const XFSLENS_USE_AG_TREES: u32 = 15;
/// The refcount trees.
pub const XFSLENS_USE_REFCOUNT_TREES: u32 = 16;
/// The superblock and the three headers at the start of each AG.
pub const XFSLENS_USE_HEADERS: u32 = 17;
/// The internal log.
pub const XFSLENS_USE_LOG: u32 = 18;
/// Free, and kept for the rmap trees to grow into.
pub const XFSLENS_USE_RMAP_RESERVE: u32 = 19;
/// Free, and kept for the refcount trees.
pub const XFSLENS_USE_REFCOUNT_RESERVE: u32 = 20;
/// Free, and kept for the free-inode trees.
pub const XFSLENS_USE_FINOBT_RESERVE: u32 = 21;
/// Free, and kept for the rmap and refcount trees of the realtime groups.
pub const XFSLENS_USE_REALTIME_RESERVE: u32 = 22;
/// Free, and kept for finishing what has begun when space runs out.
pub const XFSLENS_USE_RESERVE_POOL: u32 = 23;
/// Free, and kept for refilling each AG's free list.
pub const XFSLENS_USE_SET_ASIDE: u32 = 24;
/// On a mounted filesystem, the reserves that the kernel does not itemise, and delayed allocations.
pub const XFSLENS_USE_RESERVED: u32 = 25;
/// What files can still take.
pub const XFSLENS_USE_AVAILABLE: u32 = 26;
/// Free, where damage hides how much of it a mount would reserve.
pub const XFSLENS_USE_FREE: u32 = 27;
/// On a mounted filesystem, blocks in use whose owners the kernel does not name.
pub const XFSLENS_USE_OTHER: u32 = 28;
/// Blocks that damage has left unaccounted for.
pub const XFSLENS_USE_UNKNOWN: u32 = 29;

static USES: Constants<u32, SpaceUse> = Constants::new(&[
    (XFSLENS_USE_DATA, SpaceUse::Data),
    (XFSLENS_USE_UNWRITTEN, SpaceUse::Unwritten),
    (XFSLENS_USE_PREALLOCATED, SpaceUse::Preallocated),
    (XFSLENS_USE_UNLINKED, SpaceUse::Unlinked),
    (XFSLENS_USE_COW, SpaceUse::Cow),
    (XFSLENS_USE_DIRECTORIES, SpaceUse::Directories),
    (XFSLENS_USE_SYMLINKS, SpaceUse::Symlinks),
    (XFSLENS_USE_ATTRIBUTES, SpaceUse::Attributes),
    (XFSLENS_USE_EXTENT_TREES, SpaceUse::ExtentTrees),
    (XFSLENS_USE_METADATA_FILES, SpaceUse::MetadataFiles),
    (XFSLENS_USE_INODES, SpaceUse::Inodes),
    (XFSLENS_USE_INODE_TREES, SpaceUse::InodeTrees),
    (XFSLENS_USE_FREE_SPACE_TREES, SpaceUse::FreeSpaceTrees),
    (XFSLENS_USE_RMAP_TREES, SpaceUse::RmapTrees),
    (XFSLENS_USE_AG_TREES, SpaceUse::AgTrees),
    (XFSLENS_USE_REFCOUNT_TREES, SpaceUse::RefcountTrees),
    (XFSLENS_USE_HEADERS, SpaceUse::Headers),
    (XFSLENS_USE_LOG, SpaceUse::Log),
    (XFSLENS_USE_RMAP_RESERVE, SpaceUse::RmapReserve),
    (XFSLENS_USE_REFCOUNT_RESERVE, SpaceUse::RefcountReserve),
    (XFSLENS_USE_FINOBT_RESERVE, SpaceUse::FinobtReserve),
    (XFSLENS_USE_REALTIME_RESERVE, SpaceUse::RealtimeReserve),
    (XFSLENS_USE_RESERVE_POOL, SpaceUse::ReservePool),
    (XFSLENS_USE_SET_ASIDE, SpaceUse::SetAside),
    (XFSLENS_USE_RESERVED, SpaceUse::Reserved),
    (XFSLENS_USE_AVAILABLE, SpaceUse::Available),
    (XFSLENS_USE_FREE, SpaceUse::Free),
    (XFSLENS_USE_OTHER, SpaceUse::Other),
    (XFSLENS_USE_UNKNOWN, SpaceUse::Unknown),
]);

/// The bytes of the data device that have one use.
#[repr(C)]
pub struct xfslens_space_row {
    /// How many there are.
    pub bytes: u64,
    /// An `XFSLENS_USE_` constant.
    pub kind: u32,
    /// Zero.
    pub reserved: [u32; 5],
}

pub(crate) fn list_space(
    answer: Answer<SpaceReport>,
    saved: Option<&mut MaybeUninit<u64>>,
) -> Box<xfslens_iter> {
    let (report, caveats) = answer.into_parts();
    if let Some(saved) = saved {
        saved.write(report.saved_by_sharing);
    }
    let export = |row: SpaceRow, _: &mut _| xfslens_space_row {
        bytes: row.bytes,
        kind: USES.number(row.kind),
        reserved: [0; 5],
    };
    xfslens_iter::over(report.rows, export).with(&caveats)
}

/// Tells where the space of the data device is, as `xfslens df` does, for `xfslens_next_space_rows()`.
///
/// Each byte is in one row, even after damage. Rows without bytes are left out, but for
/// `XFSLENS_USE_AVAILABLE`. `saved_by_sharing`, which may be NULL, gets the bytes that the files' sizes
/// on disk count more than once. It takes one pass over the AGs' trees and the inodes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_space(
    fs: Option<&xfslens_fs>,
    monitor: *const xfslens_monitor,
    saved_by_sharing: Option<&mut MaybeUninit<u64>>,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let ask = || {
        // SAFETY: the header's contract.
        let answer = required(fs, "fs")?.0.space(&mut unsafe { monitor_of(monitor) }?)?;
        Ok(list_space(answer, saved_by_sharing))
    };
    guard(|| give(iter, "iter", ask))
}

/// Reads rows of space.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_space_rows(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_space_row,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// What `xfslens df` calls an `XFSLENS_USE_` constant. NULL for any other value.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_space_use_name(kind: u32) -> *const c_char {
    USES.name(kind, SpaceUse::name)
}

/// The kernel would find room in the AG for another chunk of inodes, sparse or whole.
pub const XFSLENS_FITS_INODE_CHUNK: u32 = 1 << 0;

/// The free space of one AG, without the few blocks on its free list.
#[repr(C)]
pub struct xfslens_ag_free_space {
    /// The AG.
    pub ag: u32,
    /// `XFSLENS_FITS_INODE_CHUNK`.
    pub flags: u32,
    /// Its free blocks, those that the kernel reserves included.
    pub blocks: u64,
    /// The number of free extents.
    pub extents: u64,
    /// The length of the longest.
    pub longest: u64,
    /// The inodes that exist and are free. New files take those first.
    pub free_inodes: u64,
    /// The extents by their length, shortest first.
    pub buckets: *const xfslens_free_bucket,
    /// The number of buckets.
    pub bucket_count: u64,
    /// Zero.
    pub reserved: [u64; 3],
}

impl xfslens_ag_free_space {
    pub(crate) fn new(free: AgFreeSpace, loans: &mut Loans) -> Self {
        let AgFreeSpace { ag, blocks, extents, longest, free_inodes, buckets, .. } = free;
        let buckets: Vec<_> =
            buckets.into_iter().map(|bucket| xfslens_free_bucket::new(bucket, loans)).collect();
        let (flags, bucket_count) =
            (flag(free.fits_inode_chunk, XFSLENS_FITS_INODE_CHUNK), buckets.len() as u64);
        let buckets = loans.lend_array(buckets);
        Self {
            ag: ag.0,
            flags,
            blocks,
            extents,
            longest,
            free_inodes,
            buckets,
            bucket_count,
            reserved: [0; 3],
        }
    }
}

/// Lists the free space of each AG, as `xfslens df --free` does, for `xfslens_next_ag_free_spaces()`.
///
/// The answer has the warning `XFSLENS_WARNING_NO_ROOM_FOR_INODES` if no chunk of inodes can be added.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_free_space(
    fs: Option<&xfslens_fs>,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let ask = || {
        // SAFETY: the header's contract.
        let answer = required(fs, "fs")?.0.free_space(&mut unsafe { monitor_of(monitor) }?)?;
        Ok(xfslens_iter::answering(answer, xfslens_ag_free_space::new))
    };
    guard(|| give(iter, "iter", ask))
}

/// Reads the free space of AGs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_ag_free_spaces(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_ag_free_space,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}
