//! Where a file's data lies, in a form that any source of extents can give.
//!
//! `diff` and `sharers` work on a [`Layout`], and so serve an image and a mount alike.

use std::ops::Range;

use crate::error::Result;
use crate::format::file_type::FileType;
use crate::format::inode::Fork;
use crate::fs::{ForkItem, Inode};

/// Blocks of a file that lie next to each other on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Run {
    /// The first block's number in the file.
    pub offset: u64,
    /// Its number on disk. Any numbering will do that gives each block of each device its own.
    pub position: u64,
    /// The number of blocks.
    pub len: u64,
    /// Whether they are allocated but read as zeros.
    pub unwritten: bool,
}

impl Run {
    /// A run with these fields. One that would pass block 2^64 is cut short.
    #[inline]
    pub fn new(offset: u64, position: u64, len: u64, unwritten: bool) -> Self {
        Self { offset, position, len: len.min(u64::MAX - offset.max(position)), unwritten }
    }

    /// Its blocks on disk.
    #[inline]
    pub fn span(&self) -> Range<u64> {
        self.position..self.position + self.len
    }
}

/// A file's size and runs, for comparing it with other files.
#[derive(Clone, Debug)]
pub struct Layout {
    pub(super) block_size: u32,
    pub(super) size: u64,
    /// In file order, and none empty.
    pub(super) runs: Vec<Run>,
}

impl Layout {
    /// A file of `size` bytes, whose `runs` count blocks of `block_size` bytes.
    ///
    /// # Panics
    ///
    /// If `block_size` is 0.
    pub fn new(block_size: u32, size: u64, mut runs: Vec<Run>) -> Self {
        assert!(block_size > 0, "a block has at least one byte");
        runs.retain(|run| run.len > 0);
        runs.sort_unstable_by_key(|run| run.offset);
        Self { block_size, size, runs }
    }

    /// The runs, in file order.
    pub fn runs(&self) -> &[Run] {
        &self.runs
    }

    pub(super) fn bytes(&self, blocks: u64) -> u64 {
        blocks.saturating_mul(self.block_size.into())
    }
}

impl Inode<'_> {
    /// Streams the runs of the data fork. Goes on after a bad block.
    #[inline]
    pub(super) fn visit_runs(&self, mut visit: impl FnMut(Result<Run>)) {
        self.visit_fork_items(Fork::Data, |item| match item {
            Ok(ForkItem::Extent(extent)) => visit(Ok(Run {
                offset: extent.offset.0,
                position: self.geometry().position(extent.start),
                len: extent.len.into(),
                unwritten: extent.unwritten,
            })),
            Ok(ForkItem::TreeBlock(_)) => {}
            Err(error) => visit(Err(error)),
        });
    }

    /// The layout of a regular file, which must be readable in full.
    pub(super) fn layout(&self) -> Result<Layout> {
        self.expect_type(FileType::File)?;
        let (mut runs, mut outcome) = (Vec::new(), Ok(()));
        self.visit_runs(|run| match run {
            Ok(run) => runs.push(run),
            Err(error) if outcome.is_ok() => outcome = Err(error),
            Err(_) => {}
        });
        outcome.map(|()| Layout::new(self.geometry().block_size, self.size(), runs))
    }
}
