//! The entries that directories lost and gained.

use std::collections::HashMap;
use std::collections::hash_map::Entry as Slot;
use std::hash::Hash;

use super::inodes::Changed;
use super::states::{NEW, OLD, SIDES, States, on_side};
use crate::addr::Ino;
use crate::answer::Caveats;
use crate::error::Result;
use crate::format::file_type::FileType;
use crate::fs::DirEntry;
use crate::monitor::Monitor;
use crate::parallel;

/// A directory entry that only one side has.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry {
    pub ino: Ino,
    pub side: usize,
    pub parent: Ino,
    pub name: Vec<u8>,
}

/// The items that only one of two listings has, each with its side.
pub(super) struct Unmatched<K>(HashMap<K, usize>);

impl<K: Eq + Hash> Unmatched<K> {
    /// Reads both in step, and drops each item when its twin comes. `key` may leave an item out.
    ///
    /// XFS leaves an entry where it is when others come and go. So twins come at nearly the same time, and
    /// few items wait, however long the listings are.
    pub fn between<I: Iterator>(listings: [I; 2], mut key: impl FnMut(usize, I::Item) -> Option<K>) -> Self {
        let (mut listings, mut waiting) = (listings.map(Iterator::fuse), HashMap::new());
        loop {
            let items = listings.each_mut().map(Iterator::next);
            if items.iter().all(Option::is_none) {
                return Self(waiting);
            }
            let keys = match items {
                [old, new] => [old.and_then(|item| key(OLD, item)), new.and_then(|item| key(NEW, item))],
            };
            if keys[OLD] == keys[NEW] {
                continue;
            }
            for (side, key) in SIDES.into_iter().zip(keys).filter_map(|(side, key)| Some((side, key?))) {
                match waiting.entry(key) {
                    Slot::Occupied(twin) if *twin.get() != side => drop(twin.remove()),
                    slot => drop(slot.or_insert(side)),
                }
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Compares the directories among `changed`. The entries come in order of the inodes that they name.
pub(super) fn compare(
    states: &States<'_>,
    changed: &[Changed],
    monitor: &mut Monitor<'_>,
    caveats: &mut Caveats,
) -> Result<Vec<Entry>> {
    let directories: Vec<_> =
        changed.iter().filter(|each| each.types.contains(&Some(FileType::Dir))).collect();
    let work = |(entries, caveats): &mut (Vec<Entry>, Caveats), unit: usize| {
        compare_directory(states, directories[unit], changed, entries, caveats);
    };
    let parts = states.fs[NEW].thread_pool(monitor).fold(
        "comparing directories",
        directories.len(),
        Default::default,
        work,
    )?;
    let mut entries = parallel::concat(Caveats::gather(parts).report_to(caveats));
    entries.sort_unstable();
    Ok(entries)
}

fn compare_directory(
    states: &States<'_>,
    directory: &Changed,
    changed: &[Changed],
    entries: &mut Vec<Entry>,
    caveats: &mut Caveats,
) {
    let (parent, mut is_whole) = (directory.ino, [true; 2]);
    let mut lose = |side: usize, error| {
        is_whole[side] = false;
        caveats.add_gap(on_side(side)(error));
    };
    let inodes = SIDES.map(|side| {
        let is_there = directory.types[side] == Some(FileType::Dir);
        is_there.then(|| states.fs[side].linked_inode(parent))?.map_err(|error| lose(side, error)).ok()
    });
    let listings = SIDES.map(|side| {
        let listing =
            inodes[side].as_ref().and_then(|inode| inode.entries().map_err(|error| lose(side, error)).ok());
        listing.into_iter().flatten()
    });
    let Unmatched(unmatched) = Unmatched::between(listings, |side, entry| {
        let DirEntry { name, ino, .. } = entry.map_err(|error| lose(side, error)).ok()?;
        // Two entries that look alike are not twins if the directory or the file is another one.
        if directory.kept.is_none() || Changed::find(changed, ino).is_some_and(|file| file.kept.is_none()) {
            entries.push(Entry { ino, side, parent, name });
            return None;
        }
        Some((ino, name))
    });
    // An entry's twin may be in the part of the other side that could not be read.
    let sure = unmatched.into_iter().filter(|&(_, side)| is_whole[1 - side]);
    entries.extend(sure.map(|((ino, name), side)| Entry { ino, side, parent, name }));
}
