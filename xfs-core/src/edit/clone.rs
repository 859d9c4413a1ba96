//! The clone operation (reflink): sharing a range of one file with another, under the kernel's rules for
//! `FICLONERANGE`.

use std::ops::Range;

use super::draft::Draft;
use super::refusals::{end_of, expect_reflink, expect_writable};
use super::transaction::Edit;
use crate::addr::Ino;
use crate::error::{Error, ErrorKind, Result};

impl Edit<'_> {
    /// Makes `destination` share, from its byte `at`, the `len` bytes at `offset` of `source`, as `FICLONERANGE` does.
    ///
    /// A `len` of 0 means all up to the end of `source`. `offset`, `at` and `len` must be whole
    /// blocks, except that a range may end with `source` if it also reaches the end of `destination`.
    /// The two may be one file, if the ranges do not overlap. `destination` grows if it must.
    pub fn clone_range(
        &mut self,
        source: Ino,
        offset: u64,
        len: u64,
        destination: Ino,
        at: u64,
    ) -> Result<()> {
        self.expect_intact()?;
        expect_reflink(self.draft.fs)?;
        let source_size = self.draft.file(source)?.size();
        let opened = self.draft.file(destination)?;
        expect_writable(opened, false)?;
        let destination_size = opened.size();
        let len = if len == 0 { source_size.saturating_sub(offset) } else { len };
        let (from, to) = (offset..end_of(offset, len)?, at..end_of(at, len)?);
        if len == 0 && offset == source_size {
            return Ok(());
        }

        let block = u64::from(self.draft.fs.geometry().block_size);
        let blocks = |bytes: &Range<u64>| bytes.start / block..bytes.end.div_ceil(block);
        let refuse =
            |why: String| Err(Error::new(ErrorKind::InvalidInput, format_args!("cannot clone: {why}")));
        if let Some(byte) = [offset, at].into_iter().find(|byte| !byte.is_multiple_of(block)) {
            return refuse(format!("offset {byte} is not aligned to the block size, {block}"));
        }
        if from.end > source_size {
            return refuse(format!(
                "the range {offset}+{len} goes past the end of the source, at {source_size}"
            ));
        }
        if !len.is_multiple_of(block) && from.end < source_size {
            return refuse(format!(
                "length {len} is not aligned to the block size, {block}, nor ends with the source"
            ));
        }
        if !len.is_multiple_of(block) && to.end < destination_size {
            return refuse(format!(
                "the source's partial last block would end at {}, inside the destination's {destination_size} bytes",
                to.end
            ));
        }
        if source == destination
            && blocks(&from).start < blocks(&to).end
            && blocks(&to).start < blocks(&from).end
        {
            return refuse("the two ranges of the file overlap".into());
        }
        self.apply(|edit| {
            edit.zero_from_end(destination, at)?;
            edit.draft.file(destination)?.modify(to.end);
            edit.draft.clone_blocks(source, blocks(&from), destination, at / block)
        })
    }
}

impl Draft<'_> {
    fn clone_blocks(&mut self, source: Ino, offsets: Range<u64>, destination: Ino, at: u64) -> Result<()> {
        let moved = |offset: u64| offset - offsets.start + at;
        for (piece, placement) in self.file(source)?.map.pieces(offsets.clone()).collect::<Vec<_>>() {
            let target = moved(piece.start)..moved(piece.end);
            match placement {
                None => self.unmap(destination, target)?,
                // Unwritten blocks are never shared. The destination may keep its own.
                Some(placement) if placement.unwritten => self.unmap_written(destination, target)?,
                Some(placement) => {
                    self.file(source)?.mark_shared();
                    self.share(destination, target.start, placement.blocks(&piece))?;
                }
            }
        }
        Ok(())
    }
}
