//! Walking the bmbts of deleted files.
//!
//! A freed bmbt block stays on disk as it was last written, and one that was freed soon enough was never
//! written at all. So each block is read from the disk, and all that the log has for it up to the file's last
//! state is laid over it. That takes one pass over the log for each level, shared by all trees.

use std::collections::HashMap;
use std::ops::Range;

use super::extent_records::{decode, extend_in_order, extent_block};
use crate::addr::{FsBlock, Ino};
use crate::error::Result;
use crate::format::btree::ForkRootHeader;
use crate::format::bytes::{Be64, array, view};
use crate::format::geometry::Geometry;
use crate::format::inode::EXTENT_SIZE;
use crate::fs::Filesystem;
use crate::monitor::Monitor;
use crate::remains::{Change, Moment, read_journal};
use crate::trees::extents::{Extent, FORK_END};

/// Enough for 2^48 extents in the smallest blocks.
const MAX_LEVEL: u16 = 10;
/// The tree blocks that are held in one pass over the log.
const BYTES_PER_PASS: usize = 64 << 20;

/// One deleted file's bmbt, part of the way down.
pub(super) struct OldTree {
    ino: Ino,
    realtime: bool,
    moment: Moment,
    /// The level of `pending`, which is in order.
    level: u16,
    pending: Vec<Child>,
    pub extents: Vec<Extent>,
    /// The file's blocks that lie below tree blocks which did not survive.
    pub unknown: Vec<Range<u64>>,
    pub blocks: u64,
}

#[derive(Clone)]
struct Child {
    position: u64,
    offsets: Range<u64>,
}

impl OldTree {
    pub fn below_root(
        fs: &Filesystem,
        ino: Ino,
        realtime: bool,
        fork: &[u8],
        moment: Moment,
    ) -> Option<Self> {
        let root: &ForkRootHeader = view(fork, 0).ok()?;
        let level = root.level.get().checked_sub(1).filter(|&level| level < MAX_LEVEL)?;
        let body = &fork[size_of::<ForkRootHeader>()..];
        let pending = children(body, root.numrecs.get().into(), 0..FORK_END.0, fs.geometry())?;
        Some(Self {
            ino,
            realtime,
            moment,
            level,
            pending,
            extents: Vec::new(),
            unknown: Vec::new(),
            blocks: 0,
        })
    }

    /// The tree under the root that a freed inode has left. The pointers' place depends on the fork's size,
    /// which is forgotten, so each size is tried and the one that leads to most surviving blocks wins.
    pub fn below_leftover_root(fs: &Filesystem, ino: Ino, fork: &[u8]) -> Option<Self> {
        let sizes = (size_of::<ForkRootHeader>()..=fork.len()).step_by(EXTENT_SIZE);
        let survivors = |tree: &Self| {
            let survives =
                |child: &&Child| tree.entries(&read(fs, child.position), child, fs.geometry()).is_some();
            tree.pending.iter().filter(survives).count()
        };
        let trees = sizes.filter_map(|size| Self::below_root(fs, ino, false, &fork[..size], 0));
        trees
            .map(|tree| (survivors(&tree), tree))
            .filter(|found| found.0 > 0)
            .max_by_key(|found| found.0)
            .map(|found| found.1)
    }

    /// The body of `block` and its count of entries, if it is still the one that `child` points at.
    fn entries<'a>(&self, block: &'a [u8], child: &Child, geometry: &Geometry) -> Option<(&'a [u8], usize)> {
        let (header, body) = extent_block(block, geometry)?;
        let first = view::<Be64>(body, 0).ok()?.get();
        let first = if self.level == 0 { first << 1 >> 10 } else { first };
        let is_ours = !geometry.is_v5() || header.v5_header.owner == self.ino.0;
        (is_ours && header.level == self.level && first == child.offsets.start)
            .then_some((body, header.count))
    }

    fn take(&mut self, fs: &Filesystem, child: &Child, block: &[u8]) -> Option<()> {
        let (body, count) = self.entries(block, child, fs.geometry())?;
        if self.level > 0 {
            self.pending.extend(children(body, count, child.offsets.clone(), fs.geometry())?);
        } else {
            let records = body.get(..count * EXTENT_SIZE)?.chunks_exact(EXTENT_SIZE);
            let records = records.map(|record| decode(fs, self.ino, self.realtime, record));
            let extents: Vec<Extent> = records.collect::<Option<_>>()?;
            let inside = extents.into_iter().take_while(|extent| extent.end().0 <= child.offsets.end);
            extend_in_order(&mut self.extents, inside);
        }
        self.blocks += 1;
        Some(())
    }
}

/// A node's children. The keys must rise within `offsets`, and a block must start with its key, so no block
/// is entered twice.
fn children(body: &[u8], count: usize, offsets: Range<u64>, geometry: &Geometry) -> Option<Vec<Child>> {
    let capacity = Some(body.len() / EXTENT_SIZE).filter(|&capacity| (1..=capacity).contains(&count))?;
    let keys: &[Be64] = array(body, 0, count).ok()?;
    let pointers: &[Be64] = array(body, capacity * size_of::<Be64>(), count).ok()?;
    let ends = keys.iter().skip(1).map(|key| key.get()).chain([offsets.end]);
    let child = |((key, end), pointer): ((&Be64, u64), &Be64)| {
        let (ag, block) = geometry.locate("pointer", FsBlock(pointer.get()), 1).ok()?;
        (key.get() < end).then(|| Child { position: geometry.linear(ag, block), offsets: key.get()..end })
    };
    keys.iter().zip(ends).zip(pointers).map(child).collect()
}

/// Zeros if it cannot be read: the log may still have all of it.
fn read(fs: &Filesystem, position: u64) -> Vec<u8> {
    let geometry = fs.geometry();
    let block = fs.on_disk().volume.read(position << geometry.block_log, geometry.block_size);
    block.unwrap_or_else(|_| vec![0; geometry.block_size as usize])
}

/// Fills in the extents of `trees`.
pub(super) fn descend(fs: &Filesystem, trees: &mut [OldTree], monitor: &mut Monitor<'_>) -> Result<()> {
    loop {
        let mut wanted = Vec::new();
        for (index, tree) in trees.iter_mut().enumerate() {
            wanted.extend(tree.pending.drain(..).map(|child| (index, child)));
        }
        if wanted.is_empty() {
            return Ok(());
        }
        for wanted in wanted.chunks(BYTES_PER_PASS >> fs.geometry().block_log) {
            let as_of: Vec<_> =
                wanted.iter().map(|(tree, child)| (child.position, trees[*tree].moment)).collect();
            for ((tree, child), block) in wanted.iter().zip(blocks_as_of(fs, &as_of, monitor)?) {
                if trees[*tree].take(fs, child, &block).is_none() {
                    trees[*tree].unknown.push(child.offsets.clone());
                }
            }
        }
        trees.iter_mut().for_each(|tree| tree.level = tree.level.saturating_sub(1));
    }
}

/// Each wanted block as it was at its moment: from the disk, with the log's changes up to then.
fn blocks_as_of(
    fs: &Filesystem,
    wanted: &[(u64, Moment)],
    monitor: &mut Monitor<'_>,
) -> Result<Vec<Vec<u8>>> {
    let mut blocks: Vec<Vec<u8>> = wanted.iter().map(|&(position, _)| read(fs, position)).collect();
    let mut in_log: HashMap<u64, Vec<(usize, Moment)>> = HashMap::new();
    for (index, &(position, moment)) in wanted.iter().enumerate().filter(|(_, wanted)| wanted.1 > 0) {
        in_log.entry(position).or_default().push((index, moment));
    }
    if !in_log.is_empty() {
        read_journal(fs, monitor, |moment, change| {
            let Change::Bytes { start, at, bytes, .. } = change else { return };
            for &(index, _) in in_log.get(&start).into_iter().flatten().filter(|wanted| moment <= wanted.1) {
                if let Some(part) = blocks[index].get_mut(at..at + bytes.len()) {
                    part.copy_from_slice(bytes);
                }
            }
        })?;
    }
    Ok(blocks)
}
