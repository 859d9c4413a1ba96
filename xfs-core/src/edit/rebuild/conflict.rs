//! Finding the files about which the inodes and the old trees disagree, so that a rebuild changes none in
//! silence.
//!
//! An extent whose start is damaged keeps its length, so it shows twice: its blocks have more owners than the
//! old trees know of, and the file's true blocks have fewer. If the true blocks are left with no owner, a
//! rebuild would free the only copy of the data, and it is refused. In any other case the file is reported.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::ops::Range;

use super::survey::{Damage, ForkId, Survey, fork_of};
use super::witness::OldRmap;
use crate::addr::{AgBlock, Ino};
use crate::analysis::{Positions, refcounts_of};
use crate::answer::{Warning, WarningKind};
use crate::btree::{Tree, TreeKind};
use crate::edit::group::blocks_of;
use crate::edit::runs::Runs;
use crate::error::{Error, ErrorKind, Result};
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::format::inode::Fork;
use crate::fs::{Ag, Filesystem, printable};
use crate::hint::Hint;
use crate::monitor::Monitor;
use crate::trees::free_space::FreeExtent;
use crate::trees::rmap::RmapRecord;

/// A fork whose contents may not be what they were before the damage. Displays as one line for people.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conflict {
    /// Its inode.
    pub ino: Ino,
    /// Which of the two.
    pub fork: Fork,
    /// What the evidence was, and what was made of it.
    pub kind: ConflictKind,
    /// The inode's first path, unless the damage hides it.
    pub path: Option<Vec<u8>>,
}

impl Conflict {
    pub(super) fn warning(&self) -> Warning {
        let warning = Warning::new(WarningKind::Conflict, self).of_inode(self.ino);
        if self.kind == ConflictKind::InodeBelieved { warning.with_hint(Hint::Recover) } else { warning }
    }
}

/// Gives each of `conflicts` its path.
pub(super) fn name(conflicts: &mut [Conflict], fs: &Filesystem, monitor: &mut Monitor<'_>) -> Result<()> {
    let (names, _) = fs.names(conflicts.iter().map(|conflict| conflict.ino), monitor)?.into_parts();
    for conflict in conflicts {
        let found = names.binary_search_by_key(&conflict.ino, |names| names.ino).ok();
        conflict.path = found.and_then(|index| names[index].paths.first().cloned());
    }
    Ok(())
}

/// How a [`Conflict`] was settled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum ConflictKind {
    /// The rmap trees gave the fork other blocks, offsets or flags than its inode, and were believed.
    RmapBelieved,
    /// The same, but nothing bore them out, and the inode was believed.
    InodeBelieved,
    /// The inode maps blocks that the old trees list as free or as another's, and no rmap record bears it out.
    Unconfirmed,
}

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let part = if self.fork == Fork::Attr { "attributes" } else { "data" };
        let story = match self.kind {
            ConflictKind::RmapBelieved => {
                "the inode and the rmap trees disagree, and the trees were believed"
            }
            ConflictKind::InodeBelieved => {
                "the inode and the rmap trees disagree, and the inode was believed"
            }
            ConflictKind::Unconfirmed => {
                "the inode maps blocks that were listed as free or as another's, and was believed"
            }
        };
        if let Some(path) = &self.path {
            write!(f, "{}: ", printable(path))?;
        }
        write!(f, "{part} of inode {}: {story}", self.ino)
    }
}

/// Where the old trees of one AG contradict the inodes.
#[derive(Default)]
pub(super) struct Disagreements {
    pub forks: Vec<(ForkId, ConflictKind)>,
    /// The forks with an extent in free space, or in blocks with more mappings than their refcount.
    suspects: Vec<ForkId>,
    /// The first blocks that neither free-space tree lists as free, and that nothing owns.
    leak: Option<Range<u64>>,
}

impl Disagreements {
    pub fn find(fs: &Filesystem, ag: Ag<'_>, old: &OldRmap, survey: &Survey) -> Self {
        let (geometry, index) = (fs.geometry(), ag.number().0 as usize);
        let span = |record: &RmapRecord| blocks_of(geometry, ag.number(), record.start, record.len);
        let of_files = |records: &[RmapRecord]| -> Vec<RmapRecord> {
            let is_kept = |fork| survey.damaged.get(&fork) != Some(&Damage::Lost);
            let kept = |record: &&RmapRecord| record.has_offset() && fork_of(record).is_some_and(is_kept);
            records.iter().filter(kept).copied().collect()
        };
        let (ours, theirs) = (of_files(&survey.mappings[index]), of_files(&old.records));
        let (overruled, unconfirmed) = (not_among(&theirs, &ours), not_among(&ours, &theirs));
        let mut disagreements = Self::default();
        disagreements
            .forks
            .extend(overruled.iter().filter_map(fork_of).map(|it| (it, ConflictKind::InodeBelieved)));

        let trees = [free_in(geometry, ag, ag.bno()), free_in(geometry, ag, ag.cnt())];
        let (free, trees_agree) = match trees {
            [Some(a), Some(b)] => {
                (a.without(a.without(b.ranges().iter().cloned()).ranges().to_vec()), a == b)
            }
            [a, b] => (a.or(b).unwrap_or_default(), false),
        };
        let structures = &survey.structures[index];
        let of_structures = Positions::new(structures.records.iter().map(span).collect());
        let overshared = overshared(geometry, ag, &ours);
        for (fork, blocks) in unconfirmed.iter().filter_map(|record| Some((fork_of(record)?, span(record)))) {
            let meets = |set: &Positions| set.within(blocks.clone()).next().is_some();
            if trees_agree && meets(&free) || meets(&overshared) {
                disagreements.suspects.push(fork);
            }
            if [&free, &overshared, &of_structures].into_iter().any(meets) {
                disagreements.forks.push((fork, ConflictKind::Unconfirmed));
            }
        }

        if trees_agree && structures.complete && old.complete {
            let owned =
                [&survey.mappings[index], &structures.records, &old.records].into_iter().flatten().map(span);
            let accounted = Positions::new(owned.chain(free.ranges().iter().cloned()).collect());
            let whole = Positions::new(vec![blocks_of(geometry, ag.number(), AgBlock(0), ag.blocks())]);
            disagreements.leak = whole.without(accounted.ranges().iter().cloned()).ranges().first().cloned();
        }
        disagreements
    }

    /// Refuses if a fork that is not written anew has a suspect extent, while blocks somewhere have no owner.
    pub fn expect_no_stray_extent(all: &[Self], survey: &Survey, geometry: &Geometry) -> Result<()> {
        let suspects = all.iter().flat_map(|ag| &ag.suspects);
        let believed = suspects.filter(|fork| survey.damaged.get(fork) != Some(&Damage::Lost));
        let mut inodes: Vec<Ino> = believed.map(|&(ino, _)| ino).collect();
        let Some(leak) = all.iter().find_map(|ag| ag.leak.as_ref()).filter(|_| !inodes.is_empty()) else {
            return Ok(());
        };
        inodes.sort_unstable();
        inodes.dedup();
        let named: Vec<String> = inodes.iter().take(8).map(ToString::to_string).collect();
        let message = format_args!(
            "cannot rebuild, since a file's extent may be what is wrong: inode {}{} maps blocks that are listed as \
             free or as another's, and blocks {}+{} are in use without an owner",
            named.join(" or "),
            if inodes.len() > named.len() { " or another" } else { "" },
            geometry.at_position(leak.start),
            leak.end - leak.start
        );
        Err(Error::new(ErrorKind::Damaged, message))
    }
}

/// Those of `records` that map anything which `others` do not, regardless of where records are split.
fn not_among(records: &[RmapRecord], others: &[RmapRecord]) -> Vec<RmapRecord> {
    if records == others || others.is_empty() {
        return if others.is_empty() { records.to_vec() } else { Vec::new() };
    }
    // Two records tell the same of a block if they agree on the owner, the flags, and offset less start.
    let line =
        |record: &RmapRecord| (record.raw_owner, record.raw_offset.wrapping_sub(record.start.0.into()));
    let blocks =
        |record: &RmapRecord| u64::from(record.start.0)..u64::from(record.start.0) + u64::from(record.len);
    let same: HashSet<&RmapRecord> = others.iter().collect();
    let doubtful = || records.iter().filter(|record| !same.contains(record));
    let mut lines: HashMap<_, Vec<Range<u64>>> =
        doubtful().map(|record| (line(record), Vec::new())).collect();
    for other in others {
        lines.entry(line(other)).and_modify(|covered| covered.push(blocks(other)));
    }
    let lines: HashMap<_, _> =
        lines.into_iter().map(|(line, covered)| (line, Positions::new(covered))).collect();
    doubtful().filter(|it| lines[&line(it)].within(blocks(it)).next() != Some(blocks(it))).copied().collect()
}

/// What a free-space tree lists, if all of it can be read.
fn free_in<K: TreeKind<Record = FreeExtent>>(
    geometry: &Geometry,
    ag: Ag<'_>,
    tree: Result<&Tree<K>>,
) -> Option<Positions> {
    let blocks =
        |free: Result<FreeExtent>| free.ok().map(|it| blocks_of(geometry, ag.number(), it.start, it.len));
    tree.ok()?.scan().map(blocks).collect::<Option<_>>().map(Positions::new)
}

/// The blocks that the sorted `mappings` map more often than the refcount tree knows, if that can be read.
fn overshared(geometry: &Geometry, ag: Ag<'_>, mappings: &[RmapRecord]) -> Positions {
    let recorded = match geometry.has(Feature::Reflink) {
        true => ag.refcount().and_then(|tree| tree.scan().collect::<Result<Vec<_>>>()),
        false => Ok(Vec::new()),
    };
    let derived = refcounts_of(mappings.iter().copied());
    let Some(recorded) = recorded.ok().filter(|recorded| *recorded != derived) else {
        return Positions::default();
    };
    let mut counts = Runs::default();
    for record in recorded.iter().filter(|record| !record.cow) {
        counts.set(blocks_of(geometry, ag.number(), record.start, record.len), Some(record.refcount));
    }
    let surplus = derived.iter().flat_map(|record| {
        let pieces = counts.pieces(blocks_of(geometry, ag.number(), record.start, record.len));
        pieces.filter(|(_, count)| count.unwrap_or(1) < record.refcount).map(|(blocks, _)| blocks)
    });
    Positions::new(surplus.collect())
}
