//! Finishing a replay in the rtgroups: writing their rtrmapbt and rtrefcountbt, and their bitmap and summary
//! or a zone's `di_used_blocks`.
//!
//! All of these are files on the data device and may take blocks there, so they are written before the AGs
//! are.

use std::collections::btree_map::Entry;
use std::ops::Range;

use super::finish::Finisher;
use super::rt_space::{RtSpace, byte_order, free_runs, words_file};
use crate::addr::{AgBlock, FileBlock, RtGroupNumber};
use crate::analysis::Mapping;
use crate::btree::Seek;
use crate::edit::file::core_mut;
use crate::edit::fork_map::ForkMap;
use crate::edit::runs::count;
use crate::edit::write_ag::sort_and_join;
use crate::error::{Result, Structure, expect_within};
use crate::format::bytes::BASIC_BLOCK;
use crate::format::features::Feature;
use crate::format::inode::Fork;
use crate::format::realtime::GroupFile;
use crate::format::realtime_files::{self, BITMAP_MAGIC, SUMMARY_MAGIC, WORD_BITS, words_per_block};
use crate::fs::Inode;
use crate::trees::RealtimeTree;
use crate::trees::owner::Owner;
use crate::trees::refcount::{Refcount, RefcountKey};
use crate::trees::rmap::{Rmap, RmapRecord};

impl Finisher<'_> {
    /// The realtime group that holds the block at `position`. It will be written anew.
    pub(super) fn rt_space_at(&mut self, position: u64) -> Result<&mut RtSpace> {
        let geometry = self.fs.geometry();
        let number = RtGroupNumber(geometry.realtime.split(position - geometry.blocks).0);
        Ok(match self.rt_spaces.entry(number) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(RtSpace::read(self.fs, number)?),
        })
    }

    /// Frees the realtime blocks that were set aside for copies on write.
    pub(super) fn free_rt_staged(&mut self) -> Result<()> {
        let geometry = self.fs.geometry();
        for number in geometry.rt_group_numbers().filter(|_| geometry.has(Feature::Reflink)) {
            let tree = self.fs.rt_group(number)?.refcount()?;
            let on_disk = tree.lookup(RefcountKey::cow(AgBlock(0)), Seek::GreaterOrEqual)?;
            if on_disk.is_some() || self.rt_spaces.contains_key(&number) {
                let space = self.rt_space_at(geometry.group_span(number.into()).start)?;
                std::mem::take(&mut space.refcounts.staged)
                    .iter()
                    .try_for_each(|(blocks, ())| self.free(blocks))?;
            }
        }
        Ok(())
    }

    pub(super) fn write_rt_groups(&mut self) -> Result<()> {
        let geometry = self.fs.geometry();
        let has_tree = |feature| geometry.rt_group_count > 0 && geometry.has(feature);
        for space in std::mem::take(&mut self.rt_spaces).into_values() {
            if has_tree(Feature::Reflink) {
                self.replace_rt_tree::<Refcount>(space.number, &space.refcounts.records(), 0)?;
            }
            if has_tree(Feature::Rmap) {
                let records = self.rt_mappings_of(&space)?;
                let fewer_used = if geometry.has(Feature::Zoned) { space.freed_blocks as u32 } else { 0 };
                self.replace_rt_tree::<Rmap>(space.number, &records, fewer_used)?;
            }
            if !geometry.has(Feature::Zoned) {
                let runs = space.free_extents(geometry.rt_extent_blocks.into());
                self.write_free_space(space.number, &runs.iter().map(|(run, ())| run).collect::<Vec<_>>())?;
            }
        }
        Ok(())
    }

    /// The free extents of the whole section, for the superblock. A zoned section does not count them.
    pub(super) fn count_free_rt_extents(&self) -> Result<u64> {
        let geometry = self.fs.geometry();
        let groups = if geometry.has(Feature::Zoned) { 0 } else { geometry.realtime.group_count };
        let in_group = |number: RtGroupNumber| match self.rt_free_extents.get(&number) {
            Some(&written) => Ok(written),
            None => Ok(free_runs(self.fs, number)?.iter().map(count).sum()),
        };
        (0..groups).map(RtGroupNumber).map(in_group).sum()
    }

    fn rt_mappings_of(&mut self, space: &RtSpace) -> Result<Vec<RmapRecord>> {
        let (geometry, group) = (self.fs.geometry(), space.number.into());
        let mut mappings = self.writer.rt_mappings.remove(&group).unwrap_or_default();
        for (blocks, ()) in space.refcounts.staged.iter() {
            mappings.push(Mapping::special(geometry.at_position(blocks.start), count(&blocks), Owner::Cow));
        }
        for record in self.fs.group(group)?.rmap()?.scan() {
            let record = record?;
            mappings.extend(
                self.remains_of(Mapping::of_record_at(geometry.block_addr(group, record.start), &record)),
            );
        }
        let (base, mut records) = (geometry.group_span(group).start, Vec::with_capacity(mappings.len()));
        for mapping in mappings {
            let span = mapping.span(geometry);
            records.push(mapping.record_at(AgBlock((span.start - base) as u32)));
            space.expect_in_use(span, self.fs)?;
        }
        sort_and_join(&mut records);
        Ok(records)
    }

    /// `fewer_used` comes off the count of used blocks that a zone keeps in its rmap inode.
    fn replace_rt_tree<K: RealtimeTree>(
        &mut self,
        group: RtGroupNumber,
        records: &[K::Record],
        fewer_used: u32,
    ) -> Result<()> {
        let file = self.fs.rt_group(group)?.file(K::FILE)?;
        let (ino, mut bytes, old) = (file.ino(), file.bytes().to_vec(), ForkMap::read(&file, Fork::Data)?);
        self.drop_tree(ino, Fork::Data, &old)?;
        self.writer.write_rt_tree::<K>(group, (ino, &mut bytes), records, old.blocks_before)?;
        let used = &mut core_mut(&mut bytes).cowextsize;
        expect_within("used blocks of the zone", fewer_used, u32::MAX, used.get())
            .map_err(|error| error.at(file.place(Structure::Inode)))?;
        *used -= fewer_used;
        self.writer.write_inode(ino, &mut bytes)
    }

    /// Makes the bitmap and the summary tell of these `runs` of free extents.
    fn write_free_space(&mut self, group: RtGroupNumber, runs: &[Range<u64>]) -> Result<()> {
        let (geometry, per_block) = (self.fs.geometry(), words_per_block(self.fs.geometry()));
        self.rt_free_extents.insert(group, runs.iter().map(count).sum());

        let bitmap = words_file(self.fs, group, GroupFile::Bitmap)?;
        for block in 0..runs.last().map_or(0, |last| last.end.div_ceil(per_block * WORD_BITS)) {
            let words = realtime_files::bitmap_words(runs, block * per_block..(block + 1) * per_block);
            self.write_words(&bitmap, block, BITMAP_MAGIC, &words)?;
        }
        let (summary, counts) =
            (words_file(self.fs, group, GroupFile::Summary)?, realtime_files::summarize(runs, geometry));
        for block in 0..realtime_files::summary_blocks(geometry) {
            let word = |index: u64| counts.get(&index).copied().unwrap_or(0);
            let words: Vec<u32> = (block * per_block..(block + 1) * per_block).map(word).collect();
            self.write_words(&summary, block, SUMMARY_MAGIC, &words)?;
        }
        Ok(())
    }

    /// Writes one block of a bitmap or a summary, unless it holds `words` already.
    fn write_words(&mut self, file: &Inode<'_>, block: u64, magic: u32, words: &[u32]) -> Result<()> {
        let (order, mut bytes) = (byte_order(self.fs), Vec::new());
        if file.read_words(block, magic, order)? == words {
            return Ok(());
        }
        let source =
            file.read_metadata(Structure::RealtimeBitmap, Fork::Data, (FileBlock(block), 1), &mut bytes)?;
        realtime_files::put_words(&mut bytes, words, order, file.geometry());
        self.writer.new_image.write(source.origin.daddr * BASIC_BLOCK, &bytes)
    }
}
