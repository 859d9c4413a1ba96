//! What losing some bytes of the image means.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;

use xfs_core::{Filesystem, Hit, HitKind};

use crate::boundary::{Constants, Loans, Result, flag, give, required};
use crate::bytes::{read_bytes, xfslens_byte_range};
use crate::error::guard;
use crate::iter::{next, xfslens_iter};
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::xfslens_fs;

/// The inode itself. Its bytes also count as metadata of `XFSLENS_OWNER_INODES`.
pub const XFSLENS_HIT_INODE: u32 = 1;
/// A regular file's contents.
pub const XFSLENS_HIT_DATA: u32 = 2;
/// A directory's entries or their index.
pub const XFSLENS_HIT_DIRECTORY: u32 = 3;
/// A symlink's target.
pub const XFSLENS_HIT_SYMLINK: u32 = 4;
/// Extended attributes.
pub const XFSLENS_HIT_ATTRIBUTES: u32 = 5;
/// The tree that lists an inode's extents.
pub const XFSLENS_HIT_EXTENT_TREE: u32 = 6;
/// Space that a file holds and never reads: unwritten, or past its end.
pub const XFSLENS_HIT_UNUSED: u32 = 7;
/// The filesystem's own structures, or one of its own files, such as a quota file.
pub const XFSLENS_HIT_METADATA: u32 = 8;
/// Free space.
pub const XFSLENS_HIT_FREE: u32 = 9;
/// Bytes of the filesystem whose owner could not be told.
pub const XFSLENS_HIT_UNKNOWN: u32 = 10;
/// Bytes of the image that are not part of the filesystem.
pub const XFSLENS_HIT_OUTSIDE: u32 = 11;
/// Parity of the array that holds the filesystem.
pub const XFSLENS_HIT_PARITY: u32 = 12;
/// The superblock of that array, or the labels and tables of its volume group.
pub const XFSLENS_HIT_VOLUME_METADATA: u32 = 13;
/// Another logical volume.
pub const XFSLENS_HIT_OTHER_VOLUME: u32 = 14;
/// Space of the array or the group that holds nothing: unallocated, a spare, or a stale member.
pub const XFSLENS_HIT_SPARE: u32 = 15;

static KINDS: Constants<u32, HitKind> = Constants::new(&[
    (XFSLENS_HIT_INODE, HitKind::Inode),
    (XFSLENS_HIT_DATA, HitKind::Data),
    (XFSLENS_HIT_DIRECTORY, HitKind::Directory),
    (XFSLENS_HIT_SYMLINK, HitKind::Symlink),
    (XFSLENS_HIT_ATTRIBUTES, HitKind::Attributes),
    (XFSLENS_HIT_EXTENT_TREE, HitKind::ExtentTree),
    (XFSLENS_HIT_UNUSED, HitKind::Unused),
    (XFSLENS_HIT_METADATA, HitKind::Metadata),
    (XFSLENS_HIT_FREE, HitKind::Free),
    (XFSLENS_HIT_UNKNOWN, HitKind::Unknown),
    (XFSLENS_HIT_OUTSIDE, HitKind::Outside),
    (XFSLENS_HIT_PARITY, HitKind::Parity),
    (XFSLENS_HIT_VOLUME_METADATA, HitKind::VolumeMetadata),
    (XFSLENS_HIT_OTHER_VOLUME, HitKind::OtherVolume),
    (XFSLENS_HIT_SPARE, HitKind::Spare),
]);

/// A mirror or parity has these bytes too, so losing them on this disk alone loses nothing.
pub const XFSLENS_HIT_FLAG_REDUNDANT: u32 = 1 << 0;

/// A run of bytes, and what losing it means to one owner.
#[repr(C)]
pub struct xfslens_hit {
    /// As in `struct xfslens_mapping`; 0 for `XFSLENS_HIT_UNKNOWN`, and for bytes that are not the filesystem's.
    pub owner: i64,
    /// The first byte: in the file for `XFSLENS_HIT_DATA`, and otherwise in the image.
    pub offset: u64,
    /// The number of bytes.
    pub len: u64,
    /// An `XFSLENS_HIT_` constant.
    pub kind: u32,
    /// `XFSLENS_HIT_FLAG_` flags.
    pub flags: u32,
    /// Zero.
    pub reserved: [u32; 2],
}

impl xfslens_hit {
    pub(crate) fn new(Hit { owner, kind, offset, len, redundant, .. }: Hit, _: &mut Loans) -> Self {
        let owner = owner.map_or(0, |owner| owner.to_raw() as i64);
        Self {
            owner,
            offset,
            len,
            kind: KINDS.number(kind),
            flags: flag(redundant, XFSLENS_HIT_FLAG_REDUNDANT),
            reserved: [0; 2],
        }
    }
}

/// Tells what each byte is in `count` ranges of the image, for `xfslens_next_hits()`.
///
/// This leads from a disk's bad sectors to the damaged parts of files. The hits are sorted by owner,
/// kind and offset, with neighbours joined. A shared byte is a hit for each owner.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_hits(
    fs: Option<&xfslens_fs>,
    ranges: *const xfslens_byte_range,
    count: usize,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    // SAFETY: the header's contract.
    guard(|| give(iter, "iter", || unsafe { hits(fs, (ranges, count), monitor, false) }))
}

/// The same for ranges of a realtime device of its own, which need not have been given.
///
/// Offsets that are not in a file count on that device. -EOPNOTSUPP if the filesystem has none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_rt_hits(
    fs: Option<&xfslens_fs>,
    ranges: *const xfslens_byte_range,
    count: usize,
    monitor: *const xfslens_monitor,
    iter: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    // SAFETY: the header's contract.
    guard(|| give(iter, "iter", || unsafe { hits(fs, (ranges, count), monitor, true) }))
}

/// # Safety
/// The pointers are NULL or as the header describes them.
unsafe fn hits(
    fs: Option<&xfslens_fs>,
    (ranges, count): (*const xfslens_byte_range, usize),
    monitor: *const xfslens_monitor,
    on_rtdev: bool,
) -> Result<Box<xfslens_iter>> {
    // SAFETY: the caller vouches for them.
    let (bytes, mut monitor) = unsafe { (read_bytes(ranges, count, "ranges")?, monitor_of(monitor)?) };
    let fs = &required(fs, "fs")?.0;
    let (blocks, outside) =
        if on_rtdev { fs.rt_blocks_holding(&bytes) } else { fs.blocks_holding(&bytes) }?.into_parts();
    let (mappings, of_owners) = fs.owners(&blocks, &mut monitor)?.into_parts();
    let hits_of = if on_rtdev { Filesystem::rt_hits } else { Filesystem::hits };
    let hits = hits_of(fs, &bytes, &mappings, &mut monitor)?;
    Ok(xfslens_iter::answering(hits, xfslens_hit::new).with(&of_owners).with(&outside))
}

/// Reads hits.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_hits(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_hit,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// What the command calls an `XFSLENS_HIT_` constant. NULL for any other value.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_hit_kind_name(kind: u32) -> *const c_char {
    KINDS.name(kind, HitKind::name)
}
