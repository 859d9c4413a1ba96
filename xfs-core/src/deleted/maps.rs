//! Recovering the extents that a deleted file had.
//!
//! If the log has the file's last state, its extents are checked against `di_nextents` and `di_nblocks`. A
//! freed inode has neither count, and records of earlier files can follow its own, so there the list is taken
//! to end where the offsets stop rising.

use std::ops::Range;

use super::extent_records::{decode, extend_in_order};
use super::life::Life;
use super::old_trees::{self, OldTree};
use super::search::Evidence;
use crate::addr::{FileBlock, Ino};
use crate::error::Result;
use crate::format::inode::{EXTENT_SIZE, FLAG_REALTIME, Fork, ForkFormat};
use crate::fs::{Filesystem, Inode};
use crate::monitor::Monitor;
use crate::trees::extents::{Extent, FORK_END};

/// The recovered data fork of one life.
pub(super) struct Map<'a> {
    pub life: &'a Life,
    /// In order, without overlaps.
    pub extents: Vec<Extent>,
    /// The file's blocks of which it is not known whether they were mapped.
    pub unknown: Vec<Range<u64>>,
    /// The extents may have been meant for the realtime section.
    pub is_unsure: bool,
}

/// A map for each deleted life that may have been a file.
pub(super) fn of_deleted<'a>(evidence: &'a Evidence<'_>, monitor: &mut Monitor<'_>) -> Result<Vec<Map<'a>>> {
    let (fs, geometry) = (evidence.fs, evidence.fs.geometry());
    let (mut maps, mut trees, mut with_trees) = (Vec::new(), Vec::new(), Vec::new());
    for life in evidence.lives.deleted().filter(|life| !life.was_directory) {
        let Some(core) = life.core() else { continue };
        let (fork, mut map) = (life.data_fork(geometry), Map::empty(life));
        let realtime = core.flags.get() & FLAG_REALTIME != 0;
        let tree = match life.state {
            Some(state) if core.format == ForkFormat::Btree as u8 => {
                OldTree::below_root(fs, life.ino, realtime, fork, state.moment)
            }
            Some(_) => {
                let records = fork.chunks_exact(EXTENT_SIZE).take(core.extent_count(Fork::Data) as usize);
                extend_in_order(
                    &mut map.extents,
                    records.map_while(|bytes| decode(fs, life.ino, realtime, bytes)),
                );
                None
            }
            // It was created within the log's history, yet no checkpoint shows it with contents. So it was
            // never written back with any, and the fork on disk is an earlier file's.
            None if life
                .created()
                .zip(evidence.log_begins)
                .is_some_and(|(created, begins)| created > begins) =>
            {
                None
            }
            None => {
                (map.extents, map.is_unsure) =
                    (leftover_list(fs, life.ino, fork), geometry.realtime_blocks > 0);
                map.extents.is_empty().then(|| OldTree::below_leftover_root(fs, life.ino, fork)).flatten()
            }
        };
        with_trees.extend(tree.is_some().then_some(maps.len()));
        trees.extend(tree);
        maps.push(map);
    }
    old_trees::descend(fs, &mut trees, monitor)?;
    let mut tree_blocks = vec![0; maps.len()];
    for (index, tree) in with_trees.into_iter().zip(trees) {
        (maps[index].extents, maps[index].unknown, tree_blocks[index]) =
            (tree.extents, tree.unknown, tree.blocks);
    }
    maps.iter_mut().zip(tree_blocks).for_each(|(map, tree_blocks)| map.hold_to_counts(tree_blocks));
    Ok(maps)
}

impl<'a> Map<'a> {
    fn empty(life: &'a Life) -> Self {
        Self { life, extents: Vec::new(), unknown: Vec::new(), is_unsure: false }
    }

    /// Compares the extents with the inode's counts. If some are missing, any hole may be one of them.
    fn hold_to_counts(&mut self, tree_blocks: u64) {
        let Some(core) = self.life.state.map(|state| state.core).filter(|_| self.unknown.is_empty()) else {
            return;
        };
        let blocks = self.extents.iter().map(|extent| u64::from(extent.len)).sum::<u64>() + tree_blocks;
        if self.extents.len() as u64 != core.extent_count(Fork::Data) {
            let ends = self.extents.iter().map(|extent| extent.end().0);
            let starts = self.extents.iter().map(|extent| extent.offset.0).chain([FORK_END.0]);
            self.unknown = [0].into_iter().chain(ends).zip(starts).map(|(end, start)| end..start).collect();
        } else if core.extent_count(Fork::Attr) == 0 && blocks != core.nblocks.get() {
            self.is_unsure = true;
        }
    }

    /// Whether the last state may be that of a file whose writes were still on their way to the disk.
    pub fn is_mid_write(&self, inode: &Inode<'_>) -> bool {
        const FLAG_PREALLOC: u16 = 0x2;
        let (size, block_size) = (inode.size(), u64::from(inode.geometry().block_size));
        let end = FileBlock(size.div_ceil(block_size));
        let is_awaited = |extent: &Extent| {
            extent.unwritten
                && (extent.offset < end || extent.offset == end && size.is_multiple_of(block_size))
        };
        size == 0 || inode.core().flags.get() & FLAG_PREALLOC == 0 && self.extents.iter().any(is_awaited)
    }
}

/// The list of extents in the `fork` of a freed inode.
pub(super) fn leftover_list(fs: &Filesystem, ino: Ino, fork: &[u8]) -> Vec<Extent> {
    // In a real extent the first two bytes are zero, short of an offset of 2^39 blocks. A bmbt root or a
    // shortform directory has a level or a count there.
    let records = fork.chunks_exact(EXTENT_SIZE).take_while(|record| record[0] & 0x7f == 0 && record[1] == 0);
    let mut extents = Vec::new();
    extend_in_order(&mut extents, records.map_while(|record| decode(fs, ino, false, record)));
    extents
}
