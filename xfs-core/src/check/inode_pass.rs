//! The pass over all inodes.
//!
//! It has two stages. The first reads the inode chunks in disk order, and finishes with every inode that
//! needs no further read. The others are deferred to the second, and their blocks are announced to the
//! device meanwhile. Directories have to wait in any case, since their entries are checked against the
//! finished census. The rmap trees are read in the second stage too: one can be as much work as all the
//! extent trees together, and so the two run side by side.

use std::borrow::Cow;

use super::ag_survey::AgSurvey;
use super::census::{Census, CensusReader, Facts};
use super::code::Code;
use super::entries::{self, Hierarchy};
use super::findings::Findings;
use super::fingerprint::AgFingerprint;
use super::forks::{BlockUsage, Claims, RealtimeMappings, is_unmapped};
use super::quota::Usage;
use super::{attributes, directory, inode_fields};
use crate::addr::{AgInode, FileBlock, Ino};
use crate::analysis::{InodeSlot, Label, Slots, scan_slots};
use crate::error::{Error, Result, Structure};
use crate::format::bytes::view;
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::format::inode::{Dinode, FLAG2_METADATA, FLAG2_REFLINK, Fork, ForkFormat};
use crate::format::remote::RemoteHeader;
use crate::fs::{Filesystem, ForkItem, Inode, InodeBatch, place_of};
use crate::monitor::Monitor;
use crate::parallel;

/// Deferred inodes in one unit of work, at most. Their reads are in flight together.
const DEFERRED_PER_UNIT: usize = 128;

/// What the inodes say, besides the census and their mappings. The lists end up sorted.
#[derive(Default)]
pub(super) struct Notes {
    pub hierarchy: Hierarchy,
    pub usage: Usage,
    /// Inodes with a fork that could not be read in full.
    pub partly_mapped: Vec<Ino>,
    /// Inodes whose attributes, and so whose parent pointers, are not all known.
    pub partly_attributed: Vec<Ino>,
    /// Inodes in use that have no links.
    pub linkless: Vec<Ino>,
    /// Inodes that point to another on a list of unlinked ones.
    pub chained: Vec<(Ino, AgInode)>,
    /// The files of the metadata directory, each with its realtime group.
    pub metadata_files: Vec<(Ino, Label, u32)>,
}

impl Notes {
    fn absorb(&mut self, mut other: Self) {
        self.hierarchy.absorb(other.hierarchy);
        self.usage.absorb(other.usage);
        self.partly_mapped.append(&mut other.partly_mapped);
        self.partly_attributed.append(&mut other.partly_attributed);
        self.linkless.append(&mut other.linkless);
        self.chained.append(&mut other.chained);
        self.metadata_files.append(&mut other.metadata_files);
    }

    fn sort(&mut self) {
        self.hierarchy.sort();
        self.partly_mapped.sort_unstable();
        self.partly_attributed.sort_unstable();
        self.linkless.sort_unstable();
        self.chained.sort_unstable();
        self.metadata_files.sort_unstable_by_key(|&(ino, ..)| ino);
    }
}

/// What the pass leaves for the later stages.
pub(super) struct InodePass {
    pub notes: Notes,
    /// For each AG that was surveyed, its own sums with those of all inodes.
    pub fingerprints: Vec<AgFingerprint>,
    /// Each thread's share.
    pub realtime: Vec<RealtimeMappings>,
}

/// Checks every inode and what it holds, and fills in the census.
pub(super) fn read_inodes<'a>(
    fs: &'a Filesystem,
    surveys: &'a [AgSurvey<'a>],
    census: &'a Census<'a>,
    monitor: &mut Monitor<'_>,
    findings: &mut Findings,
) -> Result<InodePass> {
    let new_checker = || InodeChecker {
        fs,
        census: census.reader(),
        findings: Findings::default(),
        claims: Claims::new(surveys, fs.geometry()),
        notes: Notes::default(),
        deferred: Vec::new(),
    };
    let mut checkers = scan_slots(fs, &census.chunks, Slots::All, monitor, new_checker, InodeChecker::slot)?;

    let mut deferred = parallel::concat(checkers.iter_mut().map(|one| std::mem::take(&mut one.deferred)));
    deferred.sort_unstable();
    let units: Vec<&[Ino]> = deferred.chunks((deferred.len() / 256).clamp(1, DEFERRED_PER_UNIT)).collect();
    let new_state = || (new_checker(), InodeBatch::default(), Vec::new());
    let work = |(checker, batch, ags): &mut (InodeChecker<'_>, InodeBatch, Vec<_>), unit: usize| {
        let Some(survey) = surveys.get(unit) else {
            return checker.resume(units[unit - surveys.len()], batch);
        };
        ags.push((unit, AgFingerprint::new(&survey.space, fs.geometry().has(Feature::Rmap))));
    };
    let (stage, mut ags) = ("reading directories and extent trees", Vec::new());
    for (checker, _, own) in
        fs.thread_pool(monitor).fold(stage, surveys.len() + units.len(), new_state, work)?
    {
        checkers.push(checker);
        ags.extend(own);
    }
    ags.sort_unstable_by_key(|&(ag, _)| ag);

    let fingerprints = ags.into_iter().map(|(_, fingerprint)| fingerprint).collect();
    let mut pass = InodePass { notes: Notes::default(), fingerprints, realtime: Vec::new() };
    for checker in checkers {
        findings.absorb(checker.findings);
        pass.notes.absorb(checker.notes);
        pass.fingerprints
            .iter_mut()
            .zip(&checker.claims.by_ag)
            .for_each(|(ag, claimed)| ag.sums.merge(claimed));
        pass.realtime.push(checker.claims.realtime);
    }
    pass.notes.sort();
    Ok(pass)
}

/// One thread's share of the pass.
struct InodeChecker<'a> {
    fs: &'a Filesystem,
    census: CensusReader<'a>,
    findings: Findings,
    claims: Claims<'a>,
    notes: Notes,
    deferred: Vec<Ino>,
}

impl InodeChecker<'_> {
    #[inline]
    fn slot(&mut self, slot: InodeSlot<'_>) {
        let Some(bytes) = self.findings.tolerate(slot.bytes) else { return };
        if !slot.in_use && !self.is_in_use_after_all(slot.ino, bytes) {
            return;
        }
        let inode = match Inode::decode(self.fs, slot.ino, Cow::Borrowed(bytes)) {
            Ok(inode) => inode,
            Err(error) if Dinode::decode(bytes, slot.ino, self.fs.geometry()).is_ok_and(Dinode::is_free) => {
                return self.findings.add(Code::InodeState, error);
            }
            Err(error) => return self.findings.refused(error),
        };
        self.fields(&inode);
        if inode.file_type() == FileType::Dir || has_metadata_blocks(&inode) {
            announce_blocks(&inode);
            self.deferred.push(slot.ino);
        } else {
            self.contents(&inode);
        }
    }

    /// Checks an inode that the inode tree has free. If it has links, the tree is taken to be wrong.
    fn is_in_use_after_all(&mut self, ino: Ino, bytes: &[u8]) -> bool {
        let geometry = self.fs.geometry();
        let placed = |error: Error| error.at(place_of(ino, geometry));
        let Some(core) = self.findings.tolerate(Dinode::decode(bytes, ino, geometry).map_err(placed)) else {
            return false;
        };
        if !core.is_free() {
            self.findings.add(Code::InodeState, placed(Error::damaged("state", "free", "in use")));
            return core.link_count() > 0;
        }
        self.findings.tolerate(inode_fields::check_free(core, geometry).map_err(placed));
        self.note_chain(ino, core);
        false
    }

    #[inline]
    fn note_chain(&mut self, ino: Ino, core: &Dinode) {
        if core.next_unlinked.get() != u32::MAX {
            self.notes.chained.push((ino, AgInode(core.next_unlinked.get())));
        }
    }

    #[inline]
    fn fields(&mut self, inode: &Inode<'_>) {
        let (ino, core) = (inode.ino(), inode.core());
        if let Err(error) = inode_fields::check(inode) {
            self.findings.refused(error.at(place_of(ino, inode.geometry())));
        }
        if core.version >= 3 {
            self.findings.written_at(core.lsn.get(), inode.place(Structure::Inode));
        }
        let facts = Facts {
            file_type: inode.file_type(),
            links: core.link_count(),
            reflink: core.has_flag2(FLAG2_REFLINK),
            metadata: core.has_flag2(FLAG2_METADATA),
        };
        self.census.row(ino).into_iter().for_each(|row| row.set_facts(facts));
        self.note_chain(ino, core);
        if facts.links == 0 {
            self.notes.linkless.push(ino);
        }
        if facts.metadata {
            let group = core.project(inode.geometry());
            self.notes.metadata_files.push((ino, Label::of_metatype(core.onlink.get()), group));
        }
    }

    /// Reads deferred inodes again, which is cheaper than keeping them all.
    fn resume(&mut self, deferred: &[Ino], batch: &mut InodeBatch) {
        // The first stage has asked for all this, but a small page cache will have dropped it since.
        self.fs.announce_inodes(deferred.iter().copied());
        let inodes: Vec<_> = batch.read(self.fs, deferred.iter().copied()).collect();
        inodes.iter().flatten().for_each(announce_blocks);
        for (&ino, inode) in deferred.iter().zip(inodes) {
            match self.findings.tolerate(inode) {
                Some(inode) => self.contents(&inode),
                None => {
                    self.notes.partly_mapped.push(ino);
                    self.notes.partly_attributed.push(ino);
                    self.notes.hierarchy.hides_names = true;
                }
            }
        }
    }

    #[inline]
    fn contents(&mut self, inode: &Inode<'_>) {
        let (findings, notes, mut blocks) = (&mut self.findings, &mut self.notes, BlockUsage::default());
        let has_attrs = inode.format(Fork::Attr) == ForkFormat::Local || !is_unmapped(inode, Fork::Attr);
        let data_is_mapped = self.claims.add_fork(inode, Fork::Data, &mut blocks, findings);
        let attrs_are_mapped = !has_attrs || self.claims.add_fork(inode, Fork::Attr, &mut blocks, findings);
        if data_is_mapped && attrs_are_mapped {
            blocks.compare(inode, findings);
            notes.usage.add(inode, blocks);
        } else {
            notes.partly_mapped.push(inode.ino());
        }
        if has_attrs && !(attrs_are_mapped && attributes::check(inode, &mut self.census, findings)) {
            notes.partly_attributed.push(inode.ino());
        }

        // A crash can catch an inode between losing its contents and being freed.
        let is_emptied = inode.core().link_count() == 0 && inode.size() == 0;
        match inode.file_type() {
            FileType::Dir if !data_is_mapped => notes.hierarchy.hides_names = true,
            FileType::Dir if !is_emptied => {
                entries::check(inode, &mut self.census, &mut notes.hierarchy, findings)
            }
            FileType::Symlink if data_is_mapped && !is_emptied => {
                let outcome = check_target(inode, findings);
                findings.tolerate(outcome);
            }
            _ => {}
        }
    }
}

/// Whether checking the inode takes a read: of an extent tree, of attributes, or of a symlink's target.
#[inline]
fn has_metadata_blocks(inode: &Inode<'_>) -> bool {
    inode.format(Fork::Data) == ForkFormat::Btree
        || !is_unmapped(inode, Fork::Attr)
        || inode.file_type() == FileType::Symlink && !is_unmapped(inode, Fork::Data)
}

/// Tells the device of the first blocks that checking a deferred inode will read.
fn announce_blocks(inode: &Inode<'_>) {
    const MOST_BYTES: u64 = 1 << 20;
    for fork in [Fork::Data, Fork::Attr] {
        inode.announce_extent_tree(fork);
        let is_metadata = fork == Fork::Attr || inode.file_type() != FileType::File;
        if is_metadata && inode.format(fork) == ForkFormat::Extents {
            let mut extents = Vec::new();
            inode.visit_fork_items(fork, |item| {
                if let Ok(ForkItem::Extent(extent)) = item {
                    extents.push(extent);
                }
            });
            directory::announce_extents(inode, &extents, MOST_BYTES);
        }
    }
}

fn check_target(symlink: &Inode<'_>, findings: &mut Findings) -> Result<()> {
    symlink.target()?;
    if symlink.geometry().is_v5() && symlink.local_data().is_none() {
        let mut block = Vec::new();
        let source = symlink.read_metadata(Structure::Symlink, Fork::Data, (FileBlock(0), 1), &mut block)?;
        findings.written_at(view::<RemoteHeader>(&block, 0)?.lsn.get(), source.place);
    }
    Ok(())
}
