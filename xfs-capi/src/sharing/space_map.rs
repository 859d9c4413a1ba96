//! A summary of every block, for drawing.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;

use xfs_core::{Cell, FreeBucket, SpaceKind, SpaceMap, Strip};

use super::usage::list_by_refcount;
use crate::address::split;
use crate::boundary::{Constants, Loans, give, required};
use crate::error::guard;
use crate::iter::{next, xfslens_iter};
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::xfslens_fs;

/// Free space.
pub const XFSLENS_SPACE_FREE: u32 = 0;
/// A regular file's data, with one mapping.
pub const XFSLENS_SPACE_DATA: u32 = 1;
/// Data with several mappings.
pub const XFSLENS_SPACE_SHARED: u32 = 2;
/// Space that is set aside: preallocated, or staged for a copy on write.
pub const XFSLENS_SPACE_UNWRITTEN: u32 = 3;
/// Directories, symlinks, attributes and extent trees, and the quota and realtime files.
pub const XFSLENS_SPACE_FILE_METADATA: u32 = 4;
/// Chunks of inodes.
pub const XFSLENS_SPACE_INODES: u32 = 5;
/// The AGs' headers, trees and free lists.
pub const XFSLENS_SPACE_AG_METADATA: u32 = 6;
/// The log.
pub const XFSLENS_SPACE_LOG: u32 = 7;

static KINDS: Constants<u32, SpaceKind> = Constants::new(&[
    (XFSLENS_SPACE_FREE, SpaceKind::Free),
    (XFSLENS_SPACE_DATA, SpaceKind::Data),
    (XFSLENS_SPACE_SHARED, SpaceKind::Shared),
    (XFSLENS_SPACE_UNWRITTEN, SpaceKind::Unwritten),
    (XFSLENS_SPACE_FILE_METADATA, SpaceKind::FileMetadata),
    (XFSLENS_SPACE_INODES, SpaceKind::Inodes),
    (XFSLENS_SPACE_AG_METADATA, SpaceKind::AgMetadata),
    (XFSLENS_SPACE_LOG, SpaceKind::Log),
]);

/// What a run of blocks holds.
#[repr(C)]
pub struct xfslens_cell {
    /// The strip that it belongs to, counted from 0. A strip is one AG, several neighbouring ones on a
    /// filesystem with more than 128, or the realtime section.
    pub strip: u32,
    /// The AG of its first block, or `XFSLENS_AG_REALTIME`.
    pub ag: u32,
    /// The first block.
    pub start: u64,
    /// The number of blocks. They may run on into the strip's next AG.
    pub len: u64,
    /// The mappings of its shared blocks, added up.
    pub shared_mappings: u64,
    /// The most mappings that one block of file data has.
    pub max_refcount: u64,
    /// The regular file with the longest extent here, or 0.
    pub longest: u64,
    /// Its blocks by `XFSLENS_SPACE_` constant. What they leave of `len` could not be accounted for.
    pub blocks: [u64; 16],
    /// Zero.
    pub reserved: [u64; 2],
}

impl xfslens_cell {
    fn new((strip, cell): (u32, Cell), _: &mut Loans) -> Self {
        let Cell { len, shared_mappings, max_refcount, .. } = cell;
        let ((ag, start), longest) = (split(cell.start), cell.longest.map_or(0, |ino| ino.0));
        let mut blocks = [0; 16];
        SpaceKind::ALL.iter().for_each(|&kind| blocks[KINDS.number(kind) as usize] += cell.blocks(kind));
        Self { strip, ag, start, len, shared_mappings, max_refcount, longest, blocks, reserved: [0; 2] }
    }
}

/// The free extents of the data device that have from `min_len` blocks to one less than twice that.
#[repr(C)]
pub struct xfslens_free_bucket {
    /// A power of two.
    pub min_len: u64,
    /// How many there are.
    pub extents: u64,
    /// Their blocks, added up.
    pub blocks: u64,
    /// Zero.
    pub reserved: u64,
}

impl xfslens_free_bucket {
    pub(crate) fn new(FreeBucket { min_len, extents, blocks, .. }: FreeBucket, _: &mut Loans) -> Self {
        Self { min_len, extents, blocks, reserved: 0 }
    }
}

/// Surveys every block, as `xfslens map` does, in one pass over the inodes and the AGs' structures.
///
/// `cells`, for `xfslens_next_cells()`, are in disk order and fewer than 9,000. `free_space`, for
/// `xfslens_next_free_buckets()`, starts with the shortest extents. `by_refcount`, for
/// `xfslens_next_refcount_bytes()`, covers the data of all regular files. The last two may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_space_map(
    fs: Option<&xfslens_fs>,
    monitor: *const xfslens_monitor,
    cells: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
    free_space: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
    by_refcount: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let survey = || {
        // SAFETY: the header's contract.
        let answer = required(fs, "fs")?.0.space_map(&mut unsafe { monitor_of(monitor) }?)?;
        let (SpaceMap { strips, free, by_refcount: counts, .. }, caveats) = answer.into_parts();
        if let Some(free_space) = free_space {
            free_space.write(xfslens_iter::over(free, xfslens_free_bucket::new).with(&caveats));
        }
        list_by_refcount(by_refcount, counts, &caveats);
        let number = |(index, strip): (u32, Strip)| strip.cells.into_iter().map(move |cell| (index, cell));
        Ok(xfslens_iter::over((0..).zip(strips).flat_map(number), xfslens_cell::new).with(&caveats))
    };
    guard(|| give(cells, "cells", survey))
}

/// Reads the cells of a space map.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_cells(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_cell,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// Reads free space by the length of its extents.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_free_buckets(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_free_bucket,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// What `xfslens map` calls an `XFSLENS_SPACE_` constant. NULL for any other value.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_space_kind_name(kind: u32) -> *const c_char {
    KINDS.name(kind, SpaceKind::name)
}
