//! Writing an AG's inobt, finobt and AGI anew, after its unlinked inodes have been freed.

use std::collections::BTreeSet;

use super::finish::Finisher;
use crate::addr::{AgBlock, AgInode, AgNumber, FileBlock};
use crate::btree::{Blueprint, TreeKind};
use crate::edit::group::{blocks_of, extent_of};
use crate::edit::space::no_space;
use crate::error::{Place, Result, Structure, expect_eq};
use crate::format::ag::{AGI_SECTOR, Agi};
use crate::format::bytes::Be32;
use crate::format::features::Feature;
use crate::fs::Ag;
use crate::trees::inodes::{Finobt, INODES_PER_CHUNK, Inobt, InodeChunk};
use crate::trees::owner::{MappingFlags, Owner};
use crate::trees::rmap::RmapRecord;

impl Finisher<'_> {
    pub(super) fn write_inode_trees(
        &mut self,
        ag: Ag<'_>,
        mut agi: Agi,
        freed: &BTreeSet<AgInode>,
    ) -> Result<()> {
        let geometry = self.fs.geometry();
        let (old_chunks, old_blocks) = read_tree::<Inobt>(ag)?;
        let chunks = self.free_in_chunks(ag.number(), old_chunks, freed)?;
        agi.count.set(chunks.iter().map(InodeChunk::count).sum());
        agi.freecount.set(chunks.iter().map(InodeChunk::free_count).sum());

        let mut sizes = [0; 2];
        ((agi.root, agi.level), sizes[0]) = self.replace_tree::<Inobt>(ag.number(), &chunks, old_blocks)?;
        if geometry.has(Feature::Finobt) {
            let with_free: Vec<InodeChunk> = chunks.into_iter().filter(|chunk| chunk.free != 0).collect();
            ((agi.free_root, agi.free_level), sizes[1]) =
                self.replace_tree::<Finobt>(ag.number(), &with_free, read_tree::<Finobt>(ag)?.1)?;
        }
        if geometry.has(Feature::InobtCount) {
            [agi.iblocks, agi.fblocks] = sizes.map(Be32::new);
        }
        let offset = geometry.byte_of(ag.number(), AgBlock(0)) + u64::from(AGI_SECTOR * geometry.sector_size);
        self.agis.insert(ag.number(), agi);
        self.writer.new_image.write(offset, &agi.encode(geometry))
    }

    /// Marks inodes as free. A chunk that loses its last inode goes, unless it shares a block with another.
    fn free_in_chunks(
        &mut self,
        ag: AgNumber,
        chunks: Vec<InodeChunk>,
        freed: &BTreeSet<AgInode>,
    ) -> Result<Vec<InodeChunk>> {
        let (geometry, mut kept, mut found) = (self.fs.geometry(), Vec::with_capacity(chunks.len()), 0);
        for mut chunk in chunks {
            let members = freed.range(chunk.start..=Inobt::high_key(&chunk));
            let mask = members.map(|&inode| 1 << (inode - chunk.start)).sum::<u64>() & chunk.in_use();
            found += mask.count_ones() as usize;
            chunk.free |= mask;
            if mask != 0 && chunk.in_use() == 0 && 1 << geometry.inodes_per_block_log <= INODES_PER_CHUNK {
                chunk
                    .block_runs(geometry)
                    .try_for_each(|(start, len)| self.free(blocks_of(geometry, ag, start, len)))?;
            } else {
                kept.push(chunk);
            }
        }
        expect_eq("unlinked inodes that are in use", freed.len(), found)
            .map_err(|error| error.at(Place::of(Structure::InoTree).in_ag(ag)))?;
        Ok(kept)
    }

    /// Writes a tree into as many of its `old` blocks as it needs. Returns its root and height, and its size.
    fn replace_tree<K: TreeKind>(
        &mut self,
        ag: AgNumber,
        records: &[K::Record],
        old: Vec<AgBlock>,
    ) -> Result<((Be32, Be32), u32)> {
        let geometry = self.fs.geometry();
        let blueprint = Blueprint::rooted_in_block::<K>(records.len(), geometry);
        let mut blocks: Vec<u64> = old.into_iter().map(|block| geometry.linear(ag, block)).collect();
        for spare in blocks.split_off(blueprint.blocks().min(blocks.len())) {
            self.free(spare..spare + 1)?;
        }
        while blocks.len() < blueprint.blocks() {
            let full = || no_space("an inode tree").at(Place::of(Structure::Agi).in_ag(ag));
            let taken = self.writer.space.group(ag)?.take_for_trees(1).ok_or_else(full)?;
            let (start, len) = extent_of(geometry, &taken);
            let record = RmapRecord::new(start, len, Owner::Inobt, FileBlock(0), MappingFlags::default());
            self.writer.mappings.entry(ag).or_default().push(record);
            blocks.extend(taken);
        }
        let root = self.writer.write_tree::<K>(ag, records, &blueprint, &mut blocks.into_iter())?;
        Ok((root, blueprint.blocks() as u32))
    }
}

/// The records of one of an AG's trees, and its blocks.
pub(super) fn read_tree<K: TreeKind>(ag: Ag<'_>) -> Result<(Vec<K::Record>, Vec<AgBlock>)> {
    let (mut walk, mut records, mut blocks) = (ag.walk::<K>()?, Vec::new(), Vec::new());
    while let Some(step) = walk.next_step() {
        let step = step?;
        blocks.extend(step.block.map(|block| block.block));
        records.extend_from_slice(step.records);
    }
    Ok((records, blocks))
}
