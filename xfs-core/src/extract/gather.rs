//! Adding the names below some directories to a plan, by the parallel walk of `fs/walk/`.
//!
//! Every entry becomes a link, whatever ftype it claims. A directory that the walk could not enter is
//! reported later, when `rounds.rs` reads its inode.

use std::collections::{HashMap, HashSet};

use super::node::Node;
use super::plan::{DirId, Directory, Link, Plan, TOP};
use crate::addr::Ino;
use crate::error::{Error, Result, Structure};
use crate::format::file_type::FileType;
use crate::fs::{Inode, Listing, Subdirectory, name_at, printable, walk_listings};
use crate::monitor::Monitor;

/// What one thread has found in one level. Its links count `directories` from 0.
#[derive(Default)]
struct Found {
    directories: Vec<FoundDirectory>,
    links: Vec<Link>,
}

struct FoundDirectory {
    ino: Ino,
    parent: Option<Ino>,
    directory: Directory,
    errors: Vec<Error>,
}

impl Plan<'_> {
    /// Adds everything that a path from the root reaches.
    pub fn add_root(&mut self, monitor: &mut Monitor<'_>) -> Result<()> {
        match self.fs.root().and_then(|root| root.expect_type(FileType::Dir)) {
            Ok(()) => self.walk(HashMap::from([(self.fs.root_ino(), None)]), monitor),
            Err(cause) => {
                self.tally.lose(self.loss_in(TOP, false, cause));
                Ok(())
            }
        }
    }

    /// Adds inodes that are in use, each as a name in a directory of the plan, and all that is below them.
    pub fn add_inodes(
        &mut self,
        inodes: impl IntoIterator<Item = (DirId, Vec<u8>, Ino)>,
        monitor: &mut Monitor<'_>,
    ) -> Result<()> {
        let mut tops = HashMap::new();
        for (dir, name, ino) in inodes {
            let link = self.new_link(dir, &name, ino);
            self.links.push(link);
            if self.fs.linked_inode(ino).is_ok_and(|inode| inode.file_type() == FileType::Dir) {
                tops.entry(ino).or_insert(Some(link));
            }
        }
        self.walk(tops, monitor)
    }

    /// Each of `tops` comes with its name, which only the root lacks.
    fn walk(&mut self, tops: HashMap<Ino, Option<Link>>, monitor: &mut Monitor<'_>) -> Result<()> {
        let earlier: HashSet<Ino> = self.walked.keys().copied().collect();
        let visit = |found: &mut Found, dir: &Subdirectory, outcome: Result<(&Inode<'_>, &mut Listing)>| {
            match outcome {
                Ok((_, listing)) if earlier.contains(&dir.ino) => listing.entries.clear(),
                Ok((inode, listing)) => found.add(dir, inode, listing),
                Err(_) => {}
            }
        };
        let starts: Vec<Ino> = tops.keys().copied().collect();
        walk_listings(self.fs, &starts, monitor, Found::default, visit, |found| self.take(found, &tops))
    }

    fn take(&mut self, found: Found, tops: &HashMap<Ino, Option<Link>>) {
        let mut ids = Vec::with_capacity(found.directories.len());
        for FoundDirectory { ino, parent, mut directory, errors } in found.directories {
            let mut id = self.directories.len() as DirId;
            match (parent, tops.get(&ino).copied().flatten()) {
                (Some(parent), _) => directory.parent = self.walked[&parent],
                (None, Some(link)) => (directory.parent, directory.name) = (link.dir, self.name(link).into()),
                (None, None) => id = TOP,
            }
            match id {
                TOP => self.directories[TOP as usize] = directory,
                _ => self.directories.push(directory),
            }
            self.walked.insert(ino, id);
            ids.push(id);
            errors.into_iter().for_each(|cause| self.tally.lose(self.loss_in(id, true, cause)));
        }
        self.links.extend(found.links.into_iter().map(|link| Link { dir: ids[link.dir as usize], ..link }));
    }
}

impl Found {
    fn add(&mut self, dir: &Subdirectory, inode: &Inode<'_>, listing: &mut Listing) {
        listing.sort();
        let Listing { names, entries, errors, wrong_parent } = listing;
        // As in a lookup, the first of two equal names wins.
        entries.dedup_by(|next, kept| {
            let name = name_at(names, next.name);
            let repeats = name == name_at(names, kept.name);
            if repeats {
                let found = format_args!("another, of inode {}", next.ino);
                let error = Error::damaged(format_args!("entries named {}", printable(name)), 1, found);
                errors.push(error.at(inode.place(Structure::Directory)));
            }
            repeats
        });
        let index = self.directories.len() as DirId;
        self.links.extend(entries.iter().map(|entry| Link { ino: entry.ino, dir: index, name: entry.name }));

        let node = Node::of(inode);
        let errors = errors.drain(..).chain(wrong_parent.take()).chain(node.damage().cloned()).collect();
        let (name, node) = (dir.name.clone(), Some(Box::new(node)));
        let directory = Directory { parent: TOP, name, names: names.clone(), node, implied: false };
        self.directories.push(FoundDirectory { ino: dir.ino, parent: dir.parent, directory, errors });
    }
}
