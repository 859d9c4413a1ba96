//! Finishing an XMI intent: the rest of an exchange of mappings between two files. Blocks change owners, and
//! keep their reference counts.

use std::ops::Range;

use super::finish::Finisher;
use super::steps::offsets_in_fork;
use crate::edit::file::core_mut;
use crate::edit::fork_map::{Placement, extents_of};
use crate::edit::runs::{Runs, count};
use crate::error::{Result, expect_eq, expect_within};
use crate::format::features::Feature;
use crate::format::inode::{FLAG2_REFLINK, Fork};
use crate::log::step::{Exchange, ExchangeSide};

impl Finisher<'_> {
    pub(super) fn exchange(&mut self, exchange: &Exchange) -> Result<()> {
        self.expect_feature(Feature::Exchange)?;
        let (sides, fork) = (exchange.sides, exchange.fork);
        let mut is_realtime = |side: ExchangeSide| {
            self.inode(side.ino, Some(side.generation)).map(|inode| inode.is_realtime(fork))
        };
        let realtime = is_realtime(sides[0])?;
        expect_eq("realtime flag of the second file", realtime, is_realtime(sides[1])?)?;

        let taken = [self.excerpt(sides[0], exchange)?, self.excerpt(sides[1], exchange)?];
        self.visit_extents(taken[0].len() + taken[1].len())?;
        let unit = if realtime { self.fs.geometry().realtime.extent_blocks.max(1).into() } else { 1 };
        let mut moving = Runs::default();
        if exchange.only_written {
            // A realtime extent moves whole if any of it is written.
            for (run, _) in taken[0].iter().filter(|(_, placement)| !placement.unwritten) {
                moving
                    .set(run.start / unit * unit..run.end.next_multiple_of(unit).min(exchange.len), Some(()));
            }
        } else {
            moving.set(0..exchange.len, Some(()));
        }
        for (side, incoming) in [(sides[0], &taken[1]), (sides[1], &taken[0])] {
            let map = self.map_of(side.ino, fork)?;
            for (run, placement) in moving.iter().flat_map(|(run, ())| incoming.pieces(run)) {
                let offset = side.offset + run.start;
                map.set(
                    offset..offset + count(&run),
                    placement.map(|placement| moved(placement, &run, offset)),
                );
            }
        }
        for extent in taken.iter().flat_map(|map| extents_of(map, self.fs.geometry())) {
            let start = self.fs.geometry().position(extent.start);
            self.touch_rmap(&(start..start + u64::from(extent.len)))?;
        }
        if fork == Fork::Data { self.set_sizes_and_flags(exchange) } else { Ok(()) }
    }

    /// One side's mappings, by their offsets within the range.
    fn excerpt(&mut self, side: ExchangeSide, exchange: &Exchange) -> Result<Runs<Placement>> {
        let mut excerpt = Runs::default();
        let offsets = offsets_in_fork(side.offset, exchange.len)?;
        for (run, placement) in self.map_of(side.ino, exchange.fork)?.within(offsets) {
            let offset = run.start - side.offset;
            excerpt.set(offset..offset + count(&run), Some(moved(placement, &run, offset)));
        }
        Ok(excerpt)
    }

    fn set_sizes_and_flags(&mut self, exchange: &Exchange) -> Result<()> {
        let mut may_share = false;
        for side in exchange.sides {
            may_share |= core_mut(&mut self.inode(side.ino, None)?.bytes).has_flag2(FLAG2_REFLINK);
        }
        for side in exchange.sides {
            let core = core_mut(&mut self.inode(side.ino, None)?.bytes);
            if let Some(size) = side.final_size {
                expect_within("size", 0, i64::MAX as u64, size)?;
                core.size.set(size);
            }
            // A file that keeps some of its blocks may keep shared ones.
            if side.loses_reflink_flag && !exchange.only_written {
                core.flags2 &= !FLAG2_REFLINK;
            } else if may_share {
                core.flags2 |= FLAG2_REFLINK;
            }
        }
        Ok(())
    }
}

/// Maps the blocks of `run` from `offset` on instead.
fn moved(placement: Placement, run: &Range<u64>, offset: u64) -> Placement {
    Placement::new(offset, placement.blocks(run).start, placement.unwritten)
}
