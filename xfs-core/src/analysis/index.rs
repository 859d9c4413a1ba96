//! Every mapping in memory, for many questions about owners after one pass.
//!
//! The mappings are sorted by start, but a long one that starts early may cover any later block. So a
//! tree over them holds the furthest end in each run of 16, and a search skips the runs that end too soon.

use std::ops::Range;

use super::block_set::BlockSet;
use super::mapping::Mapping;
use crate::answer::Answer;
use crate::error::Result;
use crate::format::geometry::Geometry;
use crate::fs::Filesystem;
use crate::monitor::Monitor;

const FAN_OUT: usize = 16;

/// The owners of every block, which answers without I/O. It takes about 60 bytes a mapping.
///
/// This is for filesystems without rmap, where each call of [`Filesystem::owners`] reads all inodes.
#[derive(Clone, Debug)]
pub struct OwnerIndex {
    geometry: Geometry,
    mappings: Vec<Mapping>,
    /// `reach[0]` holds the furthest end in each group of mappings, `reach[1]` in each group of those, and so on.
    reach: Vec<Vec<u64>>,
}

impl Filesystem {
    /// Collects the owners of all blocks, on the data device and in the realtime section.
    pub fn owner_index(&self, monitor: &mut Monitor<'_>) -> Result<Answer<OwnerIndex>> {
        let geometry = self.geometry().clone();
        let (mappings, caveats) =
            self.owners(self.block_set().add_data_device().add_realtime_section(), monitor)?.into_parts();
        let furthest =
            |group: &[Mapping]| group.iter().map(|mapping| mapping.span(&geometry).end).max().unwrap_or(0);
        let mut reach: Vec<Vec<u64>> = vec![mappings.chunks(FAN_OUT).map(furthest).collect()];
        while let Some(below) = reach.last().filter(|level| level.len() > 1) {
            reach.push(below.chunks(FAN_OUT).map(|group| group.iter().copied().max().unwrap_or(0)).collect());
        }
        Ok(Answer::new(OwnerIndex { geometry, mappings, reach }, caveats))
    }
}

impl OwnerIndex {
    /// What [`Filesystem::owners`] would answer.
    pub fn owners(&self, blocks: &BlockSet<'_>) -> Result<Vec<Mapping>> {
        let mut found = Vec::new();
        for range in blocks.sorted_for(&self.geometry)?.ranges() {
            let starting_in_time =
                self.mappings.partition_point(|mapping| mapping.span(&self.geometry).start < range.end);
            self.collect(self.reach.len(), 0, (range, starting_in_time), &mut found);
        }
        found.sort_unstable_by_key(Mapping::sort_key);
        Ok(found)
    }

    /// Searches the group `index` that lies `height` levels above the mappings, among the first `limit` of them.
    fn collect(
        &self,
        height: usize,
        index: usize,
        (range, limit): (&Range<u64>, usize),
        found: &mut Vec<Mapping>,
    ) {
        if index * FAN_OUT.pow(height as u32) >= limit {
            return;
        }
        if height == 0 {
            let (mapping, span) = (self.mappings[index], self.mappings[index].span(&self.geometry));
            found.extend((span.end > range.start).then(|| mapping.clipped(&span, range)));
        } else if self.reach[height - 1][index] > range.start {
            for child in index * FAN_OUT..(index + 1) * FAN_OUT {
                self.collect(height - 1, child, (range, limit), found);
            }
        }
    }
}
