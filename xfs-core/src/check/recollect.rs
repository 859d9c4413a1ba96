//! A second pass over the inodes, for the mappings of the AGs whose fingerprints do not add up.
//!
//! The first pass has reported all that is wrong with the forks, and has kept only sums. This one keeps
//! the mappings, which `space` needs to name the blocks and the owners. A sound filesystem never gets here.

use std::borrow::Cow;

use super::census::{Census, CensusReader, State};
use super::findings::Findings;
use super::forks::{push_joined, walk_fork};
use crate::addr::Ino;
use crate::analysis::{InodeSlot, Slots, scan_slots};
use crate::error::Result;
use crate::format::inode::{Fork, ForkFormat};
use crate::fs::{Filesystem, Inode};
use crate::monitor::Monitor;
use crate::trees::rmap::RmapRecord;

/// For each thread, a list of mappings for each AG. Those of the AGs that are not `wanted` are empty.
///
/// A failing disk may refuse now what it gave before. Such inodes are reported, and join `partly_mapped`.
pub(super) fn mappings_of(
    fs: &Filesystem,
    census: &Census<'_>,
    wanted: &[bool],
    partly_mapped: &mut Vec<Ino>,
    monitor: &mut Monitor<'_>,
    findings: &mut Findings,
) -> Result<Vec<Vec<Vec<RmapRecord>>>> {
    if !wanted.contains(&true) {
        return Ok(Vec::new());
    }
    let new_collector = || Collector {
        fs,
        census: census.reader(),
        wanted,
        known_partial: partly_mapped,
        by_ag: vec![Vec::new(); wanted.len()],
        with_trees: Vec::new(),
        newly_partial: Vec::new(),
        findings: Findings::default(),
    };
    let mut collectors = scan_slots(fs, &census.chunks, Slots::All, monitor, new_collector, Collector::slot)?;
    let with_trees: Vec<Ino> = collectors.iter().flat_map(|one| &one.with_trees).copied().collect();
    let walk_tree = |collector: &mut Collector<'_>, unit: usize| {
        collector.collect(with_trees[unit], fs.linked_inode(with_trees[unit]));
    };
    let stage = "reading extent trees again";
    collectors.extend(fs.thread_pool(monitor).fold(stage, with_trees.len(), new_collector, walk_tree)?);

    let (mut lists, mut newly_partial) = (Vec::new(), Vec::new());
    for collector in collectors {
        findings.absorb(collector.findings);
        newly_partial.extend(collector.newly_partial);
        lists.push(collector.by_ag);
    }
    partly_mapped.append(&mut newly_partial);
    partly_mapped.sort_unstable();
    Ok(lists)
}

/// One thread's share of the pass.
struct Collector<'a> {
    fs: &'a Filesystem,
    census: CensusReader<'a>,
    wanted: &'a [bool],
    known_partial: &'a [Ino],
    by_ag: Vec<Vec<RmapRecord>>,
    /// These are shared out again, since a few of them can be most of the work.
    with_trees: Vec<Ino>,
    newly_partial: Vec<Ino>,
    findings: Findings,
}

impl Collector<'_> {
    fn slot(&mut self, slot: InodeSlot<'_>) {
        if !matches!(self.census.state(slot.ino), State::Live(_)) {
            return;
        }
        let has_tree = |inode: &Inode<'_>| FORKS.iter().any(|&fork| inode.format(fork) == ForkFormat::Btree);
        match slot.bytes.and_then(|bytes| Inode::decode(self.fs, slot.ino, Cow::Borrowed(bytes))) {
            Ok(inode) if has_tree(&inode) => {
                FORKS.into_iter().for_each(|fork| inode.announce_extent_tree(fork));
                self.with_trees.push(slot.ino);
            }
            inode => self.collect(slot.ino, inode),
        }
    }

    fn collect(&mut self, ino: Ino, inode: Result<Inode<'_>>) {
        let mut findings = Findings::default();
        let is_whole = findings.tolerate(inode).is_some_and(|inode| {
            let walked = FORKS.map(|fork| {
                walk_fork(&inode, fork, &mut findings, |mapping| {
                    if let Some((ag, record)) = mapping.to_record()
                        && self.wanted.get(ag.0 as usize) == Some(&true)
                    {
                        push_joined(&mut self.by_ag[ag.0 as usize], record);
                    }
                })
            });
            walked == [true; 2]
        });
        if !is_whole && self.known_partial.binary_search(&ino).is_err() {
            self.newly_partial.push(ino);
            self.findings.absorb(findings);
        }
    }
}

const FORKS: [Fork; 2] = [Fork::Data, Fork::Attr];
