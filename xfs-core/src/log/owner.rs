//! Replaying the change of a bmbt's owner (`XFS_ILOG_DOWNER`, `XFS_ILOG_AOWNER`).
//!
//! Without an rmap tree, `xfs_fsr` swaps two files' forks whole. Each v5 bmbt block records its inode in
//! `bb_owner`, and rewriting those is not logged: the inode item only says that it has to be done.

use std::collections::HashSet;

use super::replay::Replay;
use crate::addr::{FsBlock, Ino};
use crate::error::{Result, expect_eq, expect_within};
use crate::format::btree::{ForkRootHeader, LongHeader, Pointers};
use crate::format::bytes::{BASIC_BLOCK, Be64, array, expect_magic, magic, put, view};
use crate::format::checksum;
use crate::format::geometry::Geometry;
use crate::format::inode::{Dinode, Fork, ForkFormat};

impl Replay<'_> {
    /// Runs after the last transaction, on the trees as they are then.
    pub(super) fn change_owners(&mut self, geometry: &Geometry) -> Result<()> {
        let mut seen = HashSet::new();
        for (ino, byte) in std::mem::take(&mut self.new_owners) {
            self.change_owner(ino, byte, geometry, &mut seen)
                .map_err(|error| error.concerning(format_args!("extent tree given to inode {ino}")))?;
        }
        Ok(())
    }

    fn change_owner(
        &mut self,
        ino: Ino,
        byte: u64,
        geometry: &Geometry,
        seen: &mut HashSet<u64>,
    ) -> Result<()> {
        let bytes = self.overlay.bytes_mut(byte, geometry.inode_size as usize)?.to_vec();
        // The log may go on to free the inode's whole chunk.
        let Some(core) = Dinode::decode(&bytes, ino, geometry).ok().filter(|core| !core.is_free()) else {
            return Ok(());
        };
        let (shape, mut pending) = (core.shape(geometry)?, Vec::new());
        for (fork, format) in [(Fork::Data, shape.data_format), (Fork::Attr, shape.attr_format)] {
            if format == ForkFormat::Btree {
                let root = &bytes[core.fork_range(fork, geometry)];
                let count = view::<ForkRootHeader>(root, 0)?.numrecs.get();
                pending.extend(children(&root[size_of::<ForkRootHeader>()..], count.into())?);
            }
        }
        while let Some(pointer) = pending.pop() {
            expect_eq("earlier pointers to a block", 0, u8::from(!seen.insert(pointer)))?;
            let (ag, block) = geometry.locate("pointer", FsBlock(pointer), 1)?;
            let start = geometry.byte_of(ag, block);
            self.read_block(start..start + u64::from(geometry.block_size))?;
            let header = Pointers::Long.read_header(&self.scratch)?;
            expect_magic(magic(b"BMA3"), header.magic)?;
            checksum::verify(&self.scratch, header.v5_header.checksum_at)?;
            if header.level > 0 {
                pending.extend(children(&self.scratch[size_of::<LongHeader>()..], header.count)?);
            }
            if header.v5_header.owner != ino.0 {
                put(&mut self.scratch, std::mem::offset_of!(LongHeader, owner), &Be64::new(ino.0));
                checksum::seal(&mut self.scratch, header.v5_header.checksum_at);
                self.overlay.write(start, &self.scratch[..BASIC_BLOCK as usize])?;
            }
        }
        Ok(())
    }
}

/// The pointers of a node, of which `entries` is all after the header. Keys are as wide as pointers.
fn children(entries: &[u8], count: usize) -> Result<impl Iterator<Item = u64>> {
    let slots = entries.len() / (2 * size_of::<Be64>());
    expect_within("number of entries", 1, slots, count)?;
    Ok(array::<Be64>(entries, slots * size_of::<Be64>(), count)?.iter().map(|pointer| pointer.get()))
}
