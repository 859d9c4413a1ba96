//! The blocks of an attribute fork, without the gaps in its leaves and the ends of its remote values.

use std::mem::offset_of;

use super::copier::{Copier, only};
use super::dabtree::{DaBtreeCopy, Trimmed};
use crate::addr::{FileBlock, Ino};
use crate::analysis::scan_inodes;
use crate::answer::Caveats;
use crate::error::{Error, Result, Structure};
use crate::format::attr::{self, LeafHeader, Value};
use crate::format::dabtree::DaBlock;
use crate::format::inode::Fork;
use crate::format::remote::{self, RemoteHeader};
use crate::fs::{DaBtree, Filesystem, Inode};
use crate::monitor::Monitor;

/// The inodes with an attribute that a crash left half set or half removed. No listing shows it.
pub(super) fn inodes_with_incomplete_attributes(
    fs: &Filesystem,
    monitor: &mut Monitor<'_>,
) -> Result<Vec<Ino>> {
    let has_one = |leaf: &DaBlock<'_>| {
        let mut entries = attr::leaf_entries(leaf)?.iter();
        entries.try_fold(false, |found, entry| Ok(found | entry.decode(leaf)?.incomplete))
    };
    let search = |found: &mut Vec<Ino>, inode: &Inode<'_>, caveats: &mut Caveats| {
        if inode.core().extent_count(Fork::Attr) > 0 {
            let mut tree = DaBtree::new(inode, Fork::Attr, None);
            if std::iter::from_fn(|| tree.next_leaf(has_one)).any(|leaf| caveats.tolerate(leaf) == Some(true))
            {
                found.push(inode.ino());
            }
        }
    };
    Ok(scan_inodes(fs, monitor, Vec::new, search)?.complete()?.concat())
}

impl Copier<'_> {
    pub fn copy_attributes(&self, inode: &Inode<'_>) -> Result<()> {
        let trim_leaf = |leaf: &DaBlock<'_>| self.trim_attr_leaf(inode, leaf);
        let blocks_left = inode.core().nblocks.get();
        let mut tree = DaBtreeCopy { copier: self, inode, fork: Fork::Attr, blocks_left, trim_leaf };
        tree.copy(FileBlock(0), None).map(drop)
    }

    /// Also copies the remote values that the leaf points at.
    fn trim_attr_leaf(&self, inode: &Inode<'_>, leaf: &DaBlock<'_>) -> Result<Trimmed> {
        let (entries, table_at) = (attr::leaf_entries(leaf)?, leaf.entries_at(size_of::<LeafHeader>()));
        let mut ranges =
            vec![0..leaf.header_at + size_of::<LeafHeader>(), table_at..table_at + size_of_val(entries)];
        for entry in entries {
            let (attr, at) = (entry.decode(leaf)?, usize::from(entry.nameidx.get()));
            if attr.incomplete {
                return Err(Error::damaged("incomplete attributes", "none left", "one"));
            }
            // The name follows two lengths, or a block number and two lengths.
            let besides_name = match attr.value {
                Value::Local(value) => 3 + value.len(),
                Value::Remote { start, len } => self.copy_value(inode, start, len).map(|()| 9)?,
            };
            ranges.push(at..at + besides_name + attr.name.len());
        }
        Ok((only(leaf.bytes, ranges), entries.last().map(|entry| entry.hashval)))
    }

    /// A remote value has one header for each block.
    fn copy_value(&self, inode: &Inode<'_>, mut offset: FileBlock, len: usize) -> Result<()> {
        let (geometry, mut value) = (self.fs.geometry(), Vec::with_capacity(len));
        while value.len() < len {
            let (before, mut block) = (value.len(), Vec::new());
            let source = inode.read_metadata(Structure::Attribute, Fork::Attr, (offset, 1), &mut block)?;
            remote::append(&mut value, len, &block, remote::ATTR_MAGIC, source.origin, geometry)
                .map_err(|error| error.at(source.place))?;
            block[remote::header_size(geometry) + value.len() - before..].fill(0);
            self.write_metadata((inode, Fork::Attr, offset), block, offset_of!(RemoteHeader, crc))?;
            offset = offset + 1;
        }
        Ok(())
    }
}
