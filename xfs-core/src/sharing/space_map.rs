//! The whole filesystem at a glance: what lies where, how shared it is, and how fragmented its free space.
//!
//! This is behind `map`. Metadata and free space go straight into the cells of a [`CellGrid`]. File data
//! has to wait, since a block's kind depends on how many mappings it has. So the starts and the ends of
//! the mappings are collected and sorted apart, and one sweep then merges the two lists:
//!
//! ```text
//!  mappings   ==========
//!                  ==========
//!  starts     ^    ^                  Invariant: the block at the sweep's position has as many
//!  ends                 ^    ^        mappings as starts have been passed, less the ends.
//!  count      | 1  | 2  | 1  |
//! ```
//!
//! A mapping that starts where the last one ended just moves that end, so files that were written
//! one after another cost one pair between them.

use std::ops::Range;

use super::report::{Histogram, RefcountBytes};
use super::strips::{CellGrid, SpaceKind, Strip};
use crate::addr::Ino;
use crate::analysis::{Mapping, Positions, free_realtime_space, scan_inodes, visit_group_mappings};
use crate::answer::{Answer, Caveats};
use crate::error::Result;
use crate::format::file_type::FileType;
use crate::format::inode::FLAG2_METADATA;
use crate::fs::{Filesystem, Group, GroupKind, Inode};
use crate::monitor::Monitor;
use crate::parallel;
use crate::trees::free_space::Bno;
use crate::trees::owner::Owner;

/// The free extents of the data device that have from `min_len` blocks to one less than twice that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct FreeBucket {
    /// A power of two.
    pub min_len: u64,
    /// How many there are.
    pub extents: u64,
    /// Their blocks, added up.
    pub blocks: u64,
}

/// A summary of every block. It has fewer than 9,000 cells, whatever the filesystem's size.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SpaceMap {
    /// The data device from its start, then the realtime section if there is one.
    pub strips: Vec<Strip>,
    /// Free space by the length of its extents, shortest first. Empty buckets are left out.
    pub free: Vec<FreeBucket>,
    /// The data of all regular files, also those without a name, lowest count first.
    pub by_refcount: Vec<RefcountBytes>,
}

/// What one thread has seen.
struct SpaceCounts {
    grid: CellGrid,
    /// Where the mappings of written file data start, and where they end. They are counted once all are known.
    starts: Vec<u64>,
    ends: Vec<u64>,
    unwritten_blocks: u64,
    realtime: Vec<Range<u64>>,
    /// Extents and blocks, by the logarithm of the length.
    free: [(u64, u64); u32::BITS as usize],
}

impl Filesystem {
    /// Surveys every block, in one pass over the inodes and the AGs' structures.
    pub fn space_map(&self, monitor: &mut Monitor<'_>) -> Result<Answer<SpaceMap>> {
        let geometry = self.geometry();
        let blank = || SpaceCounts {
            grid: CellGrid::new(geometry),
            starts: Vec::new(),
            ends: Vec::new(),
            unwritten_blocks: 0,
            realtime: Vec::new(),
            free: Default::default(),
        };
        let hidden: Vec<Ino> = self.superblock_inodes().map(|(ino, _)| ino).collect();
        let of_inode = |counts: &mut SpaceCounts, inode: &Inode<'_>, caveats: &mut Caveats| {
            let is_hidden = inode.core().has_flag2(FLAG2_METADATA) || hidden.contains(&inode.ino());
            counts.add_inode(inode, inode.file_type() == FileType::File && !is_hidden, caveats);
        };
        let (mut parts, mut caveats) = scan_inodes(self, monitor, blank, of_inode)?.into_parts();

        let groups: Vec<_> = self.groups().collect();
        let of_group = |(counts, caveats): &mut (SpaceCounts, Caveats), unit: usize| {
            counts.add_group(groups[unit], caveats)
        };
        let start = || (blank(), Caveats::default());
        let of_groups =
            self.thread_pool(monitor).fold("reading AG structures", groups.len(), start, of_group)?;
        parts.extend(Caveats::gather(of_groups).report_to(&mut caveats));

        let mut all = parts.into_iter().fold(blank(), SpaceCounts::merged);
        // After a gap, a realtime block without an owner may have one that could not be read.
        if !caveats.is_partial() {
            all.add_free_realtime_space(self);
        }
        let by_refcount = all.sweep_data(self.volume.threads).in_bytes(geometry.block_size);
        let bucket = |(log, &(extents, blocks))| FreeBucket { min_len: 1u64 << log, extents, blocks };
        let free = all.free.iter().enumerate().map(bucket).filter(|bucket| bucket.extents > 0).collect();
        Ok(Answer::new(SpaceMap { strips: all.grid.into_strips(), free, by_refcount }, caveats))
    }
}

impl SpaceCounts {
    fn add_blocks(&mut self, span: Range<u64>, kind: SpaceKind) {
        self.grid.visit_cells(span, |cell, blocks| cell.add(kind, blocks));
    }

    fn add_inode(&mut self, inode: &Inode<'_>, is_regular: bool, caveats: &mut Caveats) {
        inode.visit_mappings(|mapping| {
            let Some(mapping) = caveats.tolerate(mapping) else { return };
            let span = mapping.span(inode.geometry());
            if !is_regular || mapping.flags.attr || mapping.flags.bmbt {
                return self.add_blocks(span, SpaceKind::FileMetadata);
            }
            self.grid.visit_cells(span.clone(), |cell, blocks| cell.offer_longest(inode.ino(), blocks));
            self.realtime.extend(inode.is_realtime().then(|| span.clone()));
            if mapping.flags.unwritten {
                self.unwritten_blocks = self.unwritten_blocks.saturating_add(mapping.len);
                self.add_blocks(span, SpaceKind::Unwritten);
            } else if let Some(end) = self.ends.last_mut().filter(|end| **end == span.start) {
                *end = span.end;
            } else {
                self.starts.push(span.start);
                self.ends.push(span.end);
            }
        });
    }

    fn add_group(&mut self, group: Group<'_>, caveats: &mut Caveats) {
        let geometry = group.fs.geometry();
        let visited = visit_group_mappings(group, |mapping| {
            let Some(mapping @ Mapping { owner, .. }) = caveats.tolerate(mapping) else { return };
            let kind = match owner {
                Owner::Log => SpaceKind::Log,
                Owner::Inodes => SpaceKind::Inodes,
                Owner::Cow => SpaceKind::Unwritten,
                _ => SpaceKind::AgMetadata,
            };
            self.realtime.extend(mapping.start.ag().is_none().then(|| mapping.span(geometry)));
            self.add_blocks(mapping.span(geometry), kind);
        });
        caveats.tolerate(visited);
        let GroupKind::Ag(ag) = group.kind else { return };
        let Some(mut walk) = caveats.tolerate(ag.walk::<Bno>()) else { return };
        while let Some(step) = walk.next_step() {
            for free in caveats.tolerate(step).map_or(&[][..], |step| step.records) {
                let (start, len) = (geometry.linear(ag.number(), free.start), u64::from(free.len));
                self.add_blocks(start..start + len, SpaceKind::Free);
                let (extents, blocks) = &mut self.free[len.ilog2() as usize];
                (*extents, *blocks) = (*extents + 1, *blocks + len);
            }
        }
    }

    fn merged(mut self, other: Self) -> Self {
        self.grid.absorb(&other.grid);
        for (sum, (extents, blocks)) in self.free.iter_mut().zip(other.free) {
            *sum = (sum.0 + extents, sum.1 + blocks);
        }
        Self {
            starts: parallel::concat([self.starts, other.starts]),
            ends: parallel::concat([self.ends, other.ends]),
            realtime: parallel::concat([self.realtime, other.realtime]),
            unwritten_blocks: self.unwritten_blocks.saturating_add(other.unwritten_blocks),
            ..self
        }
    }

    fn add_free_realtime_space(&mut self, fs: &Filesystem) {
        let (geometry, mapped) = (fs.geometry(), Positions::new(std::mem::take(&mut self.realtime)));
        let section = Positions::new(std::iter::once(geometry.blocks..u64::MAX).collect());
        let free = free_realtime_space(&section.without(mapped.ranges().iter().cloned()), geometry);
        free.iter().for_each(|mapping| self.add_blocks(mapping.span(geometry), SpaceKind::Free));
    }

    /// Adds the written data to the cells, by its number of mappings.
    fn sweep_data(&mut self, threads: usize) -> Histogram {
        let mut histogram = Histogram::default();
        if self.unwritten_blocks > 0 {
            histogram.add(1, self.unwritten_blocks);
        }
        parallel::sort_by_key(&mut self.starts, threads, &|&position| position);
        parallel::sort_by_key(&mut self.ends, threads, &|&position| position);
        let (mut started, mut ended, mut position) = (0, 0, 0);
        while let Some(&end) = self.ends.get(ended) {
            let start = self.starts.get(started).copied().filter(|&start| start < end);
            let (next, refcount) = (start.unwrap_or(end), (started - ended) as u64);
            if refcount > 0 && next > position {
                histogram.add(refcount, next - position);
                self.grid.visit_cells(position..next, |cell, blocks| {
                    cell.max_refcount = cell.max_refcount.max(refcount);
                    cell.add(if refcount == 1 { SpaceKind::Data } else { SpaceKind::Shared }, blocks);
                    if refcount > 1 {
                        cell.shared_mappings =
                            cell.shared_mappings.saturating_add(blocks.saturating_mul(refcount));
                    }
                });
            }
            position = next;
            *(if start.is_some() { &mut started } else { &mut ended }) += 1;
        }
        histogram
    }
}
