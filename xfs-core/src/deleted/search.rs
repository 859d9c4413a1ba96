//! The first step of finding deleted files: gathering the [`Evidence`] from the inode chunks, the directories
//! and the log.
//!
//! When the last inode of a chunk goes, the chunk is freed without being written again, so its inodes stay on
//! disk as they were in life. The inobt no longer lists them, but stale directory entries still do, and those
//! of removed directories lead on to more. The search follows them until nothing new turns up.

use std::borrow::Cow;

use super::Search;
use super::claims::Claims;
use super::extent_records::former_directory_extents;
use super::life::{Lives, was_used};
use crate::addr::{FileBlock, Ino};
use crate::analysis::{InodeSlot, Slots, inode_chunks, scan_slots};
use crate::answer::{Answer, Caveats};
use crate::error::Result;
use crate::format::dir::{RawEntry, SECTION_BYTES, Slot};
use crate::format::dir_shortform::ShortformDir;
use crate::format::file_type::FileType;
use crate::format::inode::{Dinode, Fork, Timestamp};
use crate::format::stale_entries::{EntryState, carve_block, carve_shortform};
use crate::fs::{Filesystem, Inode, MAX_BAD_BLOCKS, Visited};
use crate::monitor::Monitor;
use crate::range_set::RangeSet;
use crate::remains::{
    Change, Moment, NOW, SeenNames, free_space, ownerless_blocks, read_journal, scan_blocks,
    visit_entry_blocks,
};
use crate::trees::extents::Extent;

pub(super) struct Evidence<'fs> {
    pub fs: &'fs Filesystem,
    pub lives: Lives,
    pub seen_names: SeenNames,
    pub claims: Claims,
    /// The latest time in the log's oldest transaction. Whatever was created later has all its states in the log.
    pub log_begins: Option<Timestamp>,
    /// The last moment at which transactions are missing, or 0.
    pub last_break: Moment,
}

/// What one thread finds in the chunks of inodes.
#[derive(Default)]
struct InChunks {
    freed: Vec<(Ino, Vec<u8>)>,
    /// The entries that directories in use no longer list, each with its directory.
    removed: Vec<(Ino, OwnedEntry)>,
    /// The data blocks of those directories on v4, where a block does not record its owner.
    blocks: Vec<(u64, Ino)>,
    /// Where a directory that has shrunk to shortform may have had blocks.
    former_blocks: Vec<(Extent, Ino)>,
}

struct OwnedEntry(Vec<u8>, Ino, u8, EntryState);

impl<'fs> Evidence<'fs> {
    pub fn gather(fs: &'fs Filesystem, search: Search, monitor: &mut Monitor<'_>) -> Result<Answer<Self>> {
        let (lives, seen_names, claims) = Default::default();
        let mut evidence = Self { fs, lives, seen_names, claims, log_begins: None, last_break: 0 };
        let (chunks, mut caveats) = inode_chunks(fs, monitor)?.into_parts();
        let visit = |(found, caveats): &mut (InChunks, Caveats), slot: InodeSlot<'_>| {
            caveats.tolerate(found.add(fs, slot));
        };
        let parts = scan_slots(fs, &chunks, Slots::All, monitor, Default::default, visit)?;
        let mut parts = Caveats::gather(parts).report_to(&mut caveats);
        for part in &mut parts {
            part.freed.drain(..).for_each(|(ino, bytes)| evidence.lives.add_slot(fs, ino, &bytes));
            part.blocks.drain(..).for_each(|(block, dir)| evidence.seen_names.note_block(block, dir));
        }
        caveats.absorb(read_journal(fs, monitor, |moment, change| evidence.add_logged(moment, &change))?);
        for part in parts {
            for (dir, OwnedEntry(name, ino, type_code, state)) in part.removed {
                evidence.seen_names.add(
                    fs,
                    dir,
                    RawEntry { name: &name, ino, type_code, offset: 0 },
                    state,
                    NOW,
                );
            }
            part.former_blocks.into_iter().for_each(|(extent, dir)| _ = evidence.read_entries(extent, dir));
        }
        if search == Search::FreeSpace {
            for found in scan_blocks(fs, &RangeSet::new(free_space(fs)), &mut evidence.seen_names, monitor)? {
                evidence.lives.read_slot(fs, found.ino);
            }
        }
        evidence.follow_entries(monitor)?;
        Ok(Answer::new(evidence, caveats))
    }

    fn add_logged(&mut self, moment: Moment, change: &Change<'_>) {
        match change {
            Change::Inode(logged) => {
                if moment == 1 || self.log_begins.is_none() {
                    self.log_begins = self.log_begins.max(Some(logged.core.timestamp(logged.core.ctime)));
                }
                self.lives.add_logged(self.fs, moment, logged);
            }
            Change::Break => (self.last_break, self.log_begins) = (moment, None),
            _ => {}
        }
        self.seen_names.add_logged(self.fs, moment, change);
        self.claims.add_logged(self.fs, moment, change);
    }

    /// Reads the inodes that stale entries name, then the entries of those that were directories, and so on.
    fn follow_entries(&mut self, monitor: &mut Monitor<'_>) -> Result<()> {
        let mut new: Vec<Ino> = self.lives.deleted().map(|life| life.ino).collect();
        new.dedup();
        let mut done = 0;
        loop {
            let mut named: Vec<Ino> = self.seen_names.inodes().collect();
            named.sort_unstable();
            new.extend(named.into_iter().filter(|&ino| self.lives.read_slot(self.fs, ino)));
            if new.is_empty() {
                return Ok(());
            }
            let total = done + new.len() as u64;
            for ino in new.drain(..) {
                monitor.report("reading removed directories", done, total)?;
                done += 1;
                for index in 0..self.lives.of(ino).len() {
                    self.read_removed_directory(ino, index);
                }
            }
        }
    }

    /// Notes the entries that a life has left on disk, if it was a directory.
    fn read_removed_directory(&mut self, ino: Ino, index: usize) {
        let (fs, life) = (self.fs, &self.lives.of(ino)[index]);
        if life.is_alive || !life.has_data_fork || life.file_type().is_some_and(|kind| kind != FileType::Dir)
        {
            return;
        }
        let (mut was_directory, mut gone) = (false, 0);
        if let Some(dir) = life.state.and_then(|_| life.inode(fs, FileType::Dir)) {
            visit_entry_blocks(&dir, |block| {
                gone += u32::from(!self.seen_names.read_block(fs, block, ino));
                gone < MAX_BAD_BLOCKS
            });
        }
        let fork = life.data_fork(fs.geometry());
        let extents = former_directory_extents(fs, ino, fork);
        if life.state.is_some() || ShortformDir::decode(fork, fs.geometry()).is_ok() {
            carve_shortform(fork, fs.geometry(), |entry| {
                was_directory = true;
                self.seen_names.add(fs, ino, entry, EntryState::Removed, NOW);
            });
        }
        for extent in extents {
            was_directory |= self.read_entries(extent, ino) && extent.offset.0 == 0;
        }
        self.lives.of_mut(ino)[index].was_directory |= was_directory;
    }

    /// Reads blocks of entries from the start of `extent` for as long as they are `dir`'s. Tells whether any was.
    fn read_entries(&mut self, extent: Extent, dir: Ino) -> bool {
        let (fs, geometry) = (self.fs, self.fs.geometry());
        let start = geometry.position(extent.start);
        let blocks = (start..start + u64::from(extent.len)).step_by(geometry.dir_blocks as usize);
        extent.offset.0 < SECTION_BYTES >> geometry.block_log
            && blocks.take_while(|&block| self.seen_names.read_block(fs, block, dir)).count() > 0
    }
}

impl InChunks {
    fn add(&mut self, fs: &Filesystem, slot: InodeSlot<'_>) -> Result<()> {
        let (ino, bytes, geometry) = (slot.ino, slot.bytes?, fs.geometry());
        if !slot.in_use {
            if Dinode::decode(bytes, ino, geometry).is_ok_and(was_used) {
                // A replay may have emptied the forks of a file that was open when it was deleted.
                let on_disk = if fs.replayed() { fs.on_disk().inode_bytes(ino)? } else { bytes.to_vec() };
                self.freed.push((ino, on_disk));
            }
            return Ok(());
        }
        let inode = Inode::decode(fs, ino, Cow::Borrowed(bytes))?;
        if inode.file_type() == FileType::Dir {
            self.add_directory(&inode);
        }
        Ok(())
    }

    fn add_directory(&mut self, dir: &Inode<'_>) {
        let (fs, geometry, ino) = (dir.fs, dir.geometry(), dir.ino());
        let mut keep = |entry: RawEntry<'_>, state| {
            self.removed.push((ino, OwnedEntry(entry.name.to_vec(), entry.ino, entry.type_code, state)));
        };
        if let Some(entries) = dir.local_data() {
            let fork = dir.fork_bytes(Fork::Data);
            carve_shortform(&fork[entries.len()..], geometry, |entry| keep(entry, EntryState::Removed));
            let former = former_directory_extents(fs, ino, fork);
            return self.former_blocks.extend(former.into_iter().map(|extent| (extent, ino)));
        }
        let (mut buffer, mut visited) = (Vec::new(), Visited::default());
        let mut next = dir.data_block_from(FileBlock(0));
        for _ in 0..dir.size() / geometry.dir_block_size() as u64 {
            let Ok(Some(offset)) = next else { break };
            let mut gaps = Vec::new();
            if visited.enter(dir, Fork::Data, offset).is_err() {
                break;
            }
            let read = dir.with_data_block(offset, &mut buffer, |block| {
                block.slots().try_for_each(|slot| {
                    if let Slot::Unused { offset, len } = slot? {
                        gaps.push(offset..offset + len);
                    }
                    Ok(())
                })
            });
            if read.is_err() {
                break;
            }
            gaps.into_iter()
                .for_each(|gap| carve_block(&buffer[gap.clone()], gap.start, geometry, &mut keep));
            next = dir.data_block_from(offset + geometry.dir_blocks.into());
        }
        self.blocks.extend(ownerless_blocks(dir).into_iter().map(|block| (block, ino)));
    }
}
