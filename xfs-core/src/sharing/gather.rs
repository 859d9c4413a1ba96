//! Reading the directories and files at and below some subjects.

use std::collections::BTreeSet;

use super::holdings::{Entry, Holdings};
use super::inventory::Inventory;
use super::report::UsageOptions;
use super::subject::Subject;
use crate::addr::Ino;
use crate::answer::{Answer, Caveats};
use crate::btree::Batch;
use crate::error::{Result, Structure, expect_eq};
use crate::format::dir::RawEntry;
use crate::format::file_type::FileType;
use crate::format::inode::{Fork, ForkFormat};
use crate::fs::{Filesystem, Inode, InodeBatch, walk_directories};
use crate::monitor::Monitor;

/// How many units ahead of the work the device is told what comes.
const UNITS_AHEAD: usize = 16;

/// All that is at or below `subjects`, and the sorted inodes of the files among it.
pub(super) fn gather(
    fs: &Filesystem,
    subjects: &[Subject],
    options: UsageOptions,
    monitor: &mut Monitor<'_>,
) -> Result<Answer<(Inventory, Vec<Ino>)>> {
    let (mut tops, mut files) = (Vec::new(), Vec::new());
    for ino in subjects.iter().map(|subject| subject.ino).collect::<BTreeSet<Ino>>() {
        match fs.inode(ino)?.file_type() {
            FileType::Dir => tops.push(ino),
            FileType::File => files.push(ino),
            _ => {}
        }
    }

    let empty = || Inventory::new(fs.geometry().block_size, options);
    let note = |part: &mut Inventory, directory: Ino, entry: RawEntry<'_>| {
        // The walk reports an inode of unknown type that cannot be read.
        match entry.file_type().or_else(|| Some(fs.linked_inode(entry.ino).ok()?.file_type())) {
            Some(FileType::Dir) => part.add_subdirectory(directory, entry.name, entry.ino),
            Some(FileType::File) => part.add_link(directory, entry.name, entry.ino),
            _ => {}
        }
    };
    let mut inventory = empty();
    let take = |mut part: Inventory| {
        inventory.directories.append(&mut part.directories);
        inventory.links = crate::parallel::concat([std::mem::take(&mut inventory.links), part.links]);
    };
    let ((), mut caveats) = walk_directories(fs, &tops, monitor, empty, note, take)?.into_parts();
    // The walk verifies the entry by which it enters a directory, and it enters no top by one.
    inventory.directories.retain(|entry| {
        tops.binary_search(&entry.ino).is_err() || caveats.tolerate(expect_child(fs, entry)).is_some()
    });

    files.extend(inventory.links.iter().map(|link| link.ino));
    crate::parallel::sort_by_key(&mut files, fs.volume.threads, &|&ino| ino);
    files.dedup();
    inventory.holdings = read_files(fs, &files, monitor)?.report_to(&mut caveats);
    Ok(Answer::new((inventory, files), caveats))
}

fn expect_child(fs: &Filesystem, entry: &Entry) -> Result<()> {
    let child = fs.linked_inode(entry.ino)?;
    expect_eq("parent", entry.directory, child.parent()?)
        .map_err(|error| error.at(child.place(Structure::Directory)))
}

/// The mappings of the sorted `files`.
fn read_files(fs: &Filesystem, files: &[Ino], monitor: &mut Monitor<'_>) -> Result<Answer<Holdings>> {
    let units: Vec<&[Ino]> = files.chunks(Batch::BYTES / fs.geometry().inode_size as usize).collect();
    let announce = |unit: usize| fs.announce_inodes(units.get(unit).into_iter().copied().flatten().copied());
    (0..UNITS_AHEAD).for_each(announce);

    // A few neighbouring inodes may hold nearly all extents, so each extent tree becomes a unit of its own.
    let read_inodes =
        |((holdings, with_trees, batch), caveats): &mut ((Holdings, Vec<Ino>, InodeBatch), Caveats),
         unit: usize| {
            announce(unit + UNITS_AHEAD);
            for inode in batch.read(fs, units[unit].iter().copied()) {
                match caveats.tolerate(inode) {
                    Some(inode) if inode.format(Fork::Data) == ForkFormat::Btree => {
                        with_trees.push(inode.ino())
                    }
                    Some(inode) => add_file(holdings, &inode, caveats),
                    None => {}
                }
            }
        };
    let parts = fs.thread_pool(monitor).fold("reading inodes", units.len(), Default::default, read_inodes)?;
    let (parts, mut caveats) = Caveats::gather(parts).into_parts();
    let mut with_trees: Vec<Ino> = parts.iter().flat_map(|(_, with_trees, _)| with_trees).copied().collect();
    with_trees.sort_unstable();

    let read_tree = |(holdings, caveats): &mut (Holdings, Caveats), unit: usize| {
        if let Some(inode) = caveats.tolerate(fs.linked_inode(with_trees[unit])) {
            add_file(holdings, &inode, caveats);
        }
    };
    let more = fs.thread_pool(monitor).fold(
        "reading extent trees",
        with_trees.len(),
        Default::default,
        read_tree,
    )?;
    let all =
        parts.into_iter().map(|(holdings, ..)| holdings).chain(Caveats::gather(more).report_to(&mut caveats));
    Ok(Answer::new(all.fold(Holdings::default(), Holdings::merged), caveats))
}

fn add_file(holdings: &mut Holdings, inode: &Inode<'_>, caveats: &mut Caveats) {
    if caveats.tolerate(inode.expect_type(FileType::File)).is_some() {
        let mut hold = holdings.add_file(inode.ino(), inode.core().link_count());
        inode.visit_runs(|run| caveats.tolerate(run).iter().for_each(|run| hold(run.span())));
    }
}
