//! What are these inodes called?

use std::collections::HashSet;

use super::label::Label;
use super::links::{Link, links_above, links_to};
use crate::addr::Ino;
use crate::answer::{Answer, Caveats};
use crate::error::{Error, Place, Result, Structure};
use crate::fs::Filesystem;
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

impl Filesystem {
    /// The names of `inodes`: once for each distinct inode, in order of their numbers.
    ///
    /// Parent pointers answer where they exist. Otherwise the call makes one pass over the
    /// directories, so ask about many inodes at once.
    pub fn names(
        &self,
        inodes: impl IntoIterator<Item = Ino>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<Names>>> {
        let mut inodes: Vec<Ino> = inodes.into_iter().collect();
        inodes.sort_unstable();
        inodes.dedup();
        let sought: Vec<Ino> =
            inodes.iter().copied().filter(|&ino| self.label_in_superblock(ino).is_none()).collect();
        let (links, mut caveats) = links_to(self, &sought, monitor)?.into_parts();
        let mut from_above = Caveats::default();
        let ancestors = links_above(self, links.iter().map(|link| link.parent), &mut from_above);

        let mut paths = PathBuilder {
            root: self.root_ino(),
            ancestors: &ancestors,
            last: None,
            cut_off: HashSet::new(),
            caveats: from_above,
        };
        let mut links = links.into_iter().peekable();
        let name = |ino: Ino| {
            let own_links = std::iter::from_fn(|| links.next_if(|link| link.child == ino));
            let mut names =
                Names { ino, paths: own_links.map(|link| paths.of(&link)).collect(), label: None };
            names.paths.sort_unstable();
            if ino == self.root_ino() {
                names.paths = vec![b"/".to_vec()];
            } else if names.paths.is_empty() {
                names.label =
                    paths.caveats.tolerate(self.label_of_nameless(ino)).or(Some(Label::Unreachable));
            }
            names
        };
        let names = inodes.into_iter().map(name).collect();
        caveats.absorb(paths.caveats);
        Ok(Answer::new(names, caveats))
    }
}

struct PathBuilder<'a> {
    root: Ino,
    /// Sorted by child, and without cycles.
    ancestors: &'a [Link],
    /// Neighbouring inodes tend to share a directory, so its path is kept.
    last: Option<(Ino, Vec<u8>)>,
    /// Directories that have been reported as cut off from the root.
    cut_off: HashSet<Ino>,
    caveats: Caveats,
}

impl PathBuilder<'_> {
    fn of(&mut self, link: &Link) -> Vec<u8> {
        let directory = match self.last.take() {
            Some((ino, path)) if ino == link.parent => path,
            _ => self.of_directory(link.parent),
        };
        let path = [&directory[..], b"/", &link.name].concat();
        self.last = Some((link.parent, directory));
        path
    }

    /// The root's is empty.
    fn of_directory(&mut self, directory: Ino) -> Vec<u8> {
        let (mut top, mut names) = (directory, Vec::new());
        while top != self.root {
            let Ok(index) = self.ancestors.binary_search_by_key(&top, |link| link.child) else { break };
            names.push(&self.ancestors[index].name[..]);
            top = self.ancestors[index].parent;
        }
        let start = if top == self.root { String::new() } else { top.to_string() };
        if top != self.root && self.cut_off.insert(top) {
            let error = Error::damaged("way up to the root", "a chain of entries", "none");
            self.caveats.add_gap(error.at(Place::of(Structure::Directory).of_inode(top)));
        }
        names.push(start.as_bytes());
        names.reverse();
        names.join(&b'/')
    }
}
