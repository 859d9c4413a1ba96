//! How much of one file each other file maps.

use super::footprint::Footprint;
use super::layout::{Layout, Run};
use crate::addr::Ino;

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

impl Layout {
    /// What [`Inode::sharers`](crate::Inode::sharers) answers, given runs of other files in any order.
    pub fn sharers(&self, mut others: Vec<(Ino, Run)>, with_ranges: bool) -> Vec<Sharer> {
        let footprint = Footprint::new(self.runs.iter().map(Run::span));
        others.sort_unstable_by_key(|(ino, run)| (*ino, run.position, run.offset));
        drop_repeated_blocks(&mut others);

        let measure = |runs: &[(Ino, Run)]| {
            let bytes = self.bytes(runs.iter().map(|(_, run)| footprint.count(run.span())).sum());
            (bytes > 0).then(|| Sharer { ino: runs[0].0, bytes, ranges: Vec::new() })
        };
        let mut sharers: Vec<Sharer> = others.chunk_by(|a, b| a.0 == b.0).filter_map(measure).collect();
        if with_ranges {
            self.add_ranges(&mut sharers, others);
        }
        sharers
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

/// Trims runs that are sorted by inode and position, until no inode has a block twice.
fn drop_repeated_blocks(runs: &mut Vec<(Ino, Run)>) {
    let mut reached: Option<(Ino, u64)> = None;
    runs.retain_mut(|(ino, run)| {
        let covered = reached.filter(|(last, _)| last == ino).map_or(0, |(_, end)| end);
        reached = Some((*ino, covered.max(run.span().end)));
        let repeated = covered.saturating_sub(run.position).min(run.len);
        *run = Run::new(run.offset + repeated, run.position + repeated, run.len - repeated, run.unwritten);
        run.len > 0
    });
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
