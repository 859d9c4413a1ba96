//! Every name that an inode number is known to have had, and when: from logged directory blocks, logged
//! shortform directories, parent pointers, and stale entries on disk. `deleted/paths.rs` decides which
//! belongs to which file.

use std::borrow::Cow;
use std::collections::HashMap;

use super::journal::{Change, LoggedInode, Moment, NOW};
use crate::addr::Ino;
use crate::format::dir::{RawEntry, SECTION_BYTES};
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::format::inode::{Fork, ForkFormat};
use crate::format::log::BufferContent;
use crate::format::stale_entries::{EntryState, carve_block, entry_block_owner};
use crate::fs::{Filesystem, ForkItem, Inode};

/// The most names that are kept for one inode number. Beyond that the oldest is dropped.
const MAX_PER_INODE: usize = 256;
/// The most blocks of one v4 directory that are looked for in the log.
const MAX_OWNERLESS_BLOCKS: usize = 4096;

/// A directory entry that was seen in the log or on disk.
#[derive(Clone)]
pub(crate) struct SeenName {
    pub dir: Ino,
    pub name: Box<[u8]>,
    pub file_type: Option<FileType>,
    /// [`NOW`] if only the disk has it.
    pub first_seen: Moment,
    /// The first and the last moment at which the log shows it without signs of removal.
    pub in_use: Option<(Moment, Moment)>,
    /// Whether the disk shows it in use.
    pub is_on_disk: bool,
}

#[derive(Default)]
pub(crate) struct SeenNames {
    by_inode: HashMap<Ino, Vec<SeenName>>,
    /// The directory that each block last belonged to, since a logged chunk seldom says.
    directory_of: HashMap<u64, Ino>,
}

impl SeenNames {
    pub fn of(&self, ino: Ino) -> &[SeenName] {
        self.by_inode.get(&ino).map_or(&[], Vec::as_slice)
    }

    pub fn inodes(&self) -> impl Iterator<Item = Ino> {
        self.by_inode.keys().copied()
    }

    /// Says that a directory has held a block, until the log says otherwise.
    pub fn note_block(&mut self, block: u64, dir: Ino) {
        self.directory_of.insert(block, dir);
    }

    /// Notes an entry. Those of the log must come in order.
    pub fn add(&mut self, fs: &Filesystem, dir: Ino, entry: RawEntry<'_>, state: EntryState, moment: Moment) {
        let step = if state == EntryState::Truncated { 1 << 32 } else { u64::MAX };
        let geometry = fs.geometry();
        let end = u64::from(geometry.ag_count) << (geometry.ag_block_bits + geometry.inodes_per_block_log);
        let numbers = std::iter::successors(Some(entry.ino.0), |ino| ino.checked_add(step));
        // A removed entry may keep only the low 32 bits of its inode number. Take the match nearest to the
        // directory.
        let candidates =
            numbers.take_while(|&ino| ino < end).map(Ino).filter(|&ino| geometry.could_be_ino(ino));
        let Some(ino) = candidates.min_by_key(|ino| ino.0.abs_diff(dir.0)) else { return };

        let seen = self.by_inode.entry(ino).or_default();
        let index =
            seen.iter().position(|seen| seen.dir == dir && *seen.name == *entry.name).unwrap_or_else(|| {
                if seen.len() == MAX_PER_INODE {
                    seen.remove(0);
                }
                let (name, file_type) = (entry.name.into(), entry.file_type());
                seen.push(SeenName {
                    dir,
                    name,
                    file_type,
                    first_seen: moment,
                    in_use: None,
                    is_on_disk: false,
                });
                seen.len() - 1
            });
        seen[index].is_on_disk |= state == EntryState::Intact && moment == NOW;
        if state == EntryState::Intact && moment != NOW {
            seen[index].file_type = entry.file_type().or(seen[index].file_type);
            seen[index].in_use.get_or_insert((moment, moment)).1 = moment;
        }
    }

    /// Notes the entries in a block on disk, unless it has ceased to be one of `dir`. Tells whether it is.
    pub fn read_block(&mut self, fs: &Filesystem, block: u64, dir: Ino) -> bool {
        let geometry = fs.geometry();
        let read = |len| fs.on_disk().volume.read(block << geometry.block_log, len);
        let Ok(bytes) = read(geometry.dir_block_size() as u32).or_else(|_| read(geometry.block_size)) else {
            return false;
        };
        let is_ours =
            entry_block_owner(&bytes, geometry).is_some_and(|owner| owner.is_none_or(|owner| owner == dir));
        if is_ours {
            carve_block(&bytes, 0, geometry, |entry, state| self.add(fs, dir, entry, state, NOW));
        }
        is_ours
    }

    /// Notes the entries and parent pointers in a change from the log.
    pub fn add_logged(&mut self, fs: &Filesystem, moment: Moment, change: &Change<'_>) {
        let geometry = fs.geometry();
        match *change {
            Change::Inode(ref logged) => self.add_logged_inode(fs, moment, logged),
            Change::Bytes { start, content: BufferContent::Directory, at, bytes } => {
                let owner_in = |bytes: &[u8]| entry_block_owner(bytes, geometry).flatten();
                let on_disk =
                    || owner_in(&fs.volume.read(start.checked_mul(geometry.block_size.into())?, 512).ok()?);
                let logged = owner_in(bytes).filter(|_| at == 0);
                if let Some(dir) = logged.or_else(|| self.directory_of.get(&start).copied()).or_else(on_disk)
                {
                    self.note_block(start, dir);
                    carve_block(bytes, at, geometry, |entry, state| self.add(fs, dir, entry, state, moment));
                }
            }
            _ => {}
        }
    }

    fn add_logged_inode(&mut self, fs: &Filesystem, moment: Moment, logged: &LoggedInode<'_>) {
        let (geometry, ino) = (fs.geometry(), logged.ino);
        let has_entries =
            logged.has_data_fork() && FileType::from_mode(logged.core.mode.get()) == Some(FileType::Dir);
        let has_pointers = logged.has_attr_fork() && geometry.has(Feature::Parent);
        if !has_entries && !has_pointers {
            return;
        }
        let mut bytes = vec![0; geometry.inode_size as usize];
        let written = logged.write_to(&mut bytes, geometry);
        let Ok(inode) = written.and_then(|()| Inode::decode(fs, ino, Cow::Owned(bytes))) else { return };
        if has_entries && let Some(Ok(short)) = inode.dir_shortform() {
            _ = short.visit(|entry| self.add(fs, ino, entry, EntryState::Intact, moment));
        } else if has_entries && inode.format(Fork::Data) == ForkFormat::Extents {
            ownerless_blocks(&inode).into_iter().for_each(|block| self.note_block(block, ino));
        }
        if has_pointers && inode.format(Fork::Attr) == ForkFormat::Local {
            for (dir, name) in inode.parent_pointers().unwrap_or_default() {
                self.add(
                    fs,
                    dir,
                    RawEntry { name: &name, ino, type_code: 0, offset: 0 },
                    EntryState::Intact,
                    moment,
                );
            }
        }
    }
}

/// The directory's data blocks that do not record their owner: all on v4, and none on v5.
pub(crate) fn ownerless_blocks(dir: &Inode<'_>) -> Vec<u64> {
    let mut blocks = Vec::new();
    if !dir.geometry().is_v5() {
        visit_entry_blocks(dir, |block| {
            blocks.push(block);
            blocks.len() < MAX_OWNERLESS_BLOCKS
        });
    }
    blocks
}

/// Visits the first filesystem block of each of a directory's data blocks, until `visit` returns false.
pub(crate) fn visit_entry_blocks(dir: &Inode<'_>, mut visit: impl FnMut(u64) -> bool) {
    let geometry = dir.geometry();
    let end = dir.size().min(SECTION_BYTES) >> geometry.block_log;
    let mut goes_on = true;
    dir.visit_fork_items(Fork::Data, |item| {
        let Ok(ForkItem::Extent(extent)) = item else { return };
        let first = extent.offset.0.next_multiple_of(geometry.dir_blocks.into());
        let mut offsets = (first..extent.end().0.min(end)).step_by(geometry.dir_blocks as usize);
        goes_on = goes_on
            && offsets.all(|offset| visit(geometry.position(extent.start) + (offset - extent.offset.0)));
    });
}
