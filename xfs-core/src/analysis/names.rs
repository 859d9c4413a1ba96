//! What are these inodes called?
//!
//! `links` finds the entries that name them and `ancestors` the directories above those. The names
//! stay in that form, a tree, and a [`NameIndex`] spells out the paths of one inode at a time.

use std::fmt;

use super::ancestors::{Ancestor, Ancestors};
use super::inode_set::InodeSet;
use super::label::Label;
use super::links::{Links, links_to};
use crate::addr::Ino;
use crate::answer::{Answer, Caveats};
use crate::error::Result;
use crate::fs::{Filesystem, Link};
use crate::monitor::Monitor;

/// All that an inode is called.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Names {
    /// The inode.
    pub ino: Ino,
    /// Its paths from the root, in byte order: one for each hard link.
    ///
    /// Where damage cuts a path off, it starts with the number of the highest directory that is
    /// known instead of with `/`, as in `1234/photos/a.jpg`, and the answer has a gap.
    pub paths: Vec<Vec<u8>>,
    /// What it is, if it has no path.
    pub label: Option<Label>,
}

/// The names of some inodes, which answers without I/O. It takes 17 bytes and the last component for each path.
#[derive(Clone)]
pub struct NameIndex {
    root: Ino,
    inodes: InodeSet,
    /// In order of their inodes.
    entries: Links,
    /// Where each of the directories of `entries` is among the `ancestors`.
    directories: Vec<Ancestor>,
    ancestors: Ancestors,
    /// The inodes without a path, in order.
    labels: Vec<(Ino, Label)>,
}

impl Filesystem {
    /// The names of `inodes`: once for each distinct inode, in order of their numbers.
    ///
    /// Parent pointers answer where they exist. Otherwise the call makes one pass over the
    /// directories, so ask about many inodes at once. For millions, [`name_index`](Self::name_index)
    /// takes far less memory.
    pub fn names(
        &self,
        inodes: impl IntoIterator<Item = Ino>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<Names>>> {
        let (index, caveats) = self.name_index(inodes, monitor)?.into_parts();
        Ok(Answer::new(index.into_names().collect(), caveats))
    }

    /// Like [`names`](Self::names), but a path is spelled out only when it is asked for.
    pub fn name_index(
        &self,
        inodes: impl IntoIterator<Item = Ino>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<NameIndex>> {
        let (root, inodes): (Ino, InodeSet) = (self.root_ino(), inodes.into_iter().collect());
        let mut sought = inodes.clone();
        self.superblock_inodes().for_each(|(ino, _)| sought.remove(ino));
        let (entries, mut caveats) = links_to(self, &sought, monitor)?.into_parts();

        // These steps may meet the same obstacles as the first, which `absorb` then counts once.
        let mut later = Caveats::default();
        let parents = || entries.directories.iter().map(|directory| directory.ino);
        let ancestors = Ancestors::of(self, &parents().collect(), &mut later);
        let directories = parents().map(|ino| ancestors.find(ino)).collect();

        let mut linked = entries.links.chunk_by(|a, b| a.ino == b.ino).map(|links| links[0].ino).peekable();
        let nameless = inodes.iter().filter(|&ino| linked.next_if_eq(&ino).is_none() && ino != root);
        let label = |ino| (ino, later.tolerate(self.label_of_nameless(ino)).unwrap_or(Label::Unreachable));
        let labels = nameless.map(label).collect();
        caveats.absorb(later);
        Ok(Answer::new(NameIndex { root, inodes, entries, directories, ancestors, labels }, caveats))
    }
}

impl NameIndex {
    /// The names of `ino`, or `None` if it is not among the inodes that the index was made for.
    pub fn get(&self, ino: Ino) -> Option<Names> {
        if ino == self.root {
            return self.inodes.contains(ino).then(|| self.names(ino, &[]));
        }
        let rest = &self.entries.links[self.entries.links.partition_point(|link| link.ino < ino)..];
        let names = self.names(ino, links_of(ino, rest));
        (!names.paths.is_empty() || names.label.is_some()).then_some(names)
    }

    /// What [`Filesystem::names`] gives, one inode after another.
    pub fn into_names(mut self) -> impl Iterator<Item = Names> + Send + use<> {
        let mut next = 0;
        std::mem::take(&mut self.inodes).into_inodes().map(move |ino| {
            let links = links_of(ino, &self.entries.links[next..]);
            next += links.len();
            self.names(ino, links)
        })
    }

    fn names(&self, ino: Ino, links: &[Link]) -> Names {
        if ino == self.root {
            return Names { ino, paths: vec![b"/".to_vec()], label: None };
        }
        let path =
            |&link: &Link| self.ancestors.path(self.directories[link.dir as usize], self.entries.name(link));
        let mut paths: Vec<Vec<u8>> = links.iter().map(path).collect();
        paths.sort_unstable();
        let labelled = links.is_empty().then(|| self.labels.binary_search_by_key(&ino, |&(ino, _)| ino).ok());
        Names { ino, paths, label: labelled.flatten().map(|index| self.labels[index].1) }
    }
}

/// The links at the start of `links` that name `ino`.
fn links_of(ino: Ino, links: &[Link]) -> &[Link] {
    &links[..links.iter().take_while(|link| link.ino == ino).count()]
}

impl fmt::Debug for NameIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NameIndex").field("inodes", &self.inodes.len()).finish_non_exhaustive()
    }
}
