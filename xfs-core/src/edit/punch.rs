//! The punch operation: unmapping a range of a file, and zeroing the partial blocks at its ends.

use super::refusals::{end_of, expect_writable};
use super::transaction::Edit;
use crate::addr::Ino;
use crate::error::{Error, ErrorKind, Result};

impl Edit<'_> {
    /// Makes `len` bytes at `offset` of a file read as zeros, as `FALLOC_FL_PUNCH_HOLE` does. Its size stays.
    ///
    /// Whole blocks are unmapped, also past the end of the file, and each is freed with its last
    /// mapping. The bytes at the edges are zeroed, which takes a copy of a shared block.
    pub fn punch(&mut self, file: Ino, offset: u64, len: u64) -> Result<()> {
        self.expect_intact()?;
        if len == 0 {
            return Err(Error::new(ErrorKind::InvalidInput, "the range to punch is empty"));
        }
        let (head, whole, tail) = self.cut_at_blocks(offset..end_of(offset, len)?);
        let opened = self.draft.file(file)?;
        expect_writable(opened, false)?;
        let size = opened.size();
        opened.modify(size);
        self.apply(|edit| {
            edit.draft.unmap(file, whole)?;
            edit.zero_within_block(file, head.start..head.end.min(size))?;
            edit.zero_within_block(file, tail.start..tail.end.min(size))
        })
    }
}
