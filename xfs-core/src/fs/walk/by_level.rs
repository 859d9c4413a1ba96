//! The walk for callers that need no order: every directory below some, in parallel and a level at a time.
//!
//! Each level is sorted by inode number, which is disk order, so a cold disk is read in a few passes
//! from front to back. Memory follows the directories of the widest level, and not the files.

use super::listing::Listed;
use super::{Listing, Walker};
use crate::addr::{BlockAddr, Ino};
use crate::answer::{Answer, Caveats};
use crate::error::{Error, Result, Structure, expect_eq};
use crate::format::file_type::FileType;
use crate::format::inode::{Fork, ForkFormat};
use crate::fs::{Filesystem, ForkItem, Inode, InodeBatch};
use crate::monitor::Monitor;
use crate::parallel;

const DIRECTORIES_PER_UNIT: usize = 32;
/// How many units ahead of the work the device is told what comes.
const UNITS_AHEAD: usize = 4;
/// As much of a directory as is asked for in advance.
const BYTES_AHEAD: u64 = 1 << 20;

/// A directory to read, or an inode of unknown type that may be one.
pub(crate) struct Subdirectory {
    pub ino: Ino,
    /// The directory that named it; `None` where the walk began.
    pub parent: Option<Ino>,
    pub name: Box<[u8]>,
    /// Levels below the nearest of the tops, which have 0.
    pub depth: u32,
    /// False on a filesystem whose entries record no types.
    pub known_directory: bool,
}

/// Calls `visit` with each directory at or below `tops` and its entries. What cannot be read is a gap.
///
/// The rest is as for [`walk_listings`].
pub(crate) fn walk_directories<S: Send>(
    fs: &Filesystem,
    tops: &[Ino],
    monitor: &mut Monitor<'_>,
    new_state: impl Fn() -> S + Sync,
    visit: impl Fn(&mut S, &Subdirectory, &Listing) + Sync,
    mut end_level: impl FnMut(S),
) -> Result<Answer<()>> {
    let mut all = Caveats::default();
    walk_listings(
        fs,
        tops,
        monitor,
        || (new_state(), Caveats::default()),
        |(state, caveats), dir, outcome| {
            if let Some((_, listing)) = caveats.tolerate(outcome) {
                visit(state, dir, listing);
                let errors = listing.errors.drain(..).chain(listing.wrong_parent.take());
                errors.for_each(|error| caveats.add_gap(error));
            }
        },
        |(state, caveats)| {
            all.absorb(caveats);
            end_level(state);
        },
    )?;
    Ok(Answer::new((), all))
}

/// Calls `visit` with each directory at or below `tops`, or with the reason why it was not entered.
///
/// The walk goes on into the entries that `visit` leaves in the listing. Only directories are read,
/// where entries record types. A top that lies below another is read once. Each thread's state goes
/// to `end_level` when its level is finished. The only error is cancellation.
pub(crate) fn walk_listings<S: Send>(
    fs: &Filesystem,
    tops: &[Ino],
    monitor: &mut Monitor<'_>,
    new_state: impl Fn() -> S + Sync,
    visit: impl Fn(&mut S, &Subdirectory, Result<(&Inode<'_>, &mut Listing)>) + Sync,
    mut end_level: impl FnMut(S),
) -> Result<()> {
    let mut tops = tops.to_vec();
    tops.sort_unstable();
    tops.dedup();
    let top = |&ino: &Ino| Subdirectory {
        ino,
        parent: None,
        name: Box::default(),
        depth: 0,
        known_directory: true,
    };
    let mut level: Vec<Subdirectory> = tops.iter().map(top).collect();
    let walker = Walker::default();

    let read = |dir: &Subdirectory, inode: Result<Inode<'_>>, state: &mut S, below: &mut Vec<_>| {
        let inode = inode?;
        if inode.file_type() != FileType::Dir && !dir.known_directory {
            return Ok(());
        }
        expect_eq("type", FileType::Dir.name(), inode.file_type().name())
            .map_err(|error: Error| error.at(inode.place(Structure::Directory)))?;
        let mut listing = walker.enter(&inode, dir.parent)?;
        visit(state, dir, Ok((&inode, &mut listing)));
        let leads_on =
            |listed: &&Listed| listed.may_be_directory() && tops.binary_search(&listed.ino).is_err();
        let entries = listing.entries.iter().filter(leads_on).map(|listed| listing.entry(listed));
        below.extend(entries.map(|entry| Subdirectory {
            ino: entry.ino,
            parent: Some(dir.ino),
            name: entry.name.into(),
            depth: dir.depth.saturating_add(1),
            known_directory: entry.file_type().is_some(),
        }));
        Ok(())
    };

    let mut finished = 0;
    while !level.is_empty() {
        // Inode order is disk order.
        level.sort_unstable_by(|a, b| (a.ino, a.parent, &a.name).cmp(&(b.ino, b.parent, &b.name)));
        let units: Vec<&[Subdirectory]> = level.chunks(DIRECTORIES_PER_UNIT).collect();
        let inodes_of = |unit: usize| units.get(unit).into_iter().copied().flatten().map(|dir| dir.ino);
        (0..UNITS_AHEAD).for_each(|unit| fs.announce_inodes(inodes_of(unit)));
        let work = |(state, below, batch): &mut (S, Vec<Subdirectory>, InodeBatch), unit: usize| {
            fs.announce_inodes(inodes_of(unit + UNITS_AHEAD));
            let inodes: Vec<Result<Inode<'_>>> = batch.read(fs, inodes_of(unit)).collect();
            inodes.iter().flatten().for_each(announce_entries);
            for (dir, inode) in units[unit].iter().zip(inodes) {
                if let Err(error) = read(dir, inode, state, below) {
                    visit(state, dir, Err(error));
                }
            }
        };
        let start = || (new_state(), Vec::new(), InodeBatch::default());
        let parts = fs.thread_pool(&mut monitor.after(finished)).fold(
            "reading directories",
            units.len(),
            start,
            work,
        )?;
        finished += units.len() as u64;
        level = parallel::concat(parts.into_iter().map(|(state, below, _)| {
            end_level(state);
            below
        }));
    }
    Ok(())
}

/// Tells the device of a directory's first blocks, if its inode says where they are.
pub(super) fn announce_entries(inode: &Inode<'_>) {
    if inode.file_type() != FileType::Dir || inode.format(Fork::Data) != ForkFormat::Extents {
        return;
    }
    let geometry = inode.geometry();
    inode.visit_fork_items(Fork::Data, |item| {
        if let Ok(ForkItem::Extent(extent)) = item
            && let BlockAddr::Data(ag, block) = extent.start
            && extent.offset.0 < inode.size().min(BYTES_AHEAD) >> geometry.block_log
        {
            let len = (u64::from(extent.len) << geometry.block_log).min(BYTES_AHEAD);
            inode.fs.volume.device.prefetch(geometry.byte_of(ag, block), len);
        }
    });
}
