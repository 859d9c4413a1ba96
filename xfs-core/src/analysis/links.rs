//! From inodes back to the directory entries that name them.

use std::collections::{BTreeMap, HashSet};

use super::inode_scan::scan_inodes;
use crate::addr::Ino;
use crate::answer::{Answer, Caveats};
use crate::error::Result;
use crate::format::dir::RawEntry;
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::format::inode::FLAG2_METADATA;
use crate::fs::{Filesystem, Inode, walk_directories};
use crate::monitor::Monitor;
use crate::parallel;

/// Reading inodes one by one beats a pass over the directories while they are few, or a small share of all.
const FEW_INODES: usize = 256;
const SMALL_SHARE: u64 = 32;

/// A directory entry, seen from the inode that it names.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Link {
    pub child: Ino,
    pub parent: Ino,
    pub name: Vec<u8>,
}

/// Adds a link for `entry` if its inode is among the sorted `wanted`.
#[inline]
fn note(links: &mut Vec<Link>, wanted: &[Ino], parent: Ino, entry: RawEntry<'_>) {
    if wanted.binary_search(&entry.ino).is_ok() {
        links.push(Link { child: entry.ino, parent, name: entry.name.to_vec() });
    }
}

/// Every entry that names one of the sorted `wanted`, in order.
pub(super) fn links_to(
    fs: &Filesystem,
    wanted: &[Ino],
    monitor: &mut Monitor<'_>,
) -> Result<Answer<Vec<Link>>> {
    let few = wanted.len() <= FEW_INODES
        || (wanted.len() as u64) < fs.geometry().superblock.icount.get() / SMALL_SHARE;
    let (mut links, mut caveats) = (Vec::new(), Caveats::default());
    let mut sought = wanted.to_vec();
    if few {
        sought.retain(|&ino| links_from_inode(fs, ino).map(|own| links.extend(own)).is_none());
    }
    if !sought.is_empty() {
        links = parallel::concat([links, search_directories(fs, &sought, monitor)?.report_to(&mut caveats)]);
    }
    parallel::sort_by_key(&mut links, fs.volume.threads, &|link: &Link| link.child);
    Ok(Answer::new(links, caveats))
}

/// An inode's links, if it can tell them itself: it has none, or it has a parent pointer for each.
fn links_from_inode(fs: &Filesystem, child: Ino) -> Option<Vec<Link>> {
    let inode = fs.linked_inode(child).ok()?;
    let nameless =
        inode.core().link_count() == 0 || inode.core().has_flag2(FLAG2_METADATA) || child == fs.root_ino();
    if nameless {
        return Some(Vec::new());
    }
    let pointers = fs.geometry().has(Feature::Parent).then(|| inode.parent_pointers())?.ok()?;
    let expected = if inode.file_type() == FileType::Dir { 1 } else { inode.core().link_count() as usize };
    (pointers.len() == expected)
        .then(|| pointers.into_iter().map(|(parent, name)| Link { child, parent, name }).collect())
}

fn search_directories(
    fs: &Filesystem,
    wanted: &[Ino],
    monitor: &mut Monitor<'_>,
) -> Result<Answer<Vec<Link>>> {
    let mut links = Vec::new();
    let visit = |links: &mut Vec<Link>, parent: Ino, entry: RawEntry<'_>| note(links, wanted, parent, entry);
    let walked =
        walk_directories(fs, &[fs.root_ino()], monitor, Vec::new, visit, |found| links.extend(found))?;
    let ((), mut caveats) = walked.into_parts();
    if !caveats.is_partial() {
        return Ok(Answer::new(links, caveats));
    }

    // A bad directory hides all below it from a walk, but not from a pass over the inodes.
    let scanned = scan_inodes(fs, monitor, Vec::new, |links, inode, caveats| {
        if inode.file_type() == FileType::Dir && !inode.core().has_flag2(FLAG2_METADATA) {
            inode.visit_entries(|entry| visit(links, inode.ino(), entry), |error| caveats.add_gap(error));
        }
    })?;
    links.extend(scanned.report_to(&mut caveats).into_iter().flatten());
    links.sort_unstable();
    links.dedup();
    Ok(Answer::new(links, caveats))
}

/// The entry of each of `directories` and of each of their ancestors, in order, but for those in a cycle.
///
/// Each ancestor is read once for its `..` and searched once for its children's names.
pub(super) fn links_above(
    fs: &Filesystem,
    directories: impl Iterator<Item = Ino>,
    caveats: &mut Caveats,
) -> Vec<Link> {
    let mut links = Vec::new();
    let mut children_of: BTreeMap<Ino, Vec<Ino>> = BTreeMap::new();
    let mut met = HashSet::from([fs.root_ino()]);
    for mut directory in directories {
        while met.insert(directory) {
            let own = fs.geometry().has(Feature::Parent).then(|| links_from_inode(fs, directory)).flatten();
            if let Some(link) = own.and_then(|mut own| own.pop()) {
                directory = link.parent;
                links.push(link);
                continue;
            }
            let parent = fs.linked_inode(directory).and_then(|inode| Inode::parent(&inode));
            let Some(parent) = caveats.tolerate(parent) else { break };
            children_of.entry(parent).or_default().push(directory);
            directory = parent;
        }
    }
    for (parent, mut children) in children_of {
        children.sort_unstable();
        if let Some(inode) = caveats.tolerate(fs.linked_inode(parent)) {
            inode.visit_entries(
                |entry| note(&mut links, &children, parent, entry),
                |error| caveats.add_gap(error),
            );
        }
    }
    links.sort_unstable();
    links.dedup_by_key(|link| link.child);
    remove_cycles(&mut links);
    links
}

/// Drops the links that lead back to themselves, so that every way up ends. `links` is sorted by child.
fn remove_cycles(links: &mut Vec<Link>) {
    let above = |index: usize| links.binary_search_by_key(&links[index].parent, |link| link.child).ok();
    let (mut climbed_from, mut in_cycle) = (vec![None; links.len()], vec![false; links.len()]);
    for start in 0..links.len() {
        let mut next = Some(start);
        while let Some(index) = next.filter(|&index| climbed_from[index].is_none()) {
            climbed_from[index] = Some(start);
            next = above(index);
        }
        // A climb that meets its own track has gone round a cycle, and goes round once more to mark it.
        while let Some(index) = next.filter(|&index| climbed_from[index] == Some(start) && !in_cycle[index]) {
            in_cycle[index] = true;
            next = above(index);
        }
    }
    let mut in_cycle = in_cycle.into_iter();
    links.retain(|_| in_cycle.next() == Some(false));
}
