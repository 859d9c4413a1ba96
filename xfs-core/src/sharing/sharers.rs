//! How much of one file each other file maps: the arithmetic of `shared`, for an image or a mount.
//!
//! Another file may map a block more than once, and it must count once. Its runs come in disk
//! order, so it is enough to remember how far they have reached, and to cut that much off the next:
//!
//! ```text
//!  our blocks    ######      ########
//!  its runs    ======                      counts 4
//!                 ...==============        the dots were reached already; counts 2 + 6
//! ```
//!
//! Memory therefore follows the number of sharers, unless the ranges themselves are asked for.

use std::collections::HashMap;

use super::footprint::Footprint;
use super::layout::{Layout, Run};
use crate::addr::Ino;
use crate::parallel;

/// Another inode that maps blocks of a file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sharer {
    /// The other inode.
    pub ino: Ino,
    /// The bytes of the blocks that both map, each block once.
    pub bytes: u64,
    /// On request, every part of the file that the other maps too, in file order.
    ///
    /// They add up to more than `bytes` if the file maps a common block more than once.
    pub ranges: Vec<SharedRange>,
}

/// Bytes that two files read from the same place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct SharedRange {
    /// Where they start in the file that was asked about.
    pub offset: u64,
    /// Where they start in the other; one of the places, if it has several.
    pub other_offset: u64,
    /// How many there are.
    pub len: u64,
}

/// The blocks of a file that each other inode maps, so far.
pub(super) struct SharerCounts<'a> {
    own: &'a Footprint,
    by_inode: HashMap<Ino, InodeCount>,
    /// The runs that counted, if ranges are wanted. No inode has a block twice in them.
    runs: Option<Vec<(Ino, Run)>>,
}

#[derive(Default)]
struct InodeCount {
    /// The end of its furthest run.
    reached: u64,
    blocks: u64,
}

impl<'a> SharerCounts<'a> {
    pub fn new(own: &'a Footprint, with_ranges: bool) -> Self {
        Self { own, by_inode: HashMap::new(), runs: with_ranges.then(Vec::new) }
    }

    /// Each inode's runs must come in order of position, and then of offset.
    #[inline]
    pub fn add(&mut self, ino: Ino, run: Run) {
        let count = self.by_inode.entry(ino).or_default();
        let repeated = count.reached.saturating_sub(run.position).min(run.len);
        let new = Run::new(run.offset + repeated, run.position + repeated, run.len - repeated, run.unwritten);
        let blocks = self.own.count(new.span());
        count.reached = count.reached.max(run.span().end);
        count.blocks += blocks;
        if let Some(runs) = self.runs.as_mut().filter(|_| blocks > 0) {
            runs.push((ino, new));
        }
    }

    /// Joins the counts of two groups or threads, which have had no block of one inode in common.
    pub fn merged(mut self, other: Self) -> Self {
        for (ino, count) in other.by_inode {
            self.by_inode.entry(ino).or_default().blocks += count.blocks;
        }
        Self { runs: self.runs.zip(other.runs).map(|(a, b)| parallel::concat([a, b])), ..self }
    }

    /// The sharers in order of their numbers. `layout` is that of the file itself.
    pub fn finish(self, layout: &Layout) -> Vec<Sharer> {
        let sharer = |(ino, count): (Ino, InodeCount)| {
            (count.blocks > 0).then(|| Sharer { ino, bytes: layout.bytes(count.blocks), ranges: Vec::new() })
        };
        let mut sharers: Vec<Sharer> = self.by_inode.into_iter().filter_map(sharer).collect();
        sharers.sort_unstable_by_key(|sharer| sharer.ino);
        if let Some(runs) = self.runs {
            layout.add_ranges(&mut sharers, runs);
        }
        sharers
    }
}

impl Layout {
    /// What [`Inode::sharers`](crate::Inode::sharers) answers, given runs of other files in any order.
    pub fn sharers(&self, mut others: Vec<(Ino, Run)>, with_ranges: bool) -> Vec<Sharer> {
        let footprint = Footprint::new(self.runs.iter().map(Run::span));
        let mut counts = SharerCounts::new(&footprint, with_ranges);
        others.sort_unstable_by_key(|(_, run)| (run.position, run.offset));
        others.into_iter().for_each(|(ino, run)| counts.add(ino, run));
        counts.finish(self)
    }

    /// Pairs our runs with those of the others. Each pair that is looked at overlaps, so the cost follows the answer.
    fn add_ranges(&self, sharers: &mut [Sharer], mut others: Vec<(Ino, Run)>) {
        let mut own = self.runs.clone();
        own.sort_unstable_by_key(|run| run.position);
        others.sort_unstable_by_key(|(_, run)| run.position);
        let mut pair = |our: &Run, (ino, their): &(Ino, Run)| {
            let (start, end) = (our.position.max(their.position), our.span().end.min(their.span().end));
            let offset_in = |run: &Run| self.bytes(run.offset + (start - run.position));
            let range = SharedRange {
                offset: offset_in(our),
                other_offset: offset_in(their),
                len: self.bytes(end - start),
            };
            sharers[sharers.partition_point(|sharer| sharer.ino < *ino)].ranges.push(range);
        };
        let (mut ours, mut theirs) = (&own[..], &others[..]);
        while let (Some(our), Some(their)) = (ours.first(), theirs.first()) {
            if our.position <= their.1.position {
                theirs
                    .iter()
                    .take_while(|(_, run)| run.position < our.span().end)
                    .for_each(|their| pair(our, their));
                ours = &ours[1..];
            } else {
                ours.iter()
                    .take_while(|run| run.position < their.1.span().end)
                    .for_each(|our| pair(our, their));
                theirs = &theirs[1..];
            }
        }
        sharers.iter_mut().for_each(|sharer| join_neighbours(&mut sharer.ranges));
    }
}

fn join_neighbours(ranges: &mut Vec<SharedRange>) {
    ranges.sort_unstable_by_key(|range| range.offset);
    ranges.dedup_by(|next, kept| {
        let follows = |start: u64, next: u64| start.checked_add(kept.len) == Some(next);
        let continues = follows(kept.offset, next.offset) && follows(kept.other_offset, next.other_offset);
        if continues {
            kept.len = kept.len.saturating_add(next.len);
        }
        continues
    });
}
