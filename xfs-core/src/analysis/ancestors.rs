//! From directories up to the root: the second step of `names`.
//!
//! Each directory on the way is kept once, as its name and its parent. A path is spelled out only
//! when it is asked for, so memory follows the number of directories and not the length of their paths.
//!
//! Invariant: the parents form no cycle, so every way up ends, at the root or where damage cuts it off.

use std::collections::{BTreeMap, HashSet};

use super::inode_set::InodeSet;
use super::links::{Links, keep_wanted, links_from_inode};
use crate::addr::Ino;
use crate::answer::{Answer, Caveats};
use crate::error::{Error, Place, Structure};
use crate::format::features::Feature;
use crate::fs::{Filesystem, Link};

/// A directory on the way up.
#[derive(Clone, Copy)]
pub(super) enum Ancestor {
    /// One whose own entry is known: an index into the links.
    Linked(u32),
    Root,
    /// One whose entry was not found. Paths below it start with its number.
    CutOff(Ino),
}

#[derive(Clone)]
pub(super) struct Ancestors {
    root: Ino,
    /// One for each directory, in order of their numbers.
    entries: Links,
    /// For each of those, its parent.
    parents: Vec<Ancestor>,
}

impl Ancestors {
    /// Finds the way up from each of `directories`. Where one is cut off, `caveats` gets a gap.
    pub fn of(fs: &Filesystem, directories: &InodeSet, caveats: &mut Caveats) -> Self {
        let mut entries = links_above(fs, directories, caveats);
        entries.sort_and_dedup();
        entries.links.dedup_by_key(|link| link.ino);
        remove_cycles(&mut entries);
        let mut ancestors = Self { root: fs.root_ino(), entries, parents: Vec::new() };
        let parent = |&link: &Link| ancestors.find(ancestors.entries.parent(link));
        ancestors.parents = ancestors.entries.links.iter().map(parent).collect();

        let (mut climbed, mut cut_off) = (vec![false; ancestors.parents.len()], HashSet::new());
        for directory in directories.iter() {
            let mut at = ancestors.find(directory);
            while let Ancestor::Linked(index) = at
                && !std::mem::replace(&mut climbed[index as usize], true)
            {
                at = ancestors.parents[index as usize];
            }
            if let Ancestor::CutOff(top) = at
                && cut_off.insert(top)
            {
                let error = Error::damaged("way up to the root", "a chain of entries", "none");
                caveats.add_gap(error.at(Place::of(Structure::Directory).of_inode(top)));
            }
        }
        ancestors
    }

    pub fn find(&self, directory: Ino) -> Ancestor {
        match self.entries.links.binary_search_by_key(&directory, |link| link.ino) {
            _ if directory == self.root => Ancestor::Root,
            Ok(index) => Ancestor::Linked(index as u32),
            Err(_) => Ancestor::CutOff(directory),
        }
    }

    /// The path of `name` in `directory`.
    pub fn path(&self, directory: Ancestor, name: &[u8]) -> Vec<u8> {
        // The way up is taken twice, to measure the path and then to fill it in from its end.
        let mut len = 0;
        let start = match self.climb(directory, name, |name| len += 1 + name.len()) {
            Some(top) => top.to_string(),
            None => String::new(),
        };
        let mut path = vec![b'/'; start.len() + len];
        path[..start.len()].copy_from_slice(start.as_bytes());
        let mut end = path.len();
        self.climb(directory, name, |name| {
            path[end - name.len()..end].copy_from_slice(name);
            end -= 1 + name.len();
        });
        path
    }

    /// Visits `name` and the names above it. Returns the highest directory, unless that is the root.
    #[inline]
    fn climb(&self, mut directory: Ancestor, name: &[u8], mut visit: impl FnMut(&[u8])) -> Option<Ino> {
        visit(name);
        loop {
            match directory {
                Ancestor::Linked(index) => {
                    visit(self.entries.name(self.entries.links[index as usize]));
                    directory = self.parents[index as usize];
                }
                Ancestor::Root => return None,
                Ancestor::CutOff(top) => return Some(top),
            }
        }
    }
}

/// The path of each of `directories`, for which only they and their ancestors are read. The root's is empty.
pub(crate) fn directory_paths(
    fs: &Filesystem,
    directories: impl Iterator<Item = Ino>,
) -> Answer<BTreeMap<Ino, Vec<u8>>> {
    let (directories, mut caveats): (InodeSet, _) = (directories.collect(), Caveats::default());
    let ancestors = Ancestors::of(fs, &directories, &mut caveats);
    let path = |ino: Ino| {
        let mut path = ancestors.path(ancestors.find(ino), b"");
        path.pop();
        (ino, path)
    };
    Answer::new(directories.iter().map(path).collect(), caveats)
}

/// The entries of `directories` and of their ancestors.
///
/// Each is read once for its `..`, and each parent is searched once for its children's names.
fn links_above(fs: &Filesystem, directories: &InodeSet, caveats: &mut Caveats) -> Links {
    let mut links = Links::default();
    let mut children_of: BTreeMap<Ino, Vec<Ino>> = BTreeMap::new();
    let mut met = HashSet::from([fs.root_ino()]);
    for mut directory in directories.iter() {
        while met.insert(directory) {
            let own = fs.geometry().has(Feature::Parent).then(|| links_from_inode(fs, directory)).flatten();
            if let Some((parent, name)) = own.and_then(|mut own| own.pop()) {
                links.push(directory, parent, &name);
                directory = parent;
                continue;
            }
            let parent = fs.linked_inode(directory).and_then(|inode| inode.parent());
            let Some(parent) = caveats.tolerate(parent) else { break };
            children_of.entry(parent).or_default().push(directory);
            directory = parent;
        }
    }
    for (parent, children) in children_of {
        if let Some(inode) = caveats.tolerate(fs.linked_inode(parent)) {
            let children = children.into_iter().collect();
            inode.visit_entries(keep_wanted(&mut links, parent, &children), |error| caveats.add_gap(error));
        }
    }
    links
}

/// Drops the links that lead back to themselves. They are sorted, with one for each directory.
fn remove_cycles(entries: &mut Links) {
    let links = &entries.links;
    let above =
        |index: usize| links.binary_search_by_key(&entries.parent(links[index]), |link| link.ino).ok();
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
    entries.links.retain(|_| in_cycle.next() == Some(false));
}
