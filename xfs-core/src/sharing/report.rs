//! The public types of a question about usage and of its answer, for images and mounts alike.

use std::collections::BTreeMap;

use crate::addr::Ino;

/// Which rows a [`UsageReport`] has beyond one for each subject.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct UsageOptions {
    pub(super) depth: u32,
    pub(super) all: bool,
}

impl UsageOptions {
    /// A row for each subject, and no more.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a row for each directory down to `depth` levels below a subject.
    pub fn depth(self, depth: u32) -> Self {
        Self { depth, ..self }
    }

    /// Adds a row for each directory below a subject, however deep.
    pub fn any_depth(self) -> Self {
        self.depth(u32::MAX)
    }

    /// Adds rows for regular files too, down to the same depth.
    ///
    /// The depth is 0 until it is set, so a row for everything takes `any_depth().all(true)`.
    pub fn all(self, all: bool) -> Self {
        Self { all, ..self }
    }
}

/// The space that a set of regular files uses, in bytes of their data forks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Usage {
    /// All their mappings added up, a hard-linked file once.
    pub total: u64,
    /// Each block once.
    pub distinct: u64,
    /// What deleting them would free: the blocks that no surviving inode maps.
    pub exclusive: u64,
    /// The part of `distinct` that has more than one mapping, in the set or outside it.
    pub shared: u64,
}

/// The usage of one subject, or of something below it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UsageRow {
    /// The subject's index in the question.
    pub subject: usize,
    /// The path from the subject down, without a leading `/`. It is empty for the subject itself.
    pub path: Vec<u8>,
    /// The file or directory.
    pub ino: Ino,
    /// Its figures, with all below it.
    pub usage: Usage,
}

/// The blocks that have one number of mappings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct RefcountBytes {
    /// The mappings of each block, in the whole filesystem.
    pub refcount: u64,
    /// The bytes of those blocks, each once.
    pub bytes: u64,
}

/// The space that some subjects use, each alone and all together.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UsageReport {
    /// For each subject in turn: its own row, then those below it, a directory before its contents.
    pub rows: Vec<UsageRow>,
    /// All subjects as one set.
    pub total: Usage,
    /// That set's distinct bytes, lowest count first.
    pub by_refcount: Vec<RefcountBytes>,
}

/// Blocks by their number of mappings.
#[derive(Default)]
pub(super) struct Histogram(BTreeMap<u64, u64>);

impl Histogram {
    #[inline]
    pub fn add(&mut self, refcount: u64, blocks: u64) {
        *self.0.entry(refcount).or_default() += blocks;
    }

    pub fn in_bytes(&self, block_size: u32) -> Vec<RefcountBytes> {
        let row = |(&refcount, blocks): (&u64, &u64)| RefcountBytes {
            refcount,
            bytes: blocks.saturating_mul(block_size.into()),
        };
        self.0.iter().map(row).collect()
    }
}
