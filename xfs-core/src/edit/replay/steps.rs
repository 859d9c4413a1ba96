//! Carrying out one [`Step`] of an unfinished intent: freeing an extent (EFI), or updating a reverse mapping
//! (RUI), a reference count (CUI) or a fork (BUI).

use std::ops::Range;

use super::finish::Finisher;
use crate::addr::{BlockAddr, FsBlock, Ino};
use crate::edit::fork_map::Placement;
use crate::edit::refcounts::Refcounts;
use crate::edit::runs::count;
use crate::error::{Error, ErrorKind, Result, expect_eq, expect_within};
use crate::format::features::Feature;
use crate::format::inode::Fork;
use crate::log::step::{Blocks, BmapChange, RefcountChange, Step};
use crate::trees::extents::FORK_END;
use crate::trees::owner::Owner;

/// A forged log can have thousands of intents that each cover all the extents of a large file or an AG.
const MAX_EXTENTS_VISITED: usize = 1 << 23;

impl Finisher<'_> {
    pub(super) fn take_step(&mut self, step: &Step) -> Result<()> {
        match *step {
            Step::Free(blocks) => self.free(self.locate(blocks)?),
            Step::Rmap { blocks, owner, fork } => self.update_rmap(self.locate(blocks)?, owner, fork),
            Step::Refcount(change, blocks) => self.update_refcount(change, self.locate(blocks)?),
            Step::Bmap { ino, fork, offset, blocks, change } => {
                self.update_bmap(ino, fork, offset, blocks, change)
            }
            Step::Attr(ref change) => self.note_attr_change(change),
            Step::Exchange(ref exchange) => self.exchange(exchange),
        }
    }

    /// Blocks as `Geometry::position` counts them.
    fn locate(&self, Blocks { start, len, realtime }: Blocks) -> Result<Range<u64>> {
        let geometry = self.fs.geometry();
        let first = geometry.position(if realtime {
            BlockAddr::Realtime(geometry.realtime.locate(start, len)?)
        } else {
            let (ag, block) = geometry.locate("extent", FsBlock(start), len)?;
            BlockAddr::Data(ag, block)
        });
        Ok(first..first + u64::from(len))
    }

    /// The counts in the group of `blocks`, which must be in use. Its trees will be written anew.
    fn refcounts_of(&mut self, blocks: &Range<u64>) -> Result<&mut Refcounts> {
        let fs = self.fs;
        if blocks.start >= fs.geometry().blocks {
            let space = self.rt_space_at(blocks.start)?;
            return space.expect_in_use(blocks.clone(), fs).map(|()| &mut space.refcounts);
        }
        let group = self.writer.space.group_at(blocks.start)?;
        group.expect_in_use(blocks.clone(), fs.geometry())?;
        group.changed = true;
        Ok(&mut group.refcounts)
    }

    /// Takes a mapping from each of `blocks`, and frees those that had no other.
    pub(super) fn release(&mut self, blocks: Range<u64>) -> Result<()> {
        self.refcounts_of(&blocks)?;
        if blocks.start >= self.fs.geometry().blocks {
            self.rt_space_at(blocks.start).map(|space| space.release(blocks))
        } else {
            self.writer.space.group_at(blocks.start).map(|group| group.release(blocks))
        }
    }

    /// Frees blocks that are not shared.
    pub(super) fn free(&mut self, blocks: Range<u64>) -> Result<()> {
        self.refcounts_of(&blocks)?
            .counts(blocks.clone())
            .try_for_each(|(_, count)| expect_eq("mappings of a freed block", 1, count))?;
        self.release(blocks.clone())?;
        self.disowned.set(blocks, Some(()));
        Ok(())
    }

    /// Has the reverse mappings of the group that holds `blocks` written anew.
    pub(super) fn touch_rmap(&mut self, blocks: &Range<u64>) -> Result<()> {
        let geometry = self.fs.geometry();
        if !geometry.has(Feature::Rmap) {
            return Ok(());
        }
        if blocks.start >= geometry.blocks {
            return self.rt_space_at(blocks.start).map(drop);
        }
        self.writer.space.group_at(blocks.start)?.changed = true;
        Ok(())
    }

    fn update_rmap(&mut self, blocks: Range<u64>, owner: u64, fork: Fork) -> Result<()> {
        self.expect_feature(Feature::Rmap)?;
        match Owner::from_raw(owner) {
            Some(Owner::Inode(ino)) => {
                _ = self.lagging.insert((self.fs.geometry().expect_ino("owner", ino)?, fork))
            }
            // The reverse mappings of staging extents are always derived from the refcountbt.
            Some(Owner::Cow) => {}
            _ => return Err(Error::damaged("owner", "an inode or a copy on write", owner as i64)),
        }
        self.touch_rmap(&blocks)
    }

    fn update_refcount(&mut self, change: RefcountChange, blocks: Range<u64>) -> Result<()> {
        self.expect_feature(Feature::Reflink)?;
        let runs = self.refcounts_of(&blocks)?.counts(blocks.clone()).count();
        self.visit_extents(runs)?;
        let refcounts = self.refcounts_of(&blocks)?;
        let staged: u64 = refcounts.staged.within(blocks.clone()).map(|(piece, ())| count(&piece)).sum();
        let expected = if matches!(change, RefcountChange::Unstage) { count(&blocks) } else { 0 };
        expect_eq("blocks staged for a copy on write", expected, staged)?;
        match change {
            RefcountChange::Increase => refcounts.increase(blocks),
            RefcountChange::Decrease => self.release(blocks)?,
            RefcountChange::Stage => refcounts.staged.set(blocks, Some(())),
            RefcountChange::Unstage => refcounts.staged.set(blocks, None),
        }
        Ok(())
    }

    fn update_bmap(
        &mut self,
        ino: Ino,
        fork: Fork,
        offset: u64,
        blocks: Blocks,
        change: BmapChange,
    ) -> Result<()> {
        let (offsets, realtime) = (offsets_in_fork(offset, blocks.len.into())?, blocks.realtime);
        let blocks = self.locate(blocks)?;
        let is_realtime = self.inode(ino, None)?.is_realtime(fork);
        expect_eq("realtime flag of a mapping", is_realtime, realtime)?;
        self.touch_rmap(&blocks)?;
        let map = self.map_of(ino, fork)?;
        let placed = |unwritten| Placement::new(offset, blocks.start, unwritten);
        // An unmapping may be partly done. What is left must be what the intent names.
        let is_in_the_way = |found: Placement| match change {
            BmapChange::Map { .. } => true,
            BmapChange::Unmap => found != placed(found.unwritten),
        };
        if let Some((other, _)) = map.within(offsets.clone()).find(|&(_, found)| is_in_the_way(found)) {
            let what = format_args!("block {} of inode {ino}", other.start);
            return Err(Error::damaged(what, "a hole or the mapping that is to go", "another mapping"));
        }
        match change {
            BmapChange::Map { unwritten } => map.set(offsets, Some(placed(unwritten))),
            BmapChange::Unmap => map.set(offsets, None),
        }
        Ok(())
    }

    pub(super) fn visit_extents(&mut self, extents: usize) -> Result<()> {
        self.extents_visited += extents;
        if self.extents_visited > MAX_EXTENTS_VISITED {
            let message = format_args!("the intents cover more than {MAX_EXTENTS_VISITED} extents");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(())
    }

    pub(super) fn expect_feature(&self, feature: Feature) -> Result<()> {
        let missing = || Error::damaged("features", feature.name(), "a filesystem without it");
        self.fs.geometry().has(feature).then_some(()).ok_or_else(missing)
    }
}

pub(super) fn offsets_in_fork(offset: u64, len: u64) -> Result<Range<u64>> {
    expect_within("end of a range in its fork", 0, FORK_END.0, offset.saturating_add(len))?;
    Ok(offset..offset + len)
}
