//! The directories that get a row of usage, as one tree under the set of all subjects.
//!
//! A directory without a row has no node: its files count for the nearest ancestor that has one.

use std::collections::{HashMap, HashSet};

use super::extent_table::Entry;
use crate::addr::Ino;

/// A node's number. Numbers follow a depth-first walk, so each subtree is one range of them.
pub(super) type NodeId = u32;

/// The node that stands for all subjects together.
pub(super) const TOP: NodeId = 0;

#[derive(Default)]
pub(super) struct Node {
    pub ino: Ino,
    pub name: Box<[u8]>,
    pub parent: NodeId,
    /// Directories between it and its topmost subject, whether they have nodes or not.
    pub level: u32,
    /// One past its last descendant.
    pub end: NodeId,
    /// A jump pointer (Myers, 1983): an ancestor 1, 3, 7, 15... levels up. Following these and the
    /// parents reaches any ancestor in a logarithmic number of steps.
    jump: NodeId,
    /// Nodes between it and the top.
    rank: u32,
}

pub(super) struct DirTree {
    pub nodes: Vec<Node>,
    /// For each directory at or below a subject: its node, or its nearest ancestor's.
    nearest: HashMap<Ino, NodeId>,
}

/// A directory that the walk has still to place.
struct Pending<'a> {
    ino: Ino,
    name: &'a [u8],
    above: NodeId,
    level: u32,
    /// How many levels, from its own down, get rows on account of the subjects above it.
    shown: u32,
}

impl DirTree {
    /// Gives a node to each of `subjects`, and to each directory down to `depth` levels below one.
    ///
    /// `directories` are sorted by parent and name.
    pub fn new(subjects: &[Ino], directories: &[Entry], depth: u32) -> Self {
        let mut tree = Self { nodes: vec![Node::default()], nearest: HashMap::new() };
        let is_subject: HashSet<Ino> = subjects.iter().copied().collect();
        let nested: HashSet<Ino> =
            directories.iter().map(|entry| entry.ino).filter(|ino| is_subject.contains(ino)).collect();
        // Only a cycle, which is damage, keeps a nested subject from being reached through another.
        let (inner, outer): (Vec<Ino>, Vec<Ino>) = subjects.iter().partition(|ino| nested.contains(ino));
        let start = |&ino: &Ino| Pending { ino, name: &[], above: TOP, level: 0, shown: 0 };
        let mut stack: Vec<Pending<'_>> = inner.iter().chain(&outer).map(start).collect();

        while let Some(directory) = stack.pop() {
            if tree.nearest.contains_key(&directory.ino) {
                continue;
            }
            let shown =
                if is_subject.contains(&directory.ino) { depth.saturating_add(1) } else { directory.shown };
            let node = if shown > 0 { tree.add(&directory) } else { directory.above };
            tree.nearest.insert(directory.ino, node);
            stack.extend(entries_of(directory.ino, directories).iter().rev().map(|entry| Pending {
                ino: entry.ino,
                name: &entry.name,
                above: node,
                level: directory.level + 1,
                shown: shown.saturating_sub(1),
            }));
        }
        for node in (1..tree.nodes.len()).rev() {
            let (parent, end) = (tree.nodes[node].parent as usize, tree.nodes[node].end);
            tree.nodes[parent].end = tree.nodes[parent].end.max(end);
        }
        tree
    }

    fn add(&mut self, directory: &Pending<'_>) -> NodeId {
        let (id, parent) = (self.nodes.len() as NodeId, self.node(directory.above));
        let (near, far) = (self.node(parent.jump), self.node(self.node(parent.jump).jump));
        let jump = if parent.rank - near.rank == near.rank - far.rank { near.jump } else { directory.above };
        self.nodes.push(Node {
            ino: directory.ino,
            name: directory.name.into(),
            parent: directory.above,
            level: directory.level,
            end: id + 1,
            jump,
            rank: parent.rank + 1,
        });
        id
    }

    #[inline]
    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id as usize]
    }

    /// The lowest node at or above `directory`, or `None` if it is at or below no subject.
    pub fn nearest(&self, directory: Ino) -> Option<NodeId> {
        self.nearest.get(&directory).copied()
    }

    /// The lowest node above both. It is the first on the way up from `later` that is not after `earlier`.
    #[inline]
    pub fn common_ancestor(&self, earlier: NodeId, mut later: NodeId) -> NodeId {
        while later > earlier {
            let node = self.node(later);
            later = if node.jump > earlier { node.jump } else { node.parent };
        }
        later
    }
}

/// The entries of one directory, out of a list that is sorted by directory.
pub(super) fn entries_of(directory: Ino, entries: &[Entry]) -> &[Entry] {
    let rest = &entries[entries.partition_point(|entry| entry.directory < directory)..];
    &rest[..rest.partition_point(|entry| entry.directory == directory)]
}
