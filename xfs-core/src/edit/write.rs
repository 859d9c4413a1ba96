//! The write operation: overwriting a file's own blocks in place, and copying shared ones first (copy on
//! write).

use std::ops::Range;

use super::fork_map::Placement;
use super::refusals::{end_of, expect_writable};
use super::runs::count;
use super::transaction::Edit;
use crate::addr::Ino;
use crate::device::read_at;
use crate::error::Result;

impl Edit<'_> {
    /// Writes all of `data` at byte `at` of a file, as `pwrite` does. The file grows if it must.
    ///
    /// Shared blocks are replaced by new ones, and their other owners keep the old. The data goes
    /// to the output at once, so any amount can be written in pieces.
    pub fn write(&mut self, file: Ino, at: u64, data: &[u8]) -> Result<()> {
        self.expect_intact()?;
        let end = end_of(at, data.len() as u64)?;
        let opened = self.draft.file(file)?;
        expect_writable(opened, at == opened.size())?;
        if data.is_empty() {
            return Ok(());
        }
        self.apply(|edit| {
            edit.zero_from_end(file, at)?;
            edit.draft.file(file)?.modify(end);
            let (head, whole, tail) = edit.cut_at_blocks(at..end);
            let part = |bytes: &Range<u64>| &data[(bytes.start - at) as usize..(bytes.end - at) as usize];
            edit.write_within_block(file, head.start, part(&head))?;
            edit.write_blocks(file, whole.start, part(&(head.end..tail.start)))?;
            edit.write_within_block(file, tail.start, part(&tail))
        })
    }

    /// The bytes before the first block boundary, the whole blocks, and the bytes after them.
    pub(super) fn cut_at_blocks(&self, bytes: Range<u64>) -> (Range<u64>, Range<u64>, Range<u64>) {
        let size = u64::from(self.draft.fs.geometry().block_size);
        let head_end = bytes.start.next_multiple_of(size).min(bytes.end);
        let tail_start = (bytes.end / size * size).max(head_end);
        (bytes.start..head_end, head_end / size..tail_start / size, tail_start..bytes.end)
    }

    /// Makes sure that the bytes from the file's end up to `end` read as zeros once it has grown over them.
    pub(super) fn zero_from_end(&mut self, file: Ino, end: u64) -> Result<()> {
        let size = self.draft.file(file)?.size();
        let (head, whole, tail) = self.cut_at_blocks(size..end.max(size));
        self.draft.unmap_written(file, whole)?;
        self.zero_within_block(file, head)?;
        self.zero_within_block(file, tail)
    }

    /// Leaves the block alone, and so perhaps shared, if the bytes are zeros already.
    pub(super) fn zero_within_block(&mut self, file: Ino, bytes: Range<u64>) -> Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        let (offset, mut block, skip) = self.read_block_at(file, bytes.start)?;
        let part = &mut block[skip..][..count(&bytes) as usize];
        if part.iter().all(|&byte| byte == 0) {
            return Ok(());
        }
        part.fill(0);
        self.write_blocks(file, offset, &block)
    }

    fn write_within_block(&mut self, file: Ino, at: u64, data: &[u8]) -> Result<()> {
        if data.is_empty() {
            return Ok(());
        }
        let (offset, mut block, skip) = self.read_block_at(file, at)?;
        block[skip..][..data.len()].copy_from_slice(data);
        // Zero the part past the end of the file, which mmap would otherwise show.
        let inside = (self.draft.file(file)?.size() - (at - skip as u64)).min(block.len() as u64);
        block[inside as usize..].fill(0);
        self.write_blocks(file, offset, &block)
    }

    /// The offset and contents of the block that holds byte `at`, and where that byte is in it.
    fn read_block_at(&mut self, file: Ino, at: u64) -> Result<(u64, Vec<u8>, usize)> {
        let geometry = self.draft.fs.geometry();
        let (offset, mut block) = (at >> geometry.block_log, vec![0; geometry.block_size as usize]);
        if let Some((_, placement)) = self.draft.file(file)?.map.run_at(offset)
            && !placement.unwritten
        {
            read_at(
                &self.new_image,
                &mut block,
                placement.blocks(&(offset..offset)).start << geometry.block_log,
            )?;
        }
        Ok((offset, block, (at % u64::from(geometry.block_size)) as usize))
    }

    fn write_blocks(&mut self, file: Ino, mut offset: u64, mut data: &[u8]) -> Result<()> {
        let log = self.draft.fs.geometry().block_log;
        while !data.is_empty() {
            let blocks = self.own_blocks(file, offset..offset + (data.len() as u64 >> log))?;
            let part;
            (part, data) = data.split_at((count(&blocks) << log) as usize);
            self.new_image.write(blocks.start << log, part)?;
            offset += count(&blocks);
        }
        Ok(())
    }

    /// Maps the first of `offsets` to written blocks that nothing else maps, which the caller must fill.
    fn own_blocks(&mut self, file: Ino, offsets: Range<u64>) -> Result<Range<u64>> {
        let draft = &mut self.draft;
        let (offsets, placement) = draft.file(file)?.map.first_piece(offsets);
        let (offset, mut len) = (offsets.start, count(&offsets));
        if let Some(placement) = placement {
            let blocks = placement.blocks(&offsets);
            let group = draft.space.group_at(blocks.start)?;
            let (blocks, mappings) = group.refcounts.counts(blocks).next().expect("a piece is not empty");
            len = count(&blocks);
            if mappings == 1 {
                if placement.unwritten {
                    group.changed = true;
                    draft
                        .file(file)?
                        .set_map(offset..offset + len, Some(Placement::written(offset, blocks.start)));
                }
                return Ok(blocks);
            }
        }
        let geometry = draft.fs.geometry();
        let near = draft.file(file)?.neighbourhood(offset, geometry);
        let blocks = draft.space.allocate_data(len, near)?;
        draft.map(file, offset, blocks.clone())?;
        Ok(blocks)
    }
}
