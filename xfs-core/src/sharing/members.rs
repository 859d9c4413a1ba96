//! What the sweep must know of each owner: the nodes that it has names in, and whether it has other names.

use super::dir_tree::{DirTree, NodeId, TOP};
use super::extent_table::{Entry, ExtentOwner, Files};
use super::subject::Subject;
use crate::addr::Ino;

/// Finds a file's index among the owners by its inode. Pooled files are not in it.
pub(super) struct FileIndex(Vec<(Ino, u32)>);

impl FileIndex {
    pub fn new(owners: &[ExtentOwner]) -> Self {
        let entry = |(owner, index): (&ExtentOwner, u32)| match owner.files {
            Files::One { ino, .. } => Some((ino, index)),
            Files::Pool { .. } => None,
        };
        let mut index: Vec<(Ino, u32)> = owners.iter().zip(0..).filter_map(entry).collect();
        // Each thread's files come in order, and this sort merges such runs.
        index.sort();
        Self(index)
    }

    pub fn get(&self, ino: Ino) -> Option<usize> {
        self.0.binary_search_by_key(&ino, |&(ino, _)| ino).ok().map(|at| self.0[at].1 as usize)
    }
}

pub(super) struct Members {
    /// Each owner's nodes, in order and without repeats, one owner after another.
    nodes: Vec<NodeId>,
    /// Where each owner's part of `nodes` starts, and where the last ends.
    starts: Vec<usize>,
    survives: Vec<bool>,
}

impl Members {
    pub fn new(
        owners: &[ExtentOwner],
        index: &FileIndex,
        links: &[Entry],
        subjects: &[Subject],
        tree: &DirTree,
    ) -> Self {
        let mut names: Vec<(u32, NodeId)> = Vec::with_capacity(links.len());
        for links in links.chunk_by(|a, b| a.directory == b.directory) {
            let Some(node) = tree.nearest(links[0].directory) else { continue };
            names.extend(links.iter().filter_map(|link| Some((index.get(link.ino)? as u32, node))));
        }
        for (owner, number) in owners.iter().zip(0..) {
            if let Files::Pool { directory } = owner.files {
                names.extend(tree.nearest(directory).map(|node| (number, node)));
            }
        }

        let mut subjects: Vec<&Subject> = subjects.iter().collect();
        subjects.sort_unstable();
        subjects.dedup();
        let mut whole_inodes = Vec::new();
        for subject in subjects {
            match (index.get(subject.ino), &subject.entry) {
                (Some(file), None) => whole_inodes.push(file),
                // A name inside another subject has been counted among the links.
                (Some(file), Some((directory, _))) if tree.nearest(*directory).is_none() => {
                    names.push((file as u32, TOP));
                }
                _ => {}
            }
        }

        let mut found = vec![0u32; owners.len()];
        names.iter().for_each(|&(owner, _)| found[owner as usize] = found[owner as usize].saturating_add(1));
        let mut survives: Vec<bool> =
            owners.iter().zip(found).map(|(owner, found)| found < owner.files.names()).collect();
        for file in whole_inodes {
            // An inode that is a subject loses all its names, but only the set of all subjects includes it.
            if std::mem::take(&mut survives[file]) {
                names.push((file as u32, TOP));
            }
        }

        names.sort_unstable();
        names.dedup();
        let mut starts = vec![0; owners.len() + 1];
        names.iter().for_each(|&(owner, _)| starts[owner as usize + 1] += 1);
        (1..starts.len()).for_each(|owner| starts[owner] += starts[owner - 1]);
        Self { nodes: names.into_iter().map(|(_, node)| node).collect(), starts, survives }
    }

    #[inline]
    pub fn nodes_of(&self, owner: usize) -> &[NodeId] {
        &self.nodes[self.starts[owner]..self.starts[owner + 1]]
    }

    /// Whether it still has a name once all its nodes are deleted.
    #[inline]
    pub fn survives(&self, owner: usize) -> bool {
        self.survives[owner]
    }
}
