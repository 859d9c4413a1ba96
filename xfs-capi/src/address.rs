//! The ways to name a block or an inode.

use std::ffi::c_int;
use std::mem::MaybeUninit;

use xfs_core::{AgBlock, AgInode, AgNumber, BlockAddr, BlockSet, Caveats, Filesystem, FsBlock, Ino, RtBlock};

use crate::boundary::{Failure, Result, give, required};
use crate::bytes::{byte_set, xfslens_byte_range};
use crate::error::guard;
use crate::open::xfslens_fs;

/// In place of an AG: `start` counts from the start of the realtime section.
pub const XFSLENS_AG_REALTIME: u32 = u32::MAX - 1;

/// Blocks within the AG `ag`, which may be `XFSLENS_AG_REALTIME`.
pub const XFSLENS_RANGE_BLOCKS: u32 = 0;
/// Packed block numbers, as xfs_db prints an "fsblock". They may run from one AG into another.
pub const XFSLENS_RANGE_FSBLOCKS: u32 = 1;
/// Bytes from the start of the filesystem.
pub const XFSLENS_RANGE_BYTES: u32 = 2;
/// The whole data device.
pub const XFSLENS_RANGE_DATA_DEVICE: u32 = 3;
/// The whole realtime section, if there is one.
pub const XFSLENS_RANGE_REALTIME_SECTION: u32 = 4;
/// Bytes from the start of the image, as a disk's errors count them. Those outside the filesystem get a warning.
pub const XFSLENS_RANGE_IMAGE_BYTES: u32 = 5;
/// Bytes from the start of a realtime device of its own. They cannot be mixed with bytes of the image.
pub const XFSLENS_RANGE_RTDEV_BYTES: u32 = 6;

/// Some blocks of a filesystem. Fields that `kind` does not need are ignored.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct xfslens_range {
    /// An `XFSLENS_RANGE_` constant.
    pub kind: u32,
    /// The AG.
    pub ag: u32,
    /// The first block or byte.
    pub start: u64,
    /// The number of blocks or bytes.
    pub len: u64,
}

/// One block of the data device, by all its names.
#[repr(C)]
pub struct xfslens_address {
    /// Its AG.
    pub ag: u32,
    /// Its number within the AG.
    pub block: u32,
    /// The two packed into one, as xfs_db prints an "fsblock".
    pub fsblock: u64,
    /// The offset of its first byte from the start of the filesystem.
    pub byte: u64,
    /// Zero.
    pub reserved: u64,
}

/// The `ag` and `start` of a record.
#[inline(always)]
pub(crate) fn split(address: BlockAddr) -> (u32, u64) {
    (address.ag().map_or(XFSLENS_AG_REALTIME, |ag| ag.0), address.block())
}

/// A number within an AG. One that is too large stays too large for any AG.
#[inline(always)]
pub(crate) fn narrow(number: u64) -> u32 {
    number.try_into().unwrap_or(u32::MAX)
}

/// The blocks that `ranges` name.
pub(crate) fn block_set<'fs>(
    fs: &'fs Filesystem,
    ranges: &[xfslens_range],
) -> Result<(BlockSet<'fs>, Caveats)> {
    let bytes_of = |kind: u32| {
        let chosen = ranges.iter().filter(|range| range.kind == kind);
        byte_set(chosen.map(|range| xfslens_byte_range { offset: range.start, len: range.len }))
    };
    let (in_image, on_rtdev) = (bytes_of(XFSLENS_RANGE_IMAGE_BYTES), bytes_of(XFSLENS_RANGE_RTDEV_BYTES));
    let (mut set, caveats) = match (in_image.bytes(), on_rtdev.bytes()) {
        (_, 0) => fs.blocks_holding(&in_image)?.into_parts(),
        (0, _) => fs.rt_blocks_holding(&on_rtdev)?.into_parts(),
        _ => return Err(Failure::invalid("bytes of the image and of the realtime device need a call each")),
    };
    for &xfslens_range { kind, ag, start, len } in ranges {
        match (kind, ag) {
            (XFSLENS_RANGE_BLOCKS, XFSLENS_AG_REALTIME) => {
                set.add(BlockAddr::Realtime(RtBlock(start)), len)?
            }
            (XFSLENS_RANGE_BLOCKS, _) => {
                set.add(BlockAddr::Data(AgNumber(ag), AgBlock(narrow(start))), len)?
            }
            (XFSLENS_RANGE_IMAGE_BYTES | XFSLENS_RANGE_RTDEV_BYTES, _) => continue,
            (XFSLENS_RANGE_FSBLOCKS, _) if len == 0 => continue,
            (XFSLENS_RANGE_FSBLOCKS, _) => {
                set.add_fsblocks(FsBlock(start), FsBlock(start.saturating_add(len - 1)))?
            }
            (XFSLENS_RANGE_BYTES, _) => set.add_bytes(start, len)?,
            (XFSLENS_RANGE_DATA_DEVICE, _) => set.add_data_device(),
            (XFSLENS_RANGE_REALTIME_SECTION, _) => set.add_realtime_section(),
            _ => return Err(Failure::invalid(format_args!("{kind} is no XFSLENS_RANGE_ constant"))),
        };
    }
    Ok((set, caveats))
}

/// Converts the start of a range of blocks, fsblocks or bytes on the data device. `len` is ignored.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_locate(
    fs: Option<&xfslens_fs>,
    range: Option<&xfslens_range>,
    address: Option<&mut MaybeUninit<xfslens_address>>,
) -> c_int {
    let locate = || {
        let (fs, range) = (&required(fs, "fs")?.0, *required(range, "range")?);
        let geometry = fs.geometry();
        // For its account of what lies outside the filesystem.
        block_set(fs, &[xfslens_range { len: 1, ..range }])?;
        let found = match range.kind {
            XFSLENS_RANGE_BLOCKS if range.ag != XFSLENS_AG_REALTIME => {
                Some((AgNumber(range.ag), AgBlock(narrow(range.start))))
            }
            XFSLENS_RANGE_FSBLOCKS => geometry.split_fsblock(FsBlock(range.start)),
            XFSLENS_RANGE_BYTES => geometry.block_at(range.start),
            XFSLENS_RANGE_IMAGE_BYTES => {
                let inside =
                    fs.bytes_within(&std::iter::once(range.start..range.start.saturating_add(1)).collect())?;
                inside.as_slice().first().and_then(|byte| geometry.block_at(byte.start))
            }
            _ => None,
        };
        let (ag, block) = found.ok_or_else(|| Failure::new(libc::ERANGE, "the range starts in no AG"))?;
        let (fsblock, byte) = (geometry.fsblock(ag, block).0, geometry.byte_of(ag, block));
        Ok(xfslens_address { ag: ag.0, block: block.0, fsblock, byte, reserved: 0 })
    };
    guard(|| give(address, "address", locate))
}

/// Gives the number of the inode that is `ag_inode` within `ag`, whether or not it is in use.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_join_ino(
    fs: Option<&xfslens_fs>,
    ag: u32,
    ag_inode: u32,
    ino: Option<&mut MaybeUninit<u64>>,
) -> c_int {
    let join = || {
        let (geometry, parts) = (required(fs, "fs")?.0.geometry(), (AgNumber(ag), AgInode(ag_inode)));
        let joined = geometry.ino(parts.0, parts.1);
        let outside = || Failure::new(libc::ERANGE, format_args!("AG {ag} cannot have an inode {ag_inode}"));
        (geometry.split_ino(joined) == Some(parts)).then_some(joined.0).ok_or_else(outside)
    };
    guard(|| give(ino, "ino", join))
}

/// The reverse of `xfslens_join_ino()`.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_split_ino(
    fs: Option<&xfslens_fs>,
    ino: u64,
    ag: Option<&mut MaybeUninit<u32>>,
    ag_inode: Option<&mut MaybeUninit<u32>>,
) -> c_int {
    guard(|| {
        let (ag, ag_inode) = (required(ag, "ag")?, required(ag_inode, "ag_inode")?);
        let outside = || Failure::new(libc::ERANGE, format_args!("inode {ino} would lie outside every AG"));
        let parts = required(fs, "fs")?.0.geometry().split_ino(Ino(ino)).ok_or_else(outside)?;
        ag.write(parts.0.0);
        ag_inode.write(parts.1.0);
        Ok(0)
    })
}
