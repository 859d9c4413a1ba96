//! The pass over all inodes.
//!
//! Directories and files with extent trees wait for a second stage: the first because their entries
//! are judged against the finished census, the second because a few of them can be most of the work.

use std::borrow::Cow;

use super::census::{Census, CensusReader, Facts};
use super::code::Code;
use super::entries::{self, Hierarchy};
use super::findings::Findings;
use super::forks::{Held, Mappings};
use super::quota::Usage;
use super::{attributes, inode_fields};
use crate::addr::{AgInode, BlockAddr, FileBlock, Ino};
use crate::analysis::{InodeSlot, Label, Slots, scan_slots};
use crate::error::{Error, Result, Structure};
use crate::format::bytes::view;
use crate::format::file_type::FileType;
use crate::format::inode::{Dinode, FLAG2_METADATA, FLAG2_REFLINK, Fork, ForkFormat};
use crate::format::remote::RemoteHeader;
use crate::fs::{Filesystem, ForkItem, Inode, place_of};
use crate::monitor::Monitor;
use crate::trees::extents::Extent;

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

/// Checks every inode and what it holds, and fills in the census. `ags` have been surveyed.
pub(super) fn read_inodes(
    fs: &Filesystem,
    (census, ags): (&Census<'_>, usize),
    monitor: &mut Monitor<'_>,
    findings: &mut Findings,
) -> Result<(Notes, Vec<Mappings>)> {
    let new_inspector = || Inspector {
        fs,
        census: census.reader(),
        findings: Findings::default(),
        mappings: Mappings::new(ags, fs.geometry()),
        notes: Notes::default(),
        waiting: Vec::new(),
    };
    let mut inspectors = scan_slots(fs, &census.chunks, Slots::All, monitor, new_inspector, Inspector::slot)?;

    let mut waiting: Vec<Ino> =
        inspectors.iter_mut().flat_map(|one| std::mem::take(&mut one.waiting)).collect();
    waiting.sort_unstable();
    let units: Vec<&[Ino]> = waiting.chunks((waiting.len() / 256).clamp(1, 64)).collect();
    let work = |inspector: &mut Inspector<'_>, unit: usize| {
        units[unit].iter().for_each(|&ino| inspector.resume(ino))
    };
    inspectors.extend(fs.thread_pool(monitor).fold(
        "reading directories and extent trees",
        units.len(),
        new_inspector,
        work,
    )?);

    let (mut notes, mut mappings) = (Notes::default(), Vec::new());
    for inspector in inspectors {
        findings.absorb(inspector.findings);
        notes.absorb(inspector.notes);
        mappings.push(inspector.mappings);
    }
    notes.sort();
    Ok((notes, mappings))
}

/// One thread's share of the pass.
struct Inspector<'a> {
    fs: &'a Filesystem,
    census: CensusReader<'a>,
    findings: Findings,
    mappings: Mappings,
    notes: Notes,
    waiting: Vec<Ino>,
}

impl Inspector<'_> {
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
        let has_tree = [Fork::Data, Fork::Attr].map(|fork| inode.format(fork)).contains(&ForkFormat::Btree);
        if has_tree || inode.file_type() == FileType::Dir {
            announce_blocks(&inode);
            self.waiting.push(slot.ino);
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
        self.census.row(ino).map(|row| row.facts.set(facts));
        self.note_chain(ino, core);
        if facts.links == 0 {
            self.notes.linkless.push(ino);
        }
        if facts.metadata {
            let group = core.project(inode.geometry());
            self.notes.metadata_files.push((ino, Label::of_metatype(core.onlink.get()), group));
        }
    }

    /// Reads a waiting inode again, which is cheaper than keeping them all.
    fn resume(&mut self, ino: Ino) {
        match self.findings.tolerate(self.fs.linked_inode(ino)) {
            Some(inode) => self.contents(&inode),
            None => {
                self.notes.partly_mapped.push(ino);
                self.notes.partly_attributed.push(ino);
                self.notes.hierarchy.hides_names = true;
            }
        }
    }

    #[inline]
    fn contents(&mut self, inode: &Inode<'_>) {
        let (findings, notes, mut held) = (&mut self.findings, &mut self.notes, Held::default());
        let has_attrs = inode.core().forkoff != 0;
        let data_is_mapped = self.mappings.add_fork(inode, Fork::Data, &mut held, findings);
        let attrs_are_mapped = !has_attrs || self.mappings.add_fork(inode, Fork::Attr, &mut held, findings);
        if data_is_mapped && attrs_are_mapped {
            held.compare(inode, findings);
            notes.usage.add(inode, held);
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

/// Lets a disk fetch the blocks of a waiting directory in the meantime.
fn announce_blocks(inode: &Inode<'_>) {
    const MOST_BYTES: u64 = 1 << 20;
    let geometry = inode.geometry();
    if inode.file_type() == FileType::Dir && inode.format(Fork::Data) == ForkFormat::Extents {
        inode.visit_fork_items(Fork::Data, |item| {
            if let Ok(ForkItem::Extent(Extent { start: BlockAddr::Data(ag, block), len, .. })) = item {
                let bytes = MOST_BYTES.min(u64::from(len) << geometry.block_log);
                inode.fs.volume.device.prefetch(geometry.byte_of(ag, block), bytes);
            }
        });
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
