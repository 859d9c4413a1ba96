//! From inodes back to the directory entries that name them: the first step of `names`.
//!
//! A few inodes are asked for their parent pointers. For many, or without those, every directory is
//! read once, and the entries of the inodes that are wanted are kept.

use super::inode_scan::scan_inodes;
use super::inode_set::InodeSet;
use crate::addr::Ino;
use crate::answer::{Answer, Caveats};
use crate::error::Result;
use crate::format::dir::RawEntry;
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::format::inode::FLAG2_METADATA;
use crate::fs::{Filesystem, Link, Listing, Subdirectory, name_at, push_name, walk_directories};
use crate::monitor::Monitor;
use crate::parallel;

/// Reading inodes one by one beats a pass over the directories while they are few, or a small share of all.
const FEW_INODES: u64 = 256;
const SMALL_SHARE: u64 = 32;

/// Directory entries, at 17 bytes and the name for each.
#[derive(Clone, Default)]
pub(super) struct Links {
    pub links: Vec<Link>,
    /// A directory may be here more than once, each time with some of its names.
    pub directories: Vec<DirectoryNames>,
}

#[derive(Clone)]
pub(super) struct DirectoryNames {
    pub ino: Ino,
    names: Vec<u8>,
}

impl Links {
    /// A link finds its name by a 32-bit offset.
    const MAX_NAME_BYTES: usize = 1 << 31;

    #[inline]
    pub fn push(&mut self, ino: Ino, parent: Ino, name: &[u8]) {
        let has_room = |last: &DirectoryNames| last.ino == parent && last.names.len() < Self::MAX_NAME_BYTES;
        if !self.directories.last().is_some_and(has_room) {
            self.directories.last_mut().into_iter().for_each(|last| last.names.shrink_to_fit());
            self.directories.push(DirectoryNames { ino: parent, names: Vec::new() });
        }
        let dir = self.directories.len() - 1;
        self.links.push(Link {
            ino,
            dir: dir as u32,
            name: push_name(&mut self.directories[dir].names, name),
        });
    }

    #[inline]
    pub fn parent(&self, link: Link) -> Ino {
        self.directories[link.dir as usize].ino
    }

    #[inline]
    pub fn name(&self, link: Link) -> &[u8] {
        name_at(&self.directories[link.dir as usize].names, link.name)
    }

    /// Takes in `other`, without a second copy of the longer list.
    fn append(&mut self, mut other: Self) {
        if other.links.len() > self.links.len() {
            std::mem::swap(self, &mut other);
        }
        let shift = self.directories.len() as u32;
        self.directories.append(&mut other.directories);
        self.links.extend(other.links.into_iter().map(|link| Link { dir: link.dir + shift, ..link }));
    }

    /// Sorts by inode, parent and name, and drops repeats.
    pub fn sort_and_dedup(&mut self) {
        let mut links = std::mem::take(&mut self.links);
        let place = |link: &Link| (self.parent(*link), self.name(*link));
        links.sort_unstable_by(|a, b| a.ino.cmp(&b.ino).then_with(|| place(a).cmp(&place(b))));
        links.dedup_by(|a, b| a.ino == b.ino && place(a) == place(b));
        self.links = links;
    }
}

/// Every entry that names one of `wanted`, in order of their inodes.
pub(super) fn links_to(
    fs: &Filesystem,
    wanted: &InodeSet,
    monitor: &mut Monitor<'_>,
) -> Result<Answer<Links>> {
    let few =
        wanted.len() <= FEW_INODES || wanted.len() < fs.geometry().superblock.icount.get() / SMALL_SHARE;
    let (mut links, mut caveats, mut sought) = (Links::default(), Caveats::default(), wanted.clone());
    for ino in wanted.iter().take_while(|_| few) {
        if let Some(own) = links_from_inode(fs, ino) {
            own.iter().for_each(|(parent, name)| links.push(ino, *parent, name));
            sought.remove(ino);
        }
    }
    if sought.len() > 0 {
        links.append(search_directories(fs, &sought, monitor)?.report_to(&mut caveats));
    }
    parallel::sort_by_key(&mut links.links, fs.volume.threads, &|link: &Link| link.ino);
    Ok(Answer::new(links, caveats))
}

/// An inode's parents and its names in them, if it can tell: it has no name, or a parent pointer for each.
pub(super) fn links_from_inode(fs: &Filesystem, ino: Ino) -> Option<Vec<(Ino, Vec<u8>)>> {
    let inode = fs.linked_inode(ino).ok()?;
    if inode.core().link_count() == 0 || inode.core().has_flag2(FLAG2_METADATA) || ino == fs.root_ino() {
        return Some(Vec::new());
    }
    let pointers = fs.geometry().has(Feature::Parent).then(|| inode.parent_pointers())?.ok()?;
    let expected = if inode.file_type() == FileType::Dir { 1 } else { inode.core().link_count() as usize };
    (pointers.len() == expected).then_some(pointers)
}

fn search_directories(
    fs: &Filesystem,
    wanted: &InodeSet,
    monitor: &mut Monitor<'_>,
) -> Result<Answer<Links>> {
    let mut links = Links::default();
    let visit = |links: &mut Links, dir: &Subdirectory, listing: &Listing| {
        listing.iter().for_each(keep_wanted(links, dir.ino, wanted));
    };
    let walked =
        walk_directories(fs, &[fs.root_ino()], monitor, Links::default, visit, |found| links.append(found))?;
    let ((), mut caveats) = walked.into_parts();
    if !caveats.is_partial() {
        return Ok(Answer::new(links, caveats));
    }

    // A bad directory hides all below it from a walk, but not from a pass over the inodes.
    let scanned = scan_inodes(fs, monitor, Links::default, |links, inode, caveats| {
        if inode.file_type() == FileType::Dir && !inode.core().has_flag2(FLAG2_METADATA) {
            inode.visit_entries(keep_wanted(links, inode.ino(), wanted), |error| caveats.add_gap(error));
        }
    })?;
    scanned.report_to(&mut caveats).into_iter().for_each(|found| links.append(found));
    links.sort_and_dedup();
    Ok(Answer::new(links, caveats))
}

/// A visitor for the entries of `parent`, which adds those that name one of `wanted` to `links`.
pub(super) fn keep_wanted(links: &mut Links, parent: Ino, wanted: &InodeSet) -> impl FnMut(RawEntry<'_>) {
    let mut is_wanted = wanted.tester();
    move |entry| {
        if is_wanted(entry.ino) {
            links.push(entry.ino, parent, entry.name);
        }
    }
}
