//! Filling an [`Inventory`] from an image: the directories below some subjects, then their files.
//!
//! The problem is to read ten million inodes in disk order and know the directory of each, without
//! a record for each. So the walk notes a directory's files as bitmaps of 64 inode numbers, and the
//! bitmaps of all directories are sorted into disk order:
//!
//! ```text
//!  inodes 128..192   /a  1 1 1 0 0 1      one bit in a column, and nlink 1: the file's extents
//!                    /b  0 0 0 1 1 1      go to its directory's pool, and nothing else is kept
//!                        a a a b b ^----- a hard link: this file is an owner of its own
//! ```
//!
//! Invariant: a file is pooled only if exactly one entry names it and no row will show it. Memory
//! then follows the directories, the hard links, and the runs of blocks that a directory's files form.

use std::collections::{BTreeSet, HashMap};

use super::extent_table::{Entry, ExtentTable, Files};
use super::inventory::Inventory;
use super::report::UsageOptions;
use super::subject::Subject;
use crate::addr::Ino;
use crate::analysis::{InodeMask, InodeSet, InodeSetBuilder};
use crate::answer::{Answer, Caveats};
use crate::btree::Batch;
use crate::error::{Result, Structure, expect_eq};
use crate::format::file_type::FileType;
use crate::format::inode::{Fork, ForkFormat};
use crate::fs::{Filesystem, Inode, InodeBatch, Listing, Subdirectory, walk_directories};
use crate::monitor::Monitor;
use crate::parallel;

/// How many units ahead of the work the device is told what comes.
const UNITS_AHEAD: usize = 16;

/// Stands in [`LinkMask::directory`] for files that get rows, and so must not be pooled. No inode has this number.
const SHOWN: Ino = Ino(0);

/// One entry of `directory` for each file in `files`.
#[derive(Clone, Copy)]
struct LinkMask {
    files: InodeMask,
    directory: Ino,
}

/// All that is at or below `subjects`, and the inodes of the files among it.
pub(super) fn gather(
    fs: &Filesystem,
    subjects: &[Subject],
    options: UsageOptions,
    monitor: &mut Monitor<'_>,
) -> Result<Answer<(Inventory, InodeSet)>> {
    let (mut tops, mut masks) = (Vec::new(), Vec::new());
    for ino in subjects.iter().map(|subject| subject.ino).collect::<BTreeSet<Ino>>() {
        match fs.inode(ino)?.file_type() {
            FileType::Dir => tops.push(ino),
            FileType::File => masks.push(LinkMask { files: InodeMask::of(ino), directory: SHOWN }),
            _ => {}
        }
    }

    let empty = || Inventory::new(fs.geometry().block_size, options);
    let list = |(part, masks): &mut (Inventory, Vec<LinkMask>), dir: &Subdirectory, listing: &Listing| {
        let is_shown = options.all && dir.depth < options.depth;
        let mut files = Vec::new();
        for entry in listing.iter() {
            // The walk reports an inode of unknown type that cannot be read.
            match entry.file_type().or_else(|| Some(fs.linked_inode(entry.ino).ok()?.file_type())) {
                Some(FileType::Dir) => part.add_subdirectory(dir.ino, entry.name, entry.ino),
                Some(FileType::File) => {
                    files.push(entry.ino);
                    if is_shown {
                        part.add_link(dir.ino, entry.name, entry.ino);
                    }
                }
                _ => {}
            }
        }
        add_masks(masks, if is_shown { SHOWN } else { dir.ino }, files);
    };
    let mut inventory = empty();
    let take = |(mut part, more): (Inventory, Vec<LinkMask>)| {
        inventory.directories.append(&mut part.directories);
        inventory.links = parallel::concat([std::mem::take(&mut inventory.links), part.links]);
        masks = parallel::concat([std::mem::take(&mut masks), more]);
    };
    let walked = walk_directories(fs, &tops, monitor, || (empty(), Vec::new()), list, take)?;
    let ((), mut caveats) = walked.into_parts();
    // The walk verifies the entry by which it enters a directory, and it enters no top by one.
    inventory.directories.retain(|entry| {
        tops.binary_search(&entry.ino).is_err() || caveats.tolerate(expect_child(fs, entry)).is_some()
    });

    parallel::sort_by_key(&mut masks, fs.volume.threads, &|mask: &LinkMask| mask.files.first);
    read_files(fs, &masks, &mut inventory, monitor)?.report_to(&mut caveats);
    let mut files = InodeSetBuilder::default();
    masks.iter().for_each(|mask| files.insert_mask(mask.files));
    Ok(Answer::new((inventory, files.finish()), caveats))
}

/// A second name for a file in the same directory starts a new mask, so each bit is one entry.
fn add_masks(masks: &mut Vec<LinkMask>, directory: Ino, mut files: Vec<Ino>) {
    files.sort_unstable();
    for new in files.into_iter().map(InodeMask::of) {
        match masks.last_mut().filter(|last| last.directory == directory) {
            Some(LinkMask { files, .. }) if files.first == new.first && files.bits & new.bits == 0 => {
                files.bits |= new.bits
            }
            _ => masks.push(LinkMask { files: new, directory }),
        }
    }
}

fn expect_child(fs: &Filesystem, entry: &Entry) -> Result<()> {
    let child = fs.linked_inode(entry.ino)?;
    expect_eq("parent", entry.directory, child.parent()?)
        .map_err(|error| error.at(child.place(Structure::Directory)))
}

/// The sorted `masks` in groups that cover the same 64 inodes, each with the files that any of them names.
fn by_chunk(masks: &[LinkMask]) -> impl Iterator<Item = (InodeMask, &[LinkMask])> {
    masks.chunk_by(|a, b| a.files.first == b.files.first).map(|chunk| {
        let bits = chunk.iter().fold(0, |bits, mask| bits | mask.files.bits);
        (InodeMask { bits, ..chunk[0].files }, chunk)
    })
}

/// Adds the extents of the files that the sorted `masks` name, and the links of those that are not pooled.
fn read_files(
    fs: &Filesystem,
    masks: &[LinkMask],
    inventory: &mut Inventory,
    monitor: &mut Monitor<'_>,
) -> Result<Answer<()>> {
    let (mut units, mut start, mut end, mut bytes) = (Vec::new(), 0, 0, 0);
    for (files, chunk) in by_chunk(masks) {
        end += chunk.len();
        bytes += (files.bits.count_ones() * fs.geometry().inode_size) as usize;
        if bytes >= Batch::BYTES || end == masks.len() {
            units.push(&masks[start..end]);
            (start, bytes) = (end, 0);
        }
    }
    let inodes_of = |unit: usize| {
        by_chunk(units.get(unit).copied().unwrap_or_default()).flat_map(|(files, _)| files.inodes())
    };
    (0..UNITS_AHEAD).for_each(|unit| fs.announce_inodes(inodes_of(unit)));

    let read_inodes = |(found, batch): &mut (FoundFiles, InodeBatch), unit: usize| {
        fs.announce_inodes(inodes_of(unit + UNITS_AHEAD));
        let mut inodes = batch.read(fs, inodes_of(unit));
        by_chunk(units[unit]).for_each(|(files, chunk)| found.add_chunk(files, chunk, &mut inodes));
    };
    let parts = fs.thread_pool(monitor).fold("reading inodes", units.len(), Default::default, read_inodes)?;
    let mut parts: Vec<FoundFiles> = parts.into_iter().map(|(found, _)| found).collect();

    // A few neighbouring inodes may hold nearly all extents, so each bmap btree is a unit of its own.
    let mut btrees: Vec<Ino> = parts.iter().flat_map(|part| &part.with_btrees).copied().collect();
    btrees.sort_unstable();
    let read_btree = |found: &mut FoundFiles, unit: usize| {
        if let Some(inode) = found.caveats.tolerate(fs.linked_inode(btrees[unit])) {
            found.add_file(&inode);
        }
    };
    let mut pool = fs.thread_pool(monitor);
    parts.extend(pool.fold("reading extent trees", btrees.len(), Default::default, read_btree)?);

    let mut caveats = Caveats::default();
    for part in parts {
        inventory.table = std::mem::take(&mut inventory.table).merged(part.table);
        inventory.links = parallel::concat([std::mem::take(&mut inventory.links), part.links]);
        caveats.absorb(part.caveats);
    }
    Ok(Answer::new((), caveats))
}

/// What one thread has read.
#[derive(Default)]
struct FoundFiles {
    table: ExtentTable,
    links: Vec<Entry>,
    /// The owner in `table` of each directory's pool.
    pools: HashMap<Ino, u32>,
    /// The latest of them, since neighbouring inodes tend to share a directory.
    last_pool: Option<(Ino, u32)>,
    /// Files whose extents are still to be read.
    with_btrees: Vec<Ino>,
    caveats: Caveats,
}

impl FoundFiles {
    /// Takes the next of `inodes` for each of `files`, which are all that the masks of `chunk` name.
    fn add_chunk<'a>(
        &mut self,
        files: InodeMask,
        chunk: &[LinkMask],
        inodes: &mut impl Iterator<Item = Result<Inode<'a>>>,
    ) {
        let slot = |ino: Ino| (ino.0 - files.first.0) as usize;
        let (mut directories, mut seen, mut unpooled) = ([SHOWN; 64], 0, 0);
        for mask in chunk {
            mask.files.inodes().for_each(|ino| directories[slot(ino)] = mask.directory);
            unpooled |= mask.files.bits & if mask.directory == SHOWN { !0 } else { seen };
            seen |= mask.files.bits;
        }
        for (ino, inode) in files.inodes().zip(inodes) {
            let Some(inode) = self.caveats.tolerate(inode) else { continue };
            let bit = 1 << slot(ino);
            if inode.format(Fork::Data) == ForkFormat::Btree {
                unpooled |= bit;
                self.with_btrees.push(ino);
            } else if unpooled & bit != 0 || inode.core().link_count() > 1 {
                unpooled |= bit;
                self.add_file(&inode);
            } else {
                self.add_to_pool(&inode, directories[slot(ino)]);
            }
        }
        for &LinkMask { files, directory } in chunk.iter().filter(|mask| mask.directory != SHOWN) {
            let linked = InodeMask { bits: files.bits & unpooled, ..files };
            self.links.extend(linked.inodes().map(|ino| Entry { directory, ino, name: Box::default() }));
        }
    }

    fn add_file(&mut self, inode: &Inode<'_>) {
        if self.caveats.tolerate(inode.expect_type(FileType::File)).is_some() {
            let owner =
                self.table.add_owner(Files::One { ino: inode.ino(), nlink: inode.core().link_count() });
            self.add_extents(inode, owner);
        }
    }

    fn add_to_pool(&mut self, inode: &Inode<'_>, directory: Ino) {
        if self.caveats.tolerate(inode.expect_type(FileType::File)).is_some() {
            let new_pool = || self.table.add_owner(Files::Pool { directory });
            let owner = match self.last_pool {
                Some((last, owner)) if last == directory => owner,
                _ => *self.pools.entry(directory).or_insert_with(new_pool),
            };
            self.last_pool = Some((directory, owner));
            self.add_extents(inode, owner);
        }
    }

    #[inline]
    fn add_extents(&mut self, inode: &Inode<'_>, owner: u32) {
        inode.visit_runs(|run| {
            if let Some(run) = self.caveats.tolerate(run) {
                self.table.add_extent(run.span(), owner);
            }
        });
    }
}
