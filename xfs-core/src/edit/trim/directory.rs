//! The blocks of a directory, without its deleted names.
//!
//! Removing a name overwrites six of its entry's bytes, and leaves its hash in the index as a stale entry.
//! Every live entry keeps its offset here, so the directory lists in the same order as before.

use std::mem::offset_of;
use std::ops::Range;

use super::copier::{Copier, only};
use super::dabtree::{DaBtreeCopy, Trimmed, header_and_entries};
use crate::addr::FileBlock;
use crate::error::{Result, Structure, expect_eq, expect_within};
use crate::format::bytes::{Be16, Be32, magic, put, slice, view};
use crate::format::dabtree::{DaBlock, HashEntry, Role};
use crate::format::dir::{self, ALIGNMENT, BestFree, BlockTail, DataBlock, DirHeader, SECTION_BYTES, Slot};
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::format::inode::Fork;
use crate::format::v5_header::BlockIdentity;
use crate::fs::{ForkItem, Inode};

/// The sections of a directory's fork, after that of the entries.
const INDEX_SECTION: u64 = 1;
const FREE_SECTION: u64 = 2;

impl Copier<'_> {
    pub fn copy_directory(&self, dir: &Inode<'_>) -> Result<()> {
        let geometry = self.fs.geometry();
        let (section_blocks, step) = (SECTION_BYTES >> geometry.block_log, u64::from(geometry.dir_blocks));
        let mut extents = Vec::new();
        // Copying the extent tree has reported its errors.
        dir.visit_fork_items(Fork::Data, |item| {
            if let Ok(ForkItem::Extent(extent)) = item {
                extents.push(extent.offset.0.next_multiple_of(step)..extent.end().0);
            }
        });

        let (alone, mut index_blocks, mut bytes) = (dir.is_single_block()?, 0, Vec::new());
        for offset in extents.into_iter().flat_map(|blocks| blocks.step_by(step as usize)) {
            let (section, offset) = (offset / section_blocks, FileBlock(offset));
            if section == INDEX_SECTION {
                index_blocks += 1;
                continue;
            }
            let source = dir.read_metadata(
                Structure::Directory,
                Fork::Data,
                (offset, geometry.dir_blocks),
                &mut bytes,
            )?;
            let kept = match section {
                0 => trim_data_block(&bytes, alone, source.origin, geometry),
                _ => expect_eq("section of a block", FREE_SECTION, section)
                    .and_then(|()| trim_free_block(&bytes, source.origin, geometry)),
            };
            let kept = kept.map_err(|error| error.at(source.place))?;
            self.write_metadata((dir, Fork::Data, offset), kept, offset_of!(DirHeader, crc))?;
        }
        if index_blocks == 0 {
            return Ok(());
        }

        let mut previous = Be32::ZERO;
        let trim_leaf = |leaf: &DaBlock<'_>| trim_leaf(leaf, &mut previous);
        let mut index =
            DaBtreeCopy { copier: self, inode: dir, fork: Fork::Data, blocks_left: index_blocks, trim_leaf };
        index.copy(FileBlock(INDEX_SECTION * section_blocks), None)?;
        expect_eq("blocks that the hash index does not lead to", 0, index.blocks_left)
            .map_err(|error| error.at(dir.place(Structure::Directory)))
    }
}

fn trim_data_block(bytes: &[u8], alone: bool, origin: BlockIdentity, geometry: &Geometry) -> Result<Vec<u8>> {
    const TAG: usize = size_of::<Be16>();
    let block = DataBlock::decode(bytes, alone, origin, geometry)?;
    let header = if geometry.is_v5() { size_of::<DirHeader>() } else { offset_of!(DirHeader, crc) };
    let mut ranges: Vec<Range<usize>> = Vec::new();
    ranges.push(0..header + size_of::<[BestFree; 3]>());
    for slot in block.slots() {
        // Padding lies between the fields and the tag that ends each slot.
        let (offset, fields, len) = match slot? {
            Slot::Unused { offset, len } => (offset, 2 * TAG, len),
            Slot::Entry(entry) => {
                let fields = 9 + entry.name.len() + usize::from(geometry.has(Feature::Ftype));
                (entry.offset, fields, dir::entry_size(entry.name.len(), geometry))
            }
        };
        ranges.extend([offset..offset + fields, offset + len - TAG..offset + len]);
    }
    let index = block.hash_entries()?;
    let index_at = bytes.len() - if alone { size_of::<BlockTail>() + size_of_val(index) } else { 0 };
    ranges.push(index_at..bytes.len());
    let mut kept = only(bytes, ranges);
    replace_stale_hashes(index, &mut kept[index_at..], Be32::ZERO);
    Ok(kept)
}

fn trim_free_block(bytes: &[u8], origin: BlockIdentity, geometry: &Geometry) -> Result<Vec<u8>> {
    let header = DirHeader::verify(bytes, (magic(b"XD2F"), magic(b"XDF3")), origin, geometry)?;
    let [_first, valid, _used] = view::<[Be32; 3]>(bytes, header)?;
    let fields_end = header + size_of::<[Be32; 3]>();
    let table_at = fields_end.next_multiple_of(ALIGNMENT);
    let table = slice(bytes, table_at, valid.get() as usize * size_of::<Be16>())?;
    Ok(only(bytes, [0..fields_end, table_at..table_at + table.len()]))
}

/// `previous` is the greatest hash of the leaves so far.
fn trim_leaf(leaf: &DaBlock<'_>, previous: &mut Be32) -> Result<Trimmed> {
    let (entries, [header, table], len) = (leaf.entries()?, header_and_entries(leaf), leaf.bytes.len());
    let mut tail = 0;
    if leaf.role == Role::SoleDirLeaf {
        // It ends with the free-space table, and the length of that.
        let count = view::<Be32>(leaf.bytes, len - size_of::<Be32>())?.get() as usize;
        tail = count * size_of::<Be16>() + size_of::<Be32>();
        expect_within("bytes of the free-space table", 0, len - table.end, tail)?;
    }
    let mut kept = only(leaf.bytes, [header, table.clone(), len - tail..len]);
    *previous = replace_stale_hashes(entries, &mut kept[table], *previous);
    Ok((kept, (!entries.is_empty()).then_some(*previous)))
}

/// Gives each stale entry in `copy` the hash of a live neighbour, which keeps the order. Returns the last hash.
///
/// The hash of a short name all but spells it. `fallback` serves if no entry is live.
fn replace_stale_hashes(entries: &[HashEntry], copy: &mut [u8], fallback: Be32) -> Be32 {
    let is_live = |entry: &HashEntry| entry.target.get() != 0;
    let mut hash = entries.iter().find(|entry| is_live(entry)).map_or(fallback, |entry| entry.hash);
    for (index, entry) in entries.iter().enumerate() {
        if is_live(entry) {
            hash = entry.hash;
        }
        put(copy, index * size_of::<HashEntry>(), &hash);
    }
    hash
}
