//! One AG during an edit: its free space and reference counts in memory. `write_ag.rs` turns them into trees.

use std::cmp::Reverse;
use std::ops::Range;

use super::free_space::FreeSpace;
use super::refcounts::Refcounts;
use super::reserves::{Reserves, free_list_len};
use super::runs::Runs;
use crate::addr::{AgBlock, AgNumber};
use crate::analysis::visit_ag_mappings;
use crate::btree::Blueprint;
use crate::error::{Error, Place, Result, Structure};
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::fs::Filesystem;
use crate::trees::free_space::Bno;
use crate::trees::owner::Owner;
use crate::trees::refcount::RefcountRecord;

/// An AG without its bnobt, cntbt, rmapbt, refcountbt and AGFL. Those will be written anew, so their old
/// blocks count as free.
pub(super) struct Group {
    pub ag: AgNumber,
    pub free: FreeSpace,
    pub refcounts: Refcounts,
    /// Where the trees and the free list lay in the input.
    vacated: Vec<Range<u64>>,
    /// Blocks that were in use and have not been taken again.
    pub freed: Runs<()>,
    /// What the rmap and refcount trees, the free list and the kernel's reserves will want.
    set_aside: u64,
    /// Whether any block's owners have changed, so that the trees must be written anew.
    pub changed: bool,
}

impl Group {
    /// A group with no free space yet, whose rmap tree has about `rmap_blocks` in `rmap_height` levels.
    pub fn new(
        fs: &Filesystem,
        ag: AgNumber,
        refcounts: Vec<RefcountRecord>,
        (rmap_blocks, rmap_height): (u64, u32),
    ) -> Result<Self> {
        // The refcountbt always fits its reservation, but an rmapbt can outgrow its own.
        let set_aside =
            rmap_blocks + Reserves::of(fs, ag)?.outstanding(rmap_blocks, 0) + free_list_len(rmap_height);
        Ok(Self {
            ag,
            free: FreeSpace::default(),
            refcounts: Refcounts::new(fs.geometry().linear(ag, AgBlock(0)), refcounts),
            vacated: Vec::new(),
            freed: Runs::default(),
            set_aside,
            changed: false,
        })
    }

    /// The group as its own trees describe it.
    pub fn read(fs: &Filesystem, number: AgNumber) -> Result<Self> {
        let (geometry, ag) = (fs.geometry(), fs.ag(number)?);
        let refcounts = match geometry.has(Feature::Reflink) {
            true => ag.refcount()?.scan().collect::<Result<_>>()?,
            false => Vec::new(),
        };
        let rmap_size = match geometry.has(Feature::Rmap) {
            true => (ag.agf()?.rmap_blocks.get().into(), ag.rmap()?.height()),
            false => (0, 0),
        };
        let mut group = Self::new(fs, number, refcounts, rmap_size)?;
        for extent in ag.bno()?.scan() {
            let extent = extent?;
            group.free.give(blocks_of(geometry, number, extent.start, extent.len));
        }
        let mut outcome = Ok(());
        visit_ag_mappings(fs, ag, |mapping| match mapping {
            Ok(mapping) if is_written_anew(mapping.owner) => group.vacated.push(mapping.span(geometry)),
            Ok(_) => {}
            Err(error) => outcome = Err(error),
        })?;
        outcome?;
        group.vacated.sort_unstable_by_key(|blocks| Reverse(blocks.start));
        for blocks in group.vacated.clone() {
            group.expect_in_use(blocks.clone(), geometry)?;
            group.set_free(blocks);
        }
        Ok(group)
    }

    /// Damage, if any of `blocks` is free.
    pub fn expect_in_use(&self, blocks: Range<u64>, geometry: &Geometry) -> Result<()> {
        let Some(free) = self.free.first_within(blocks) else { return Ok(()) };
        let (start, len) = extent_of(geometry, &free);
        let error = Error::damaged(format_args!("blocks {start}+{len}"), "them in use", "them free");
        Err(error.at(Place::of(Structure::BnoTree).in_ag(self.ag)))
    }

    /// The free blocks that files may have.
    pub fn room(&self, geometry: &Geometry) -> u64 {
        let tree = Blueprint::rooted_in_block::<Bno>(self.free.extent_count(), geometry);
        let own = 2 * tree.blocks() as u64 + free_list_len(2 * tree.height());
        self.free.blocks().saturating_sub(self.set_aside + own)
    }

    /// Takes up to `most` blocks from the start of a free `extent`, each with one mapping.
    pub fn take(&mut self, extent: Range<u64>, most: u64) -> Range<u64> {
        let taken = self.free.take(extent, most);
        self.freed.set(taken.clone(), None);
        self.changed = true;
        taken
    }

    /// Takes up to `most` blocks for the AG's own trees: their old ones first, so that free space stays as it was.
    pub fn take_for_trees(&mut self, most: u64) -> Option<Range<u64>> {
        let old = std::iter::from_fn(|| self.vacated.pop()).find_map(|blocks| self.free.first_within(blocks));
        let extent = old.or_else(|| self.free.best_fit(most))?;
        Some(self.take(extent, most))
    }

    /// Gives each of `blocks` one more mapping.
    pub fn share(&mut self, blocks: Range<u64>) {
        self.refcounts.increase(blocks);
        self.changed = true;
    }

    /// Takes a mapping from each of `blocks`, and frees those that had no other.
    pub fn release(&mut self, blocks: Range<u64>) {
        self.refcounts.decrease(blocks).into_iter().for_each(|piece| self.set_free(piece));
        self.changed = true;
    }

    fn set_free(&mut self, blocks: Range<u64>) {
        self.free.give(blocks.clone());
        self.freed.set(blocks, Some(()));
    }
}

/// Whether the blocks of `owner` are those that writing an AG lays out anew.
pub(super) fn is_written_anew(owner: Owner) -> bool {
    matches!(owner, Owner::Ag | Owner::Refc)
}

/// An extent of an AG, counted along the device.
pub(super) fn blocks_of(geometry: &Geometry, ag: AgNumber, start: AgBlock, len: u32) -> Range<u64> {
    let first = geometry.linear(ag, start);
    first..first + u64::from(len)
}

/// The reverse of [`blocks_of`].
pub(super) fn extent_of(geometry: &Geometry, blocks: &Range<u64>) -> (AgBlock, u32) {
    (geometry.split_linear(blocks.start).1, (blocks.end - blocks.start) as u32)
}
