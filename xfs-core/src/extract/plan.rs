//! The plan: the tree of names that an extraction will make, built before anything is written.
//!
//! **Invariant.** Within a directory no two names are equal, and none is empty, `.` or `..`, or holds a slash
//! or a NUL. So no name from a damaged or crafted image can lead out of the output folder.

use std::collections::{HashMap, HashSet};

use super::node::Node;
use super::report::{Incomplete, Tally};
use crate::addr::Ino;
use crate::error::Error;
pub(super) use crate::fs::Link;
use crate::fs::{Filesystem, name_at, push_name};

/// An index into [`Plan::directories`]. A parent's is below its children's.
pub(super) type DirId = u32;
/// The folder that is extracted into.
pub(super) const TOP: DirId = 0;

const MAX_NAME_LEN: usize = 255;

pub(super) struct Plan<'fs> {
    pub fs: &'fs Filesystem,
    pub directories: Vec<Directory>,
    /// Each name of an inode that is in use. Its inode is read when its turn comes.
    pub links: Vec<Link>,
    /// Deleted files, which come with their nodes since their inodes cannot be read.
    pub described: Vec<(Link, Node)>,
    /// The directories whose entries have been added.
    pub walked: HashMap<Ino, DirId>,
    pub tally: Tally,
    /// The names in use, for the few directories that are added to by name.
    taken: HashMap<DirId, HashSet<Box<[u8]>>>,
    /// The first `indexed` directories, by parent and name.
    subdirectories: HashMap<(DirId, Box<[u8]>), DirId>,
    indexed: usize,
}

#[derive(Default)]
pub(super) struct Directory {
    pub parent: DirId,
    pub name: Box<[u8]>,
    /// The names of its links, as a listing holds them.
    pub names: Vec<u8>,
    /// `None` if it has no inode that can be read.
    pub node: Option<Box<Node>>,
    /// Whether it is there only because something below it was chosen.
    pub implied: bool,
}

impl<'fs> Plan<'fs> {
    pub fn new(fs: &'fs Filesystem) -> Self {
        let node = fs.root().ok().map(|root| Box::new(Node::of(&root)));
        Self {
            fs,
            directories: vec![Directory { node, implied: true, ..Directory::default() }],
            links: Vec::new(),
            described: Vec::new(),
            walked: HashMap::new(),
            tally: Tally::default(),
            taken: HashMap::new(),
            subdirectories: HashMap::new(),
            indexed: 1,
        }
    }

    pub fn directory(&self, dir: DirId) -> &Directory {
        &self.directories[dir as usize]
    }

    pub fn has_directory(&self, ino: Ino) -> bool {
        self.walked.contains_key(&ino)
    }

    pub fn name(&self, link: Link) -> &[u8] {
        name_at(&self.directory(link.dir).names, link.name)
    }

    /// From the top, with a leading slash. The top's own is empty.
    pub fn path_of_directory(&self, mut dir: DirId) -> Vec<u8> {
        let mut names = Vec::new();
        while dir != TOP {
            names.push(&self.directory(dir).name[..]);
            dir = self.directory(dir).parent;
        }
        names.push(b"");
        names.reverse();
        names.join(&b'/')
    }

    pub fn path(&self, link: Link) -> Vec<u8> {
        [&self.path_of_directory(link.dir)[..], self.name(link)].join(&b'/')
    }

    /// Nothing could be saved under this name.
    pub fn not_saved(&self, link: Link, cause: Error) -> Incomplete {
        Incomplete { path: self.path(link), ino: Some(link.ino), saved: false, missing: Vec::new(), cause }
    }

    /// Something is wrong with a directory, or with all that it holds if it was not `saved`.
    pub fn loss_in(&self, dir: DirId, saved: bool, cause: Error) -> Incomplete {
        let path = if dir == TOP { b"/".to_vec() } else { self.path_of_directory(dir) };
        let ino = self.directory(dir).node.as_ref().map(|node| node.metadata.ino);
        Incomplete { path, ino, saved, missing: Vec::new(), cause }
    }

    /// The filesystem's own `lost+found` if the plan has it, or else a new one.
    pub fn lost_and_found(&mut self) -> DirId {
        self.ancestor(TOP, b"lost+found", None)
    }

    /// The directory `name` in `parent`. If it is new it takes the attributes of `ino`, but not its entries.
    pub fn ancestor(&mut self, parent: DirId, name: &[u8], ino: Option<Ino>) -> DirId {
        for (directory, dir) in self.directories.iter().zip(0..).skip(self.indexed) {
            self.subdirectories.insert((directory.parent, directory.name.clone()), dir);
        }
        self.indexed = self.directories.len();
        if let Some(&dir) = self.subdirectories.get(&(parent, name.into())) {
            return dir;
        }
        let node = ino.and_then(|ino| self.fs.linked_inode(ino).ok()).map(|inode| Box::new(Node::of(&inode)));
        let (dir, free_name) = (self.directories.len() as DirId, self.claim_name(parent, name));
        self.directories.push(Directory { parent, name: free_name, names: Vec::new(), node, implied: true });
        self.subdirectories.insert((parent, name.into()), dir);
        dir
    }

    /// Adds a file, symlink or device that no inode in use describes.
    pub fn add_described(&mut self, dir: DirId, name: &[u8], node: Node) {
        let link = self.new_link(dir, name, node.metadata.ino);
        self.described.push((link, node));
    }

    /// A link under `name`, or under the nearest name that is free.
    pub fn new_link(&mut self, dir: DirId, name: &[u8], ino: Ino) -> Link {
        let name = self.claim_name(dir, name);
        Link { ino, dir, name: push_name(&mut self.directories[dir as usize].names, &name) }
    }

    /// Keeps the invariant for a name from any source: `_` replaces what is forbidden, and `~2` tells equals apart.
    fn claim_name(&mut self, dir: DirId, wanted: &[u8]) -> Box<[u8]> {
        let names = &self.directories[dir as usize].names;
        let taken = self.taken.entry(dir).or_insert_with(|| {
            let next = |&at: &usize| names.get(at).map(|&len| at + 1 + usize::from(len));
            let offsets = std::iter::successors(Some(0), next).take_while(|&at| at < names.len());
            let listed = offsets.map(|at| name_at(names, at as u32));
            listed.chain([&b""[..], b".", b".."]).map(Box::from).collect()
        });
        let safe: Vec<u8> =
            wanted.iter().map(|&byte| if matches!(byte, b'/' | 0) { b'_' } else { byte }).collect();
        let mut suffix = String::new();
        for attempt in 2_u64.. {
            let name = [&safe[..safe.len().min(MAX_NAME_LEN - suffix.len())], suffix.as_bytes()].concat();
            if taken.insert(name[..].into()) {
                return name.into();
            }
            suffix = format!("~{attempt}");
        }
        unreachable!("a directory has fewer names than there are suffixes")
    }
}
