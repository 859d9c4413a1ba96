//! Choosing, from hashes alone, which blocks stay and which give way to them.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use twox_hash::XxHash3_64;
use zerocopy::IntoBytes;

use super::candidates::Candidate;
use super::contents::Pair;
use super::pool::Pool;

/// How often one file may be cut for the sake of a run that is too short.
const SHORT_RUNS_PER_FILE: u32 = 16;
/// Long runs are looked up by the hashes of at most this many blocks.
const MAX_WINDOW: usize = 16;

#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Open,
    Stays,
    /// To the block with this index, which stays.
    GivesWay(usize),
}

/// Each block that is to go, with the block of the same hash that takes its place. In disk order.
pub(super) fn choose(files: &[Candidate], pool: &Pool, hashes: &[u64], min_run: usize) -> Vec<Pair> {
    let mut matcher = Matcher {
        pool,
        hashes,
        min_run,
        window: min_run.clamp(1, MAX_WINDOW),
        fates: vec![Fate::Open; hashes.len()],
        by_block: HashMap::new(),
        by_window: HashMap::new(),
    };
    (0..hashes.len()).filter(|&index| pool.pinned[index]).for_each(|index| matcher.keep(index));

    let mut by_contents = HashMap::<u64, &Candidate>::new();
    for file in files {
        match by_contents.entry(matcher.signature(file)) {
            Entry::Occupied(twin) => matcher.follow(file, twin.get()),
            Entry::Vacant(first) => matcher.match_runs(first.insert(file)),
        }
    }
    let pair = |(index, fate): (usize, &Fate)| match *fate {
        Fate::GivesWay(keeper) => Some([index, keeper]),
        Fate::Open | Fate::Stays => None,
    };
    matcher.fates.iter().enumerate().filter_map(pair).collect()
}

struct Matcher<'a> {
    pool: &'a Pool,
    hashes: &'a [u64],
    min_run: usize,
    window: usize,
    fates: Vec<Fate>,
    /// The first block that stays with each hash.
    by_block: HashMap<u64, usize>,
    /// The first of `window` neighbours that stay, by the hash of their hashes.
    by_window: HashMap<u64, usize>,
}

impl Matcher<'_> {
    fn signature(&self, file: &Candidate) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.pool.blocks_of(file).for_each(|(offset, index)| (offset, self.hashes[index]).hash(&mut hasher));
        hasher.finish()
    }

    /// A copy of a whole file takes the layout of its twin, however that is cut.
    fn follow(&mut self, file: &Candidate, twin: &Candidate) {
        for ((_, index), (_, theirs)) in self.pool.blocks_of(file).zip(self.pool.blocks_of(twin)) {
            if self.fates[index] == Fate::Open {
                self.fates[index] = match self.fates[theirs] {
                    onward @ Fate::GivesWay(_) => onward,
                    Fate::Open | Fate::Stays => Fate::GivesWay(theirs),
                };
            }
        }
    }

    fn match_runs(&mut self, file: &Candidate) {
        let mut short_runs = 0;
        for extent in file.extents.iter().map(|(_, blocks)| self.pool.indices(blocks)) {
            for index in extent.clone() {
                if self.fates[index] != Fate::Open {
                    continue;
                }
                let run = self.longest_run(index..extent.end).filter(|run| {
                    let is_short = run.len() < self.min_run.min(extent.len());
                    short_runs += u32::from(is_short && short_runs <= SHORT_RUNS_PER_FILE);
                    !is_short || short_runs <= SHORT_RUNS_PER_FILE
                });
                match run {
                    Some(run) => (index..)
                        .zip(run)
                        .for_each(|(ours, keeper)| self.fates[ours] = Fate::GivesWay(keeper)),
                    None => self.keep(index),
                }
            }
        }
    }

    /// Neighbours that stay and match the start of `wanted`.
    fn longest_run(&self, wanted: Range<usize>) -> Option<Range<usize>> {
        let single = self.by_block.get(&self.hashes[wanted.start])?;
        let long = (wanted.len() >= self.window).then(|| self.by_window.get(&self.window_hash(wanted.start)));
        let run_from = |&first: &usize| {
            let continues = |&(ours, theirs): &(usize, usize)| {
                (self.fates[ours], self.fates[theirs]) == (Fate::Open, Fate::Stays)
                    && self.hashes[ours] == self.hashes[theirs]
                    && self.are_neighbours(first, theirs)
            };
            first..first + wanted.clone().zip(first..self.fates.len()).take_while(continues).count()
        };
        [single].into_iter().chain(long.flatten()).map(run_from).max_by_key(Range::len)
    }

    fn keep(&mut self, index: usize) {
        self.fates[index] = Fate::Stays;
        self.by_block.entry(self.hashes[index]).or_insert(index);
        if let Some(first) = (index + 1).checked_sub(self.window)
            && self.are_neighbours(first, index)
            && self.fates[first..index].iter().all(|&fate| fate == Fate::Stays)
        {
            self.by_window.entry(self.window_hash(first)).or_insert(first);
        }
    }

    fn window_hash(&self, first: usize) -> u64 {
        XxHash3_64::oneshot(self.hashes[first..][..self.window].as_bytes())
    }

    /// Whether the blocks from index `first` to `last` lie in one run on disk.
    fn are_neighbours(&self, first: usize, last: usize) -> bool {
        self.pool.blocks[last] - self.pool.blocks[first] == (last - first) as u64
    }
}
