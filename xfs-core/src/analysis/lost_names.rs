//! How many names go with a directory whose inode is lost?
//!
//! While the inode can still be read, its entries are counted. Once it cannot, the survivors tell:
//! an inode that has more links than entries were found for it had the others in a lost directory.
//! A subdirectory's `..` and a parent pointer say in which. Other inodes cannot, so they are counted
//! for each directory that may have held them.

use std::collections::BTreeMap;

use super::inode_scan::scan_inodes;
use crate::addr::Ino;
use crate::error::Result;
use crate::format::dir::RawEntry;
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::fs::{Filesystem, Inode};
use crate::monitor::Monitor;
use crate::parallel;

/// The entries that are lost with a directory's inode. The files that they name survive, without a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LostNames {
    /// The directory.
    pub ino: Ino,
    /// Its entries, other than `.` and `..`.
    pub count: u64,
    /// Whether that is certain. Otherwise it is an estimate, since more than this directory is unreadable.
    pub exact: bool,
}

impl Filesystem {
    /// For each directory among `inodes`, in order of their numbers, the names that go with its inode.
    ///
    /// If any of `inodes` is unreadable already, the call makes one pass over all the others. An
    /// unreadable inode counts as a directory where an entry, a `..` or a parent pointer says so.
    pub fn lost_names(
        &self,
        inodes: impl IntoIterator<Item = Ino>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Vec<LostNames>> {
        let mut inodes: Vec<Ino> = inodes.into_iter().collect();
        inodes.sort_unstable();
        inodes.dedup();
        let (mut found, mut unreadable) = (Vec::new(), Vec::new());
        for ino in inodes {
            match self.linked_inode(ino) {
                Ok(dir) if dir.file_type() == FileType::Dir => {
                    let (mut count, mut exact) = (0, true);
                    dir.visit_entries(|_| count += 1, |_| exact = false);
                    found.push(LostNames { ino, count, exact });
                }
                Ok(_) => {}
                Err(_) => unreadable.push(ino),
            }
        }
        if !unreadable.is_empty() {
            found.extend(self.names_left_over(&unreadable, monitor)?);
            found.sort_unstable_by_key(|names| names.ino);
        }
        Ok(found)
    }

    /// The counts for the directories among the sorted `unreadable`.
    fn names_left_over(&self, unreadable: &[Ino], monitor: &mut Monitor<'_>) -> Result<Vec<LostNames>> {
        let visit = |part: &mut Survivors, inode: &Inode<'_>, _: &mut _| part.add(inode, unreadable);
        let (parts, caveats) = scan_inodes(self, monitor, Survivors::default, visit)?.into_parts();
        let other_damage =
            caveats.gap_count() > unreadable.len() as u64 || parts.iter().any(|part| part.entries_lost);

        let is_lost = |ino: &Ino| unreadable.binary_search(ino).is_ok();
        let mut known: BTreeMap<Ino, u64> =
            Some(self.root_ino()).filter(is_lost).map(|root| (root, 0)).into_iter().collect();
        for &(directory, names) in parts.iter().flat_map(|part| &part.in_lost) {
            *known.entry(directory).or_default() += names;
        }

        // An unreadable inode had at least one name.
        let lost = unreadable.iter().filter(|&&ino| ino != self.root_ino());
        let lost = lost.filter(|&&ino| self.label_in_superblock(ino).is_none()).map(|&ino| (ino, 1));
        let mut links = parallel::concat(parts.into_iter().map(|part| part.links).chain([lost.collect()]));
        links.sort_unstable();
        let missing = |of_one: &[(Ino, i64)]| of_one.iter().map(|&(_, links)| links).sum::<i64>().max(0);
        let homeless = links.chunk_by(|a, b| a.0 == b.0).map(missing).sum::<i64>() as u64;

        let exact = !other_damage && (homeless == 0 || known.len() == 1);
        Ok(known.into_iter().map(|(ino, count)| LostNames { ino, count: count + homeless, exact }).collect())
    }
}

/// What one thread learns from the inodes that can be read.
#[derive(Default)]
struct Survivors {
    /// The links of each inode that does not know its parents, and -1 for each entry.
    links: Vec<(Ino, i64)>,
    /// An unreadable inode that is known to be a directory, and how many of its names are known with that.
    in_lost: Vec<(Ino, u64)>,
    entries_lost: bool,
}

impl Survivors {
    fn add(&mut self, inode: &Inode<'_>, unreadable: &[Ino]) {
        let links = inode.core().link_count();
        if links == 0 || inode.is_internal() {
            return;
        }
        let is_lost = |ino: &Ino| unreadable.binary_search(ino).is_ok();
        let is_directory = inode.file_type() == FileType::Dir;
        let parents: Option<Vec<Ino>> = if is_directory {
            inode.parent().ok().map(|parent| vec![parent])
        } else {
            let pointers = inode.geometry().has(Feature::Parent).then(|| inode.parent_pointers().ok());
            pointers.flatten().map(|pointers| pointers.into_iter().map(|(parent, _)| parent).collect())
        };
        match parents {
            Some(parents) => self.in_lost.extend(parents.into_iter().filter(is_lost).map(|ino| (ino, 1))),
            None => self.links.push((inode.ino(), if is_directory { 1 } else { links.into() })),
        }
        if is_directory {
            let note = |entry: RawEntry<'_>| {
                self.links.push((entry.ino, -1));
                if entry.file_type() == Some(FileType::Dir) && is_lost(&entry.ino) {
                    self.in_lost.push((entry.ino, 0));
                }
            };
            inode.visit_entries(note, |_| self.entries_lost = true);
        }
    }
}
