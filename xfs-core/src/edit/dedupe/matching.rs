//! Choosing, from hashes alone, which blocks are kept and which are replaced by them.
//!
//! Replacing each block by the first of its class would save the most, but would shred files: a block
//! of zeros would point at some other file's, in the middle of a long run that could be shared whole.
//! So files are taken in turn, and each is matched greedily, in runs, against the blocks kept so far:
//!
//! ```text
//!   kept so far   ... 0 ...   A B 0 C D E ...
//!   this file                 A B 0 C D X        one run of five is replaced, and X is kept
//! ```
//!
//! A run is sought from two places: the first kept block of the class, and the first kept window of
//! `window` blocks with the same classes. The invariant: a block is only ever replaced by one that is
//! kept, and a kept block stays so. Replacements therefore never form chains.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::{DefaultHasher, Hasher};
use std::ops::Range;

use twox_hash::XxHash3_64;
use zerocopy::IntoBytes;

use super::block_table::{BlockTable, Index};
use super::candidates::Candidate;
use super::contents::{Classes, Pair};

/// How often one file may be cut for the sake of a run that is too short.
const SHORT_RUNS_PER_FILE: u32 = 16;
/// Long runs are looked up by the classes of at most this many blocks.
const MAX_WINDOW: usize = 16;
/// No block has this index, since the number of blocks fits in an `Index`.
const NONE: Index = Index::MAX;

#[derive(Clone, Copy, PartialEq)]
enum Decision {
    Undecided,
    Kept,
    ReplacedBy(Index),
}

/// Each block that is to be replaced, with the block of the same class that replaces it. In disk order.
pub(super) fn choose(table: &BlockTable, classes: &Classes, min_run: usize) -> Vec<Pair> {
    let pair = |(index, decision)| match decision {
        Decision::ReplacedBy(kept) => Some([index, kept]),
        Decision::Undecided | Decision::Kept => None,
    };
    (0..).zip(decide(table, classes, min_run)).filter_map(pair).collect()
}

fn decide(table: &BlockTable, classes: &Classes, min_run: usize) -> Vec<Decision> {
    let blocks = table.blocks.len();
    let mut matcher = Matcher {
        table,
        classes: &classes.of_block,
        is_repeated: &classes.is_repeated,
        min_run,
        window: min_run.clamp(1, MAX_WINDOW),
        decisions: vec![Decision::Undecided; blocks],
        by_class: vec![NONE; blocks],
        by_window: HashMap::new(),
        latest_window_end: None,
    };
    (0..blocks).filter(|&index| table.pinned[index]).for_each(|index| matcher.keep(index));

    let mut by_contents = HashMap::<u64, &Candidate>::new();
    for file in &table.files {
        // A file whose blocks are all unique has no copy, and is left out of the map.
        let may_have_copy = table.blocks_of(file).any(|index| classes.is_repeated[index]);
        match may_have_copy.then(|| by_contents.entry(matcher.signature(file))) {
            Some(Entry::Occupied(original)) => matcher.follow(file, original.get()),
            Some(Entry::Vacant(first)) => matcher.match_runs(first.insert(file)),
            None => matcher.match_runs(file),
        }
    }
    matcher.decisions
}

struct Matcher<'a> {
    table: &'a BlockTable,
    classes: &'a [Index],
    is_repeated: &'a [bool],
    min_run: usize,
    window: usize,
    decisions: Vec<Decision>,
    /// The first block of each class that was kept, or `NONE`.
    by_class: Vec<Index>,
    /// The first of `window` contiguous blocks that were kept, by the hash of their classes.
    by_window: HashMap<u64, Index>,
    /// Where the window that was entered last ends. The next one then has only one block to be checked.
    latest_window_end: Option<usize>,
}

impl Matcher<'_> {
    fn signature(&self, file: &Candidate) -> u64 {
        let mut hasher = DefaultHasher::new();
        let mut next_offset = 0;
        for (offset, indices) in self.table.extents_of(file) {
            // Holes count, and the cuts between extents do not.
            if offset != next_offset {
                hasher.write(NONE.as_bytes());
                hasher.write(offset.as_bytes());
            }
            next_offset = offset + indices.len() as u64;
            hasher.write(self.classes[indices].as_bytes());
        }
        hasher.finish()
    }

    /// A copy of a whole file takes the layout of the original, however that is cut.
    fn follow(&mut self, file: &Candidate, original: &Candidate) {
        for (index, theirs) in self.table.blocks_of(file).zip(self.table.blocks_of(original)) {
            if self.decisions[index] == Decision::Undecided {
                self.decisions[index] = match self.decisions[theirs] {
                    replaced @ Decision::ReplacedBy(_) => replaced,
                    Decision::Undecided | Decision::Kept => Decision::ReplacedBy(theirs as Index),
                };
            }
        }
    }

    fn match_runs(&mut self, file: &Candidate) {
        let mut short_runs = 0;
        for (_, extent) in self.table.extents_of(file) {
            for index in extent.clone() {
                if self.decisions[index] != Decision::Undecided {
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
                        .for_each(|(ours, kept)| self.decisions[ours] = Decision::ReplacedBy(kept as Index)),
                    None => self.keep(index),
                }
            }
        }
    }

    /// Contiguous blocks that are kept and match the start of `wanted`.
    fn longest_run(&self, wanted: Range<usize>) -> Option<Range<usize>> {
        let single =
            Some(&self.by_class[self.classes[wanted.start] as usize]).filter(|&&first| first != NONE)?;
        let long = (wanted.len() >= self.window).then(|| self.by_window.get(&self.window_hash(wanted.start)));
        let run_from = |&first: &Index| {
            let first = first as usize;
            let continues = |&(ours, theirs): &(usize, usize)| {
                (self.decisions[ours], self.decisions[theirs]) == (Decision::Undecided, Decision::Kept)
                    && self.classes[ours] == self.classes[theirs]
                    && self.table.are_contiguous(first, theirs)
            };
            first..first + wanted.clone().zip(first..self.decisions.len()).take_while(continues).count()
        };
        [single].into_iter().chain(long.flatten()).map(run_from).max_by_key(Range::len)
    }

    fn keep(&mut self, index: usize) {
        self.decisions[index] = Decision::Kept;
        if !self.is_repeated[index] {
            return;
        }
        let first_of_class = &mut self.by_class[self.classes[index] as usize];
        if *first_of_class == NONE {
            *first_of_class = index as Index;
        }
        let is_usable = |other: usize| self.is_repeated[other] && self.decisions[other] == Decision::Kept;
        let is_next_window = self.latest_window_end == Some(index);
        if let Some(first) = (index + 1).checked_sub(self.window)
            && self.table.are_contiguous(first, index)
            && (is_next_window || (first..index).all(is_usable))
        {
            self.latest_window_end = Some(index + 1);
            self.by_window.entry(self.window_hash(first)).or_insert(first as Index);
        }
    }

    fn window_hash(&self, first: usize) -> u64 {
        XxHash3_64::oneshot(self.classes[first..][..self.window].as_bytes())
    }
}
