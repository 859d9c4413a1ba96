//! Adding what no path from the root reaches, below `lost+found`.
//!
//! The inode trees list the candidates. If anything is damaged, the blocks that are neither free nor
//! held by a readable inode are scanned too, since only they can hide more inodes, or the entries of a
//! directory whose inode is gone. That is a small part of a disk, unless an AG has lost all its trees.
//!
//! An orphan keeps as much of its path as survives: `lost+found/home/ann/notes` if only the entry is
//! lost and a parent pointer or the log has it, `lost+found/DIRECTORY/notes` if the directory's own name
//! is lost too, and `lost+found/INODE` at worst.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;

use super::plan::{DirId, Link, Plan};
use crate::addr::Ino;
use crate::analysis::{InodeSlot, Slots, inode_chunks, scan_slots};
use crate::error::Result;
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::format::inode::Fork;
use crate::fs::{Filesystem, ForkItem, Inode};
use crate::monitor::Monitor;
use crate::range_set::RangeSet;
use crate::remains::{SeenNames, free_space, read_journal, scan_blocks};

/// Lost directories above an orphan that are followed. Stale entries can form a cycle.
const MAX_DEPTH: usize = 64;

/// What one thread finds in the inode chunks.
#[derive(Default)]
struct Listed {
    /// In use or unreadable, and not reached.
    orphans: Vec<Ino>,
    /// Blocks of the data device that hold those inodes, or that they hold.
    held: Vec<Range<u64>>,
}

/// What is known of the names of orphans, and of the directories above them.
struct Clues<'fs> {
    fs: &'fs Filesystem,
    seen_names: SeenNames,
    /// The path of each directory that the root leads to, or that has an entry in such a one but cannot be read.
    paths: HashMap<Ino, Vec<u8>>,
}

impl Plan<'_> {
    /// Adds every inode that `from_root`, a plan of the whole tree or else this one, does not reach.
    pub fn add_orphans(&mut self, from_root: Option<&Plan<'_>>, monitor: &mut Monitor<'_>) -> Result<()> {
        let (fs, whole) = (self.fs, from_root.unwrap_or(self));
        let mut reached: Vec<Ino> = whole.links.iter().chain(&self.links).map(|link| link.ino).collect();
        reached.push(fs.root_ino());
        reached.sort_unstable();
        let is_new = |ino: &Ino| reached.binary_search(ino).is_err();

        let (chunks, caveats) = inode_chunks(fs, monitor)?.into_parts();
        let visit = |listed: &mut Listed, slot: InodeSlot<'_>| listed.add(fs, is_new(&slot.ino), slot);
        let parts = scan_slots(fs, &chunks, Slots::All, monitor, Listed::default, visit)?;
        let mut orphans: Vec<Ino> = parts.iter().flat_map(|part| &part.orphans).copied().collect();
        if orphans.is_empty() && !caveats.is_partial() && whole.tally.extracted.incomplete.is_empty() {
            return Ok(());
        }

        let mut seen_names = SeenNames::default();
        // The log is one more source of names, and nothing is lost without it.
        read_journal(fs, monitor, |moment, change| seen_names.add_logged(fs, moment, &change))?;
        let unclaimed = unclaimed(fs, parts.into_iter().flat_map(|part| part.held));
        let scanned = scan_blocks(fs, &unclaimed, &mut seen_names, monitor)?;
        let is_users = |ino: &Ino| fs.linked_inode(*ino).is_ok_and(|inode| !inode.is_internal());
        orphans.extend(
            scanned
                .iter()
                .filter(|found| found.in_use)
                .map(|found| found.ino)
                .filter(is_new)
                .filter(is_users),
        );

        let clues = Clues::new(whole, seen_names, &orphans);
        self.adopt(orphans, &clues, monitor)?;
        for gap in caveats.gaps() {
            let dir = self.lost_and_found();
            self.tally.lose(self.loss_in(dir, true, gap.clone().concerning("inodes were found by a scan")));
        }
        Ok(())
    }

    /// Adds the tops of the orphaned subtrees, each after the directory that it belongs in.
    fn adopt(&mut self, orphans: Vec<Ino>, clues: &Clues<'_>, monitor: &mut Monitor<'_>) -> Result<()> {
        let (mut directories, mut listed) = (HashSet::new(), HashSet::new());
        for dir in orphans.iter().filter_map(|&ino| self.fs.linked_inode(ino).ok()) {
            if dir.file_type() == FileType::Dir {
                directories.insert(dir.ino());
                dir.visit_entries(|entry| listed.extend([entry.ino]), drop);
            }
        }
        let name = |ino| (ino, if listed.contains(&ino) { None } else { clues.name_of(ino) });
        let mut pending: BTreeMap<Ino, Option<(Ino, Vec<u8>)>> = orphans.into_iter().map(name).collect();
        while !pending.is_empty() {
            let waits = |ino: &Ino| {
                listed.contains(ino)
                    || pending[ino]
                        .as_ref()
                        .is_some_and(|(dir, _)| directories.contains(dir) && pending.contains_key(dir))
            };
            let mut ready: Vec<Ino> = pending.keys().copied().filter(|ino| !waits(ino)).collect();
            if ready.is_empty() {
                // A cycle, which is cut at any of its directories.
                ready.extend(pending.keys().find(|ino| directories.contains(ino)));
            }
            if ready.is_empty() {
                ready.extend(pending.keys());
            }
            let mut tops = Vec::new();
            for ino in ready {
                tops.push(match pending.remove(&ino).flatten() {
                    Some((dir, name)) => (self.home_for(dir, clues, MAX_DEPTH), name, ino),
                    None => (self.lost_and_found(), ino.to_string().into_bytes(), ino),
                });
            }
            let before = self.links.len();
            self.add_inodes(tops, monitor)?;
            self.links[before..].iter().for_each(|link| _ = pending.remove(&link.ino));
        }
        Ok(())
    }

    /// Where the orphans of directory `ino` go.
    fn home_for(&mut self, ino: Ino, clues: &Clues<'_>, depth: usize) -> DirId {
        let top = self.lost_and_found();
        if let Some(path) = clues.paths.get(&ino) {
            let names = path.split(|&byte| byte == b'/').filter(|name| !name.is_empty());
            return names.fold(top, |dir, name| self.ancestor(dir, name, None));
        }
        if let Some(&dir) = self.walked.get(&ino) {
            return dir;
        }
        let (parent, name) = match clues.name_of(ino).filter(|_| depth > 0) {
            Some((parent, name)) => (self.home_for(parent, clues, depth - 1), name),
            None => (top, ino.to_string().into_bytes()),
        };
        self.ancestor(parent, &name, None)
    }
}

impl Listed {
    /// A sound inode counts even where the inobt calls it free, since the inobt may be what is wrong.
    fn add(&mut self, fs: &Filesystem, is_new: bool, slot: InodeSlot<'_>) {
        let geometry = fs.geometry();
        let inode = slot.bytes.and_then(|bytes| Inode::decode(fs, slot.ino, Cow::Borrowed(bytes)));
        let is_users = match &inode {
            Ok(inode) => !inode.is_internal(),
            Err(_) => slot.in_use && fs.label_in_superblock(slot.ino).is_none(),
        };
        self.orphans.extend((is_new && is_users).then_some(slot.ino));
        if let Some((ag, inode)) = geometry.split_ino(slot.ino) {
            self.hold(geometry.linear(ag, geometry.block_of_inode(inode)), 1);
        }
        let Ok(inode) = inode else { return };
        inode.visit_fork_items(Fork::Data, |item| {
            if let Ok(ForkItem::Extent(extent)) = item {
                self.hold(geometry.position(extent.start), extent.len);
            }
        });
    }

    fn hold(&mut self, start: u64, len: u32) {
        match self.held.last_mut() {
            Some(last) if (last.start..=last.end).contains(&start) => {
                last.end = last.end.max(start + u64::from(len))
            }
            _ => self.held.push(start..start + u64::from(len)),
        }
    }
}

/// The blocks that could hide lost inodes: neither `held`, nor free, nor the log, whose copies would mislead.
fn unclaimed(fs: &Filesystem, held: impl Iterator<Item = Range<u64>>) -> RangeSet {
    let geometry = fs.geometry();
    let log = geometry
        .internal_log()
        .map(|(ag, block, len)| geometry.linear(ag, block)..geometry.linear(ag, block) + u64::from(len));
    let claimed = RangeSet::new(held.chain(free_space(fs)).chain(log).collect());
    RangeSet::new(std::iter::once(0..geometry.blocks).collect()).without(claimed.ranges().iter().cloned())
}

impl<'fs> Clues<'fs> {
    fn new(whole: &Plan<'fs>, seen_names: SeenNames, orphans: &[Ino]) -> Self {
        let mut clues =
            Self { fs: whole.fs, seen_names, paths: HashMap::from([(whole.fs.root_ino(), Vec::new())]) };
        let mut above = HashSet::new();
        for &orphan in orphans {
            let mut ino = orphan;
            while let Some((dir, _)) = clues.name_of(ino).filter(|(dir, _)| above.insert(*dir)) {
                ino = dir;
            }
        }
        let path = |link: &Link| (link.ino, whole.path(*link));
        clues.paths.extend(whole.links.iter().filter(|link| above.contains(&link.ino)).map(path));
        clues
    }

    /// The directory that an inode belongs in, and its name there.
    fn name_of(&self, ino: Ino) -> Option<(Ino, Vec<u8>)> {
        let inode = self.fs.linked_inode(ino).ok();
        if let Some(inode) = &inode {
            let pointers = self.fs.geometry().has(Feature::Parent).then(|| inode.parent_pointers().ok());
            let pointer = pointers.flatten().and_then(|pointers| pointers.into_iter().next());
            // What was unlinked while it was open has no name to go back to.
            if pointer.is_some() || inode.core().link_count() == 0 {
                return pointer;
            }
        }
        let (parent, file_type) =
            (inode.as_ref().and_then(|dir| dir.parent().ok()), inode.map(|inode| inode.file_type()));
        let seen = self.seen_names.of(ino).iter().filter(|seen| {
            parent.is_none_or(|parent| parent == seen.dir)
                && seen.file_type.zip(file_type).is_none_or(|(named, known)| named == known)
        });
        match seen.max_by_key(|seen| (seen.is_on_disk, seen.in_use)) {
            Some(seen) => Some((seen.dir, seen.name.to_vec())),
            None => parent.map(|parent| (parent, ino.to_string().into_bytes())),
        }
    }
}
