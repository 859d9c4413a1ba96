//! Where the filesystem's blocks lie on the disks, through every partition, volume and array.

use std::ops::Range;
use std::sync::Arc;

use super::filesystem::Filesystem;
use crate::addr::BlockAddr;
use crate::device::{ByteRanges, Stack};
use crate::error::{Error, ErrorKind, Result};

/// Consecutive bytes of some blocks, on one disk.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct DiskPiece {
    /// Where it starts, in bytes from the first block that was asked about.
    pub offset: u64,
    /// The number of bytes.
    pub len: u64,
    /// The disk, by the path that it was given as. `None` for bytes that lie on none of those given.
    pub disk: Option<Arc<str>>,
    /// Where on that disk. A virtual disk's bytes count as its guest does.
    pub disk_offset: u64,
}

impl Filesystem {
    /// Where `len` blocks from `start` lie on the disks, in their order. Each copy of a mirror is a piece.
    pub fn physical(&self, start: BlockAddr, len: u64) -> Result<Vec<DiskPiece>> {
        self.block_set().add(start, len)?;
        let (geometry, attached) = (self.geometry(), &self.attachments);
        let (stack, first) = match (start, geometry.realtime.internal_start) {
            (BlockAddr::Data(ag, block), _) => (Some(&attached.stack), geometry.linear(ag, block)),
            (BlockAddr::Realtime(block), Some(section)) => (Some(&attached.stack), section + block.0),
            (BlockAddr::Realtime(block), None) => (attached.realtime_stack.as_ref(), block.0),
        };
        let byte = |block: u64| block.checked_mul(geometry.block_size.into());
        let too_far = || Error::new(ErrorKind::OutOfRange, "blocks past the end of any disk");
        let bytes = byte(first).ok_or_else(too_far)?..byte(first + len).ok_or_else(too_far)?;
        let mut pieces = stack.map_or(Ok(Vec::new()), |stack| pieces_of(stack, bytes.clone()))?;

        let found: ByteRanges = pieces.iter().map(|piece| piece.offset..piece.offset + piece.len).collect();
        let nowhere = ByteRanges::from_iter(Some(0..bytes.end - bytes.start)).without(&found);
        let lost = |gap: &Range<u64>| DiskPiece {
            offset: gap.start,
            len: gap.end - gap.start,
            disk: None,
            disk_offset: 0,
        };
        pieces.extend(nowhere.as_slice().iter().map(lost));
        pieces.sort();
        Ok(pieces)
    }
}

fn pieces_of(stack: &Stack, bytes: Range<u64>) -> Result<Vec<DiskPiece>> {
    let mut pieces = Vec::new();
    stack.down(bytes.clone(), |disk, on_disk, in_top| {
        let (offset, len) = (in_top - bytes.start, on_disk.end - on_disk.start);
        pieces.push(DiskPiece {
            offset,
            len,
            disk: Some(stack.disks[disk].name.clone()),
            disk_offset: on_disk.start,
        });
    })?;
    Ok(pieces)
}
