//! A run of blocks and one of their owners.

use std::ffi::{c_char, c_int};

use xfs_core::{Mapping, MappingFlags, Owner};

use crate::address::split;
use crate::boundary::{Constants, flag};
use crate::iter::{next, xfslens_iter};

/// Nobody. The rmap tree has no records of free space; `xfslens_owners()` does.
pub const XFSLENS_OWNER_FREE: i64 = -1;
/// The headers at the start of an AG or of the realtime device.
pub const XFSLENS_OWNER_FS: i64 = -3;
/// The log.
pub const XFSLENS_OWNER_LOG: i64 = -4;
/// The free-space and rmap trees, and the free list.
pub const XFSLENS_OWNER_AG: i64 = -5;
/// The inode trees.
pub const XFSLENS_OWNER_INOBT: i64 = -6;
/// Chunks of inodes.
pub const XFSLENS_OWNER_INODES: i64 = -7;
/// The refcount tree.
pub const XFSLENS_OWNER_REFC: i64 = -8;
/// Space set aside for a copy on write that has not finished.
pub const XFSLENS_OWNER_COW: i64 = -9;

static OWNERS: Constants<i64, Owner> = Constants::new(&[
    (XFSLENS_OWNER_FREE, Owner::Free),
    (XFSLENS_OWNER_FS, Owner::Fs),
    (XFSLENS_OWNER_LOG, Owner::Log),
    (XFSLENS_OWNER_AG, Owner::Ag),
    (XFSLENS_OWNER_INOBT, Owner::Inobt),
    (XFSLENS_OWNER_INODES, Owner::Inodes),
    (XFSLENS_OWNER_REFC, Owner::Refc),
    (XFSLENS_OWNER_COW, Owner::Cow),
]);

/// The blocks are allocated, and read as zeros.
pub const XFSLENS_FLAG_UNWRITTEN: u32 = 1 << 0;
/// The blocks belong to the attribute fork.
pub const XFSLENS_FLAG_ATTR: u32 = 1 << 1;
/// The blocks hold the fork's extent tree, and have no file offset.
pub const XFSLENS_FLAG_BMBT: u32 = 1 << 2;
/// The blocks of a refcount record are staged for a copy on write, not shared.
pub const XFSLENS_FLAG_COW: u32 = 1 << 3;

/// A run of blocks, and one of their owners.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct xfslens_mapping {
    /// The AG, or `XFSLENS_AG_REALTIME`.
    pub ag: u32,
    /// `XFSLENS_FLAG_UNWRITTEN`, `XFSLENS_FLAG_ATTR` and `XFSLENS_FLAG_BMBT`.
    pub flags: u32,
    /// The first block.
    pub start: u64,
    /// The number of blocks.
    pub len: u64,
    /// An inode number, or if negative an `XFSLENS_OWNER_` constant.
    pub owner: i64,
    /// Where the first block lies in the owner's fork; 0 for an extent tree and for an owner that is no inode.
    pub offset: u64,
    /// Zero.
    pub reserved: u64,
}

impl xfslens_mapping {
    #[inline]
    pub(crate) fn new(mapping: Mapping) -> Self {
        let ((ag, start), flags) = (split(mapping.start), flags_of(mapping.flags));
        let (owner, offset) = (mapping.owner.to_raw() as i64, mapping.offset.0);
        Self { ag, flags, start, len: mapping.len, owner, offset, reserved: 0 }
    }
}

#[inline(always)]
pub(crate) fn flags_of(flags: MappingFlags) -> u32 {
    flag(flags.unwritten, XFSLENS_FLAG_UNWRITTEN)
        | flag(flags.attr, XFSLENS_FLAG_ATTR)
        | flag(flags.bmbt, XFSLENS_FLAG_BMBT)
}

/// Reads mappings.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_mappings(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_mapping,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// What the command calls an `XFSLENS_OWNER_` constant, such as "log". NULL for an inode.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_owner_name(owner: i64) -> *const c_char {
    OWNERS.name(owner, |owner| owner.name().unwrap_or_default())
}
