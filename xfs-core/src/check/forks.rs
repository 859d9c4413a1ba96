//! Walking an inode's forks, and keeping their mappings for the cross-reference.

use super::code::Code;
use super::findings::Findings;
use super::tree_shape::TreeShape;
use crate::addr::AgNumber;
use crate::analysis::Mapping;
use crate::error::{Structure, expect_within};
use crate::format::geometry::Geometry;
use crate::format::inode::{Fork, ForkFormat};
use crate::fs::{ForkItem, Inode};
use crate::trees::rmap::RmapRecord;

/// The mappings of the inodes that one thread has seen.
pub(super) struct Mappings {
    /// A list for each AG that was surveyed, in no order.
    pub by_ag: Vec<Vec<RmapRecord>>,
    pub by_rt_group: Vec<Vec<RmapRecord>>,
    /// Those of a realtime section that has no groups.
    pub ungrouped: Vec<Mapping>,
}

/// The blocks that an inode holds on each device.
#[derive(Clone, Copy, Default)]
pub(super) struct Held {
    pub data_device: u64,
    pub realtime: u64,
}

impl Mappings {
    pub fn new(ags: usize, geometry: &Geometry) -> Self {
        let by_rt_group = vec![Vec::new(); geometry.rt_group_count as usize];
        Self { by_ag: vec![Vec::new(); ags], by_rt_group, ungrouped: Vec::new() }
    }

    #[inline(always)]
    fn add(&mut self, mapping: Mapping, geometry: &Geometry, held: &mut Held) {
        let (list, record) = if let Some((ag, record)) = mapping.to_record() {
            held.data_device += mapping.len;
            (self.by_ag.get_mut(ag.0 as usize), record)
        } else {
            held.realtime += mapping.len;
            let Some((group, start)) = geometry.group_of(mapping.start) else {
                return self.ungrouped.push(mapping);
            };
            (self.by_rt_group.get_mut(group.index() as usize), mapping.record_at(start))
        };
        if let Some(list) = list
            && !list.last_mut().is_some_and(|last| absorb(last, &record))
        {
            list.push(record);
        }
    }

    /// Checks and keeps what `fork` holds, and tells whether all of it could be read.
    #[inline]
    pub fn add_fork(
        &mut self,
        inode: &Inode<'_>,
        fork: Fork,
        held: &mut Held,
        findings: &mut Findings,
    ) -> bool {
        let mut shape = TreeShape::new(inode.place(Structure::ExtentTree));
        // These wait, so that they do not come between two extents that make one mapping.
        let (mut tree_blocks, mut end) = (Vec::new(), 0);
        inode.visit_fork_items(fork, |item| match item {
            Ok(ForkItem::Extent(extent)) => {
                end = extent.end().0;
                self.add(Mapping::of_extent(inode.ino(), fork, &extent), inode.geometry(), held);
            }
            Ok(item @ ForkItem::TreeBlock(block)) => {
                // The shape of a realtime group's tree is judged with the group.
                if inode.format(fork) != ForkFormat::MetaBtree {
                    shape.add(&block, inode.geometry().fsblock(block.ag, block.block).0, findings);
                }
                tree_blocks.push(Mapping::of_fork_item(inode.ino(), fork, &item));
            }
            Err(error) => {
                findings.refused(error);
                shape.chains.interrupt();
            }
        });
        tree_blocks.into_iter().for_each(|mapping| self.add(mapping, inode.geometry(), held));
        // A byte offset has 63 bits, and a block of an attribute fork is named in 32.
        let limit = if fork == Fork::Data { 1 << (63 - inode.geometry().block_log) } else { 1 << 32 };
        let rule = expect_within("end of the last extent", 0, limit, end);
        findings.expect(Code::BadExtentMap, inode.place(Structure::ExtentTree), rule);
        shape.chains.finish(findings)
    }
}

impl Held {
    /// Checks the inode's own count.
    #[inline]
    pub fn compare(self, inode: &Inode<'_>, findings: &mut Findings) {
        let (counted, stored) = (self.data_device + self.realtime, inode.core().nblocks.get());
        findings.expect_eq(Code::BlockCount, inode.place(Structure::Inode), "blocks", counted, stored);
    }
}

/// Grows `record` by `next`, of the same group, if the rmap tree would hold the two as one.
#[inline(always)]
pub(super) fn absorb(record: &mut RmapRecord, next: &RmapRecord) -> bool {
    let as_mapping = |record: &RmapRecord| Mapping::of_record(AgNumber(0), record);
    let continues = record.start + record.len == next.start
        && record.raw_owner == next.raw_owner
        && as_mapping(record).absorb_in_group(&as_mapping(next));
    if continues {
        record.len += next.len;
    }
    continues
}
