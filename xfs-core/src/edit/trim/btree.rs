//! B+tree blocks and roots, without their unused slots, which hold the records of deleted files.
//!
//! ```text
//! leaf   | header | records . . . . . . . . . . |
//! node   | header | keys . . . . | pointers . . |     the pointers start after room for all keys
//! ```

use std::ops::Range;

use super::copier::{Copier, only};
use crate::btree::{BlockInfo, TreeKind};
use crate::error::Result;
use crate::format::btree::{ForkRootHeader, Pointers};
use crate::format::bytes::view;

/// The header, which ends at `start`, and the entries that are in use after it.
fn in_use<K: TreeKind>(
    start: usize,
    pointers: Pointers,
    level: u16,
    count: usize,
    capacity: usize,
) -> [Range<usize>; 2] {
    if level == 0 {
        return [0..start + count * size_of::<K::DiskRecord>(), 0..0];
    }
    let keys = size_of::<K::DiskKey>() * if K::SHAPE.overlapping { 2 } else { 1 };
    let pointers_at = start + capacity * keys;
    [0..start + count * keys, pointers_at..pointers_at + count * pointers.size()]
}

/// The bytes in use of a verified root in an inode's fork.
pub(super) fn root_in_use<K: TreeKind>(fork: &[u8]) -> Result<[Range<usize>; 2]> {
    let (header, start) = (view::<ForkRootHeader>(fork, 0)?, size_of::<ForkRootHeader>());
    let capacity = (fork.len() - start) / K::ROOT_LINK;
    Ok(in_use::<K>(start, Pointers::Long, header.level.get(), header.numrecs.get().into(), capacity))
}

impl Copier<'_> {
    /// Copies a block that a walk has verified.
    pub fn copy_tree_block<K: TreeKind>(&self, block: BlockInfo, pointers: Pointers) -> Result<()> {
        let geometry = self.fs.geometry();
        let offset = geometry.byte_of(block.ag, block.block);
        let bytes = self.fs.volume.read(offset, geometry.block_size)?;
        let start = pointers.header_size(geometry.is_v5());
        let mut kept = only(&bytes, in_use::<K>(start, pointers, block.level, block.count, block.capacity));
        self.seal(&mut kept, pointers.read_header(&bytes)?.v5_header.checksum_at);
        self.write(offset, &kept)
    }
}
