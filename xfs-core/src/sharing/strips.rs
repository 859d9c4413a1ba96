//! The devices as rows of cells, which `space_map` fills. Their number does not grow with the filesystem.

use std::ops::Range;

use crate::addr::{AgNumber, BlockAddr, Ino};
use crate::format::geometry::Geometry;

/// The most strips of the data device. Beyond that, a strip holds several AGs.
const MAX_STRIPS: u32 = 128;
/// Cells in all strips together, but for the bounds on a single one.
const CELLS: u64 = 8192;
const MAX_CELLS_PER_STRIP: u64 = 512;

/// What a block is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SpaceKind {
    /// Nothing.
    Free,
    /// A regular file's data, with one mapping.
    Data,
    /// Data with several mappings.
    Shared,
    /// Space that is set aside: preallocated, or staged for a copy on write.
    Unwritten,
    /// Directories, symlinks, attributes and extent trees, and the quota and realtime files.
    FileMetadata,
    /// Chunks of inodes.
    Inodes,
    /// The AGs' headers, trees and free lists.
    AgMetadata,
    /// The log.
    Log,
}

const KINDS: usize = 8;

impl SpaceKind {
    /// Every kind.
    pub const ALL: &[Self] = &[
        Self::Free,
        Self::Data,
        Self::Shared,
        Self::Unwritten,
        Self::FileMetadata,
        Self::Inodes,
        Self::AgMetadata,
        Self::Log,
    ];

    /// The words that `xfslens map` shows.
    pub fn name(self) -> &'static str {
        match self {
            Self::Free => "free",
            Self::Data => "unshared data",
            Self::Shared => "shared data",
            Self::Unwritten => "unwritten",
            Self::FileMetadata => "file metadata",
            Self::Inodes => "inodes",
            Self::AgMetadata => "AG metadata",
            Self::Log => "log",
        }
    }
}

/// What a run of blocks holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cell {
    /// The first block.
    pub start: BlockAddr,
    /// The number of blocks. They may run on into the strip's next AG.
    pub len: u64,
    /// The mappings of its shared blocks, added up.
    pub shared_mappings: u64,
    /// The most mappings that one block of file data has.
    pub max_refcount: u64,
    /// The regular file with the longest extent here; the lowest inode of several.
    pub longest: Option<Ino>,
    longest_len: u64,
    blocks: [u64; KINDS],
}

impl Cell {
    /// How many of its blocks are of `kind`. What the kinds leave of `len` could not be accounted for.
    pub fn blocks(&self, kind: SpaceKind) -> u64 {
        self.blocks[kind as usize]
    }

    pub(super) fn add(&mut self, kind: SpaceKind, blocks: u64) {
        self.blocks[kind as usize] = self.blocks[kind as usize].saturating_add(blocks);
    }

    pub(super) fn offer_longest(&mut self, ino: Ino, len: u64) {
        if len > self.longest_len || len == self.longest_len && Some(ino) < self.longest {
            (self.longest, self.longest_len) = (Some(ino), len);
        }
    }
}

/// One AG, several neighbouring ones on a filesystem with more than 128, or the realtime section.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Strip {
    /// The first AG, or `None` for the realtime section.
    pub ag: Option<AgNumber>,
    /// The number of AGs.
    pub ag_count: u32,
    /// Its cells, in disk order.
    pub cells: Vec<Cell>,
}

/// The cells of all strips, while they are being filled. Each thread has its own.
#[derive(Clone)]
pub(super) struct CellGrid {
    cells: Vec<Cell>,
    /// The position of each cell's first block.
    starts: Vec<u64>,
    /// Each strip without its cells, and how many are its own.
    strips: Vec<(Strip, usize)>,
}

impl CellGrid {
    pub fn new(geometry: &Geometry) -> Self {
        let mut grid = Self { cells: Vec::new(), starts: Vec::new(), strips: Vec::new() };
        let ags_per_strip = geometry.ag_count.div_ceil(MAX_STRIPS);
        let cells = (CELLS / u64::from(geometry.ag_count.div_ceil(ags_per_strip))).min(MAX_CELLS_PER_STRIP);
        let strip_blocks = u64::from(ags_per_strip) * u64::from(geometry.ag_blocks);
        let mut add_strip = |ag, ag_count, span: Range<u64>, cell_blocks: u64| {
            let first = grid.cells.len();
            let mut start = span.start;
            while start < span.end {
                let len = cell_blocks.min(span.end - start);
                grid.starts.push(start);
                grid.cells.push(Cell {
                    start: geometry.at_position(start),
                    len,
                    shared_mappings: 0,
                    max_refcount: 0,
                    longest: None,
                    longest_len: 0,
                    blocks: [0; KINDS],
                });
                start += len;
            }
            grid.strips.push((Strip { ag, ag_count, cells: Vec::new() }, grid.cells.len() - first));
        };
        for first in (0..geometry.ag_count).step_by(ags_per_strip as usize) {
            let start = u64::from(first) * u64::from(geometry.ag_blocks);
            let (ag_count, end) =
                (ags_per_strip.min(geometry.ag_count - first), geometry.blocks.min(start + strip_blocks));
            add_strip(Some(AgNumber(first)), ag_count, start..end, strip_blocks.div_ceil(cells));
        }
        if let realtime @ 1.. = geometry.realtime.end().0 {
            add_strip(None, 0, geometry.blocks..geometry.blocks + realtime, realtime.div_ceil(cells));
        }
        grid
    }

    /// Calls `visit` with each cell that `span` meets, and the number of blocks that they have in common.
    #[inline]
    pub fn visit_cells(&mut self, span: Range<u64>, mut visit: impl FnMut(&mut Cell, u64)) {
        let first = self.starts.partition_point(|&start| start <= span.start) - 1;
        let cells = self.starts[first..].iter().zip(&mut self.cells[first..]);
        for (&start, cell) in cells.take_while(|&(&start, _)| start < span.end) {
            visit(cell, span.end.min(start + cell.len).saturating_sub(span.start.max(start)));
        }
    }

    /// Takes in what another thread counted: kinds and longest extents.
    pub fn absorb(&mut self, other: &Self) {
        for (cell, other) in self.cells.iter_mut().zip(&other.cells) {
            SpaceKind::ALL.iter().for_each(|&kind| cell.add(kind, other.blocks(kind)));
            other.longest.into_iter().for_each(|ino| cell.offer_longest(ino, other.longest_len));
        }
    }

    pub fn into_strips(self) -> Vec<Strip> {
        let mut cells = self.cells.into_iter();
        self.strips
            .into_iter()
            .map(|(strip, len)| Strip { cells: cells.by_ref().take(len).collect(), ..strip })
            .collect()
    }
}
