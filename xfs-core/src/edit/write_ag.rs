//! Writing an AG's bnobt, cntbt, rmapbt and refcountbt, its AGFL and its AGF, from a [`Group`] in memory.
//!
//! **Problem.** The trees describe free space and also live in it. Taking a block for one can change the
//! number of free extents and of reverse mappings, and so how many blocks the trees need.
//!
//! **Invariant.** [`Layout::settle`] only ever takes blocks, and never gives one back, so it cannot
//! oscillate. Whatever it took beyond the trees' final need goes on the AGFL.
//!
//! ```text
//! size the trees --> enough taken? --no--> take half of what is missing --+
//!       ^                 | yes                                           |
//!       |            bulk-load them                                       |
//!       +-----------------------------------------------------------------+
//! ```

use std::ops::Range;

use super::group::{Group, extent_of};
use super::reserves::free_list_len;
use super::runs::{Runs, count};
use super::space::no_space;
use super::writer::{Sink, Writer};
use crate::addr::{AgBlock, AgNumber, FileBlock};
use crate::btree::{Blueprint, TreeKind, TreeOwner, load};
use crate::error::{Place, Result, Structure};
use crate::format::ag::{AGF_SECTOR, AGFL_SECTOR, Agf, Agfl};
use crate::format::bytes::Be32;
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::trees::free_space::{Bno, Cnt, FreeExtent};
use crate::trees::owner::{MappingFlags, Owner};
use crate::trees::refcount::Refcount;
use crate::trees::rmap::{Rmap, RmapRecord};

impl<S: Sink> Writer<'_, S> {
    /// `mappings` are those of `group` in any order, without the forks just written and the AG's own trees.
    pub(super) fn write_ag(&mut self, mut group: Group, mut mappings: Vec<RmapRecord>) -> Result<&Agf> {
        let (ag, geometry) = (group.ag, self.fs.geometry());
        mappings.extend(self.mappings.remove(&ag).unwrap_or_default());
        sort_and_join(&mut mappings);
        let refcounts = group.refcounts.records();
        let layout = Layout::settle(&mut group, mappings.len(), refcounts.len(), geometry)?;
        group.freed.iter().for_each(|(blocks, ())| self.new_image.discard(blocks));

        let mut agf = Agf::blank(ag, geometry);
        let (mut own, mut refcount_blocks) = (layout.blocks_of(Owner::Ag), layout.blocks_of(Owner::Refc));
        let extent = |blocks: Range<u64>| {
            let (start, len) = extent_of(geometry, &blocks);
            FreeExtent { start, len }
        };
        let free: Vec<FreeExtent> = group.free.by_place().map(extent).collect();
        (agf.bno_root, agf.bno_level) = self.write_tree::<Bno>(ag, &free, &layout.free_space, &mut own)?;
        let free: Vec<FreeExtent> = group.free.by_size().map(extent).collect();
        (agf.cnt_root, agf.cnt_level) = self.write_tree::<Cnt>(ag, &free, &layout.free_space, &mut own)?;
        agf.freeblks.set(group.free.blocks() as u32);
        agf.longest.set(free.last().map_or(0, |longest| longest.len));
        agf.btreeblks.set(2 * (layout.free_space.blocks() as u32 - 1));

        if let Some(blueprint) = &layout.rmap {
            mappings.extend(layout.taken.iter().map(|(blocks, owner)| {
                let (start, len) = extent_of(geometry, &blocks);
                RmapRecord::new(start, len, owner, FileBlock(0), MappingFlags::default())
            }));
            sort_and_join(&mut mappings);
            (agf.rmap_root, agf.rmap_level) = self.write_tree::<Rmap>(ag, &mappings, blueprint, &mut own)?;
            agf.rmap_blocks.set(blueprint.blocks() as u32);
            agf.btreeblks += blueprint.blocks() as u32 - 1;
        }
        if let Some(blueprint) = &layout.refcount {
            (agf.refcount_root, agf.refcount_level) =
                self.write_tree::<Refcount>(ag, &refcounts, blueprint, &mut refcount_blocks)?;
            agf.refcount_blocks.set(blueprint.blocks() as u32);
        }

        let free_list: Vec<AgBlock> = own.map(|block| geometry.split_linear(block).1).collect();
        agf.flcount.set(free_list.len() as u32);
        match free_list.len() {
            // An empty list ends just before it starts.
            0 => agf.flfirst.set(1),
            len => agf.fllast.set(len as u32 - 1),
        }
        let sector = |index: u32| geometry.byte_of(ag, AgBlock(0)) + u64::from(index * geometry.sector_size);
        self.new_image.write(sector(AGFL_SECTOR), &Agfl::encode(&free_list, ag, geometry))?;
        self.new_image.write(sector(AGF_SECTOR), &agf.encode(geometry))?;
        Ok(self.headers.entry(ag).or_insert(agf))
    }

    /// Takes a tree's blocks from `supply`, and returns its root and its height.
    pub(super) fn write_tree<K: TreeKind>(
        &mut self,
        ag: AgNumber,
        records: &[K::Record],
        blueprint: &Blueprint,
        supply: &mut impl Iterator<Item = u64>,
    ) -> Result<(Be32, Be32)> {
        let scope = self.fs.volume.scope(TreeOwner::Ag(ag));
        let places: Vec<_> =
            supply.take(blueprint.blocks()).map(|block| scope.geometry.split_linear(block)).collect();
        load::<K>(records, blueprint, &places, scope, |offset, block| self.new_image.write(offset, block))?;
        let (_, root) = places[places.len() - 1];
        Ok((root.0.into(), blueprint.height().into()))
    }
}

/// Sorts mappings into the rmapbt's order, and merges neighbours that have no file offset. Those with one
/// were merged when their fork was written.
pub(super) fn sort_and_join(mappings: &mut Vec<RmapRecord>) {
    // A stable sort is quick on what is sorted but for its tail.
    mappings.sort_by_key(Rmap::key);
    mappings.dedup_by(|next, kept| {
        let holder = |record: &RmapRecord| (record.raw_owner, record.raw_offset);
        let continues =
            !kept.has_offset() && holder(kept) == holder(next) && kept.start + kept.len == next.start;
        if continues {
            kept.len += next.len;
        }
        continues
    });
}

/// The shapes of an AG's trees, and the blocks that were taken for them and for the free list.
struct Layout {
    /// The shape of the bnobt, and of the cntbt.
    free_space: Blueprint,
    rmap: Option<Blueprint>,
    refcount: Option<Blueprint>,
    taken: Runs<Owner>,
}

impl Layout {
    /// Takes blocks until they suffice for the trees and the AGFL. Taking only half of what is missing each
    /// time keeps the surplus small enough for the AGFL.
    fn settle(group: &mut Group, mappings: usize, refcounts: usize, geometry: &Geometry) -> Result<Self> {
        let refcount = geometry
            .has(Feature::Reflink)
            .then(|| Blueprint::rooted_in_block::<Refcount>(refcounts, geometry));
        let mut taken = Runs::default();
        take(group, refcount.as_ref().map_or(0, Blueprint::blocks) as u64, Owner::Refc, &mut taken)?;
        let mut own = 0;
        loop {
            let free_space = Blueprint::rooted_in_block::<Bno>(group.free.extent_count(), geometry);
            let rmap = geometry
                .has(Feature::Rmap)
                .then(|| Blueprint::rooted_in_block::<Rmap>(mappings + taken.len(), geometry));
            let trees = [&free_space, &free_space].into_iter().chain(&rmap);
            let in_trees: u64 = trees.clone().map(|tree| tree.blocks() as u64).sum();
            let needed = in_trees + trees.map(|tree| free_list_len(tree.height())).sum::<u64>();
            // mkfs lets the log leave its AG too little for a whole free list, and the kernel does without.
            let holds_log = geometry.internal_log().is_some_and(|(ag, ..)| ag == group.ag);
            if own >= needed || holds_log && own >= in_trees && group.free.blocks() == 0 {
                return Ok(Self { free_space, rmap, refcount, taken });
            }
            let step = (needed - own).div_ceil(2).min(group.free.blocks().max(1));
            take(group, step, Owner::Ag, &mut taken)?;
            own += step;
        }
    }

    fn blocks_of(&self, wanted: Owner) -> impl Iterator<Item = u64> {
        self.taken.iter().filter(move |&(_, owner)| owner == wanted).flat_map(|(blocks, _)| blocks)
    }
}

fn take(group: &mut Group, mut blocks: u64, owner: Owner, taken: &mut Runs<Owner>) -> Result<()> {
    while blocks > 0 {
        let place = Place::of(Structure::Agf).in_ag(group.ag);
        let part = group.take_for_trees(blocks).ok_or_else(|| no_space("the AG's own trees").at(place))?;
        blocks -= count(&part);
        taken.set(part, Some(owner));
    }
    Ok(())
}
