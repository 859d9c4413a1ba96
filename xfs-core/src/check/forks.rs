//! Walking an inode's forks: the shape of their extent trees, and the mappings that they claim.
//!
//! The pass over the inodes adds the mappings to [`Claims`]. `recollect` walks the forks again where
//! the mappings themselves are needed.

use super::ag_survey::AgSurvey;
use super::code::Code;
use super::findings::Findings;
use super::fingerprint::{Fingerprint, SeededHash};
use super::tree_shape::TreeShape;
use crate::addr::AgNumber;
use crate::analysis::Mapping;
use crate::error::{Structure, expect_within};
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::format::geometry::Geometry;
use crate::format::inode::{FLAG2_METADATA, FLAG2_REFLINK, Fork, ForkFormat};
use crate::fs::{ForkItem, Inode};
use crate::trees::owner::MappingFlags;
use crate::trees::rmap::RmapRecord;

/// What the inodes that one thread has seen lay claim to.
pub(super) struct Claims<'a> {
    surveys: &'a [AgSurvey<'a>],
    hash: SeededHash,
    /// One for each AG that was surveyed.
    pub by_ag: Vec<Fingerprint>,
    pub realtime: RealtimeMappings,
}

/// Mappings of the realtime section, in no order.
pub(super) struct RealtimeMappings {
    pub by_group: Vec<Vec<RmapRecord>>,
    /// Those of a realtime section that has no groups.
    pub ungrouped: Vec<Mapping>,
}

/// The blocks that an inode holds on each device.
#[derive(Clone, Copy, Default)]
pub(super) struct BlockUsage {
    pub data_device: u64,
    pub realtime: u64,
}

impl<'a> Claims<'a> {
    pub fn new(surveys: &'a [AgSurvey<'a>], geometry: &Geometry) -> Self {
        let by_group = vec![Vec::new(); geometry.rt_group_count as usize];
        Self {
            surveys,
            hash: SeededHash::get(),
            by_ag: vec![Fingerprint::default(); surveys.len()],
            realtime: RealtimeMappings { by_group, ungrouped: Vec::new() },
        }
    }

    /// Checks `fork` and adds its mappings. Tells whether all of it could be read.
    #[inline]
    pub fn add_fork(
        &mut self,
        inode: &Inode<'_>,
        fork: Fork,
        usage: &mut BlockUsage,
        findings: &mut Findings,
    ) -> bool {
        is_unmapped(inode, fork) || self.add_mapped_fork(inode, fork, usage, findings)
    }

    fn add_mapped_fork(
        &mut self,
        inode: &Inode<'_>,
        fork: Fork,
        usage: &mut BlockUsage,
        findings: &mut Findings,
    ) -> bool {
        let (geometry, core) = (inode.geometry(), inode.core());
        let is_reflinked = core.has_flag2(FLAG2_REFLINK)
            && !core.has_flag2(FLAG2_METADATA)
            && inode.file_type() == FileType::File
            && geometry.has(Feature::Reflink);
        let Self { surveys, hash, by_ag, realtime } = self;
        let mut claim = |(ag, record): (AgNumber, RmapRecord)| {
            if let Some((sums, survey)) = by_ag.get_mut(ag.0 as usize).zip(surveys.get(ag.0 as usize)) {
                let may_share = is_reflinked && record.flags() == MappingFlags::default();
                sums.claim(*hash, &record, may_share, &survey.space);
            }
        };
        let mut growing: Option<(AgNumber, RmapRecord)> = None;
        let is_whole = walk_fork(inode, fork, findings, |mapping| {
            let Some((ag, record)) = mapping.to_record() else {
                usage.realtime += mapping.len;
                return realtime.add(mapping, geometry);
            };
            usage.data_device += mapping.len;
            if !growing.as_mut().is_some_and(|(its_ag, growing)| *its_ag == ag && absorb(growing, &record))
                && let Some(finished) = growing.replace((ag, record))
            {
                claim(finished);
            }
        });
        growing.into_iter().for_each(claim);
        is_whole
    }
}

impl RealtimeMappings {
    fn add(&mut self, mapping: Mapping, geometry: &Geometry) {
        let Some((group, start)) = geometry.group_of(mapping.start) else {
            return self.ungrouped.push(mapping);
        };
        if let Some(list) = self.by_group.get_mut(group.index() as usize) {
            push_joined(list, mapping.record_at(start));
        }
    }
}

impl BlockUsage {
    /// Checks the inode's own count.
    #[inline]
    pub fn compare(self, inode: &Inode<'_>, findings: &mut Findings) {
        let (counted, stored) = (self.data_device + self.realtime, inode.core().nblocks.get());
        if counted != stored {
            findings.expect_eq(Code::BlockCount, inode.place(Structure::Inode), "blocks", counted, stored);
        }
    }
}

/// Whether `fork` has neither extents nor a tree.
#[inline]
pub(super) fn is_unmapped(inode: &Inode<'_>, fork: Fork) -> bool {
    match inode.format(fork) {
        ForkFormat::Device | ForkFormat::Local => true,
        ForkFormat::Extents => inode.core().extent_count(fork) == 0,
        ForkFormat::Btree | ForkFormat::MetaBtree => false,
    }
}

/// Checks a fork's extents and its tree, and tells whether all could be read.
///
/// `visit` gets the extents in file order and then the tree's blocks in disk order. So any two that
/// the rmap tree holds as one record come one after the other.
#[inline]
pub(super) fn walk_fork(
    inode: &Inode<'_>,
    fork: Fork,
    findings: &mut Findings,
    mut visit: impl FnMut(Mapping),
) -> bool {
    let (geometry, place) = (inode.geometry(), inode.place(Structure::ExtentTree));
    let (mut shape, mut tree_blocks, mut end) = (TreeShape::new(place), Vec::new(), 0);
    let mut visit_other = |item: crate::error::Result<ForkItem>| match item {
        Ok(item) => {
            // The shape of a realtime group's tree is checked with the group.
            if let (ForkItem::TreeBlock(block), ForkFormat::Btree) = (&item, inode.format(fork)) {
                shape.add(block, geometry.fsblock(block.ag, block.block).0, findings);
            }
            tree_blocks.push(Mapping::of_fork_item(inode.ino(), fork, &item));
        }
        Err(error) => {
            findings.refused(error);
            shape.chains.interrupt();
        }
    };
    // As a call of its own, this leaves the closure below small enough to be inlined for each extent.
    let visit_other: &mut dyn FnMut(_) = &mut visit_other;
    inode.visit_fork_items(fork, |item| match item {
        Ok(ForkItem::Extent(extent)) => {
            end = extent.end().0;
            visit(Mapping::of_extent(inode.ino(), fork, &extent));
        }
        other => visit_other(other),
    });
    // A byte offset has 63 bits, and a block of an attribute fork is named in 32.
    let limit = if fork == Fork::Data { 1 << (63 - geometry.block_log) } else { 1 << 32 };
    findings.expect(Code::BadExtentMap, place, expect_within("end of the last extent", 0, limit, end));
    if !tree_blocks.is_empty() {
        tree_blocks.sort_unstable_by_key(|mapping| mapping.start);
        tree_blocks.into_iter().for_each(visit);
    }
    shape.chains.finish(findings)
}

/// Appends `record` to a list of one group's, as part of the last if it continues that.
pub(super) fn push_joined(list: &mut Vec<RmapRecord>, record: RmapRecord) {
    if !list.last_mut().is_some_and(|last| absorb(last, &record)) {
        list.push(record);
    }
}

/// Grows `record` by `next`, of the same group, if the rmap tree would hold the two as one.
#[inline]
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
