//! Which nodes each file has names in, and whether those are all its names.

use super::forest::{Forest, NodeId, TOP};
use super::holdings::{Entry, File};
use super::subject::Subject;
use crate::addr::Ino;

/// Finds a file's index by its inode.
pub(super) struct FileIndex(Vec<(Ino, u32)>);

impl FileIndex {
    pub fn new(files: &[File]) -> Self {
        let mut index: Vec<(Ino, u32)> = files.iter().map(|file| file.ino).zip(0..).collect();
        // Each thread's files come in order, and this sort merges such runs.
        index.sort();
        Self(index)
    }

    pub fn get(&self, ino: Ino) -> Option<usize> {
        self.0.binary_search_by_key(&ino, |&(ino, _)| ino).ok().map(|at| self.0[at].1 as usize)
    }
}

pub(super) struct Members {
    /// Each file's nodes, in order and without repeats, one file after another.
    nodes: Vec<NodeId>,
    /// Where each file's part of `nodes` starts, and where the last ends.
    starts: Vec<usize>,
    doomed: Vec<bool>,
}

impl Members {
    pub fn new(
        files: &[File],
        index: &FileIndex,
        links: &[Entry],
        subjects: &[Subject],
        forest: &Forest,
    ) -> Self {
        let mut names: Vec<(u32, NodeId)> = Vec::with_capacity(links.len());
        for links in links.chunk_by(|a, b| a.directory == b.directory) {
            let Some(node) = forest.nearest(links[0].directory) else { continue };
            names.extend(links.iter().filter_map(|link| Some((index.get(link.ino)? as u32, node))));
        }

        let mut subjects: Vec<&Subject> = subjects.iter().collect();
        subjects.sort_unstable();
        subjects.dedup();
        let mut whole_inodes = Vec::new();
        for subject in subjects {
            match (index.get(subject.ino), &subject.entry) {
                (Some(file), None) => whole_inodes.push(file),
                // A name inside another subject has been counted among the links.
                (Some(file), Some((directory, _))) if forest.nearest(*directory).is_none() => {
                    names.push((file as u32, TOP));
                }
                _ => {}
            }
        }

        let mut found = vec![0u32; files.len()];
        names.iter().for_each(|&(file, _)| found[file as usize] = found[file as usize].saturating_add(1));
        let mut doomed: Vec<bool> =
            files.iter().zip(found).map(|(file, found)| found >= file.nlink.max(1)).collect();
        for file in whole_inodes {
            // Its remaining names go when the whole set goes, and with no less.
            if !std::mem::replace(&mut doomed[file], true) {
                names.push((file as u32, TOP));
            }
        }

        names.sort_unstable();
        names.dedup();
        let mut starts = vec![0; files.len() + 1];
        names.iter().for_each(|&(file, _)| starts[file as usize + 1] += 1);
        (1..starts.len()).for_each(|file| starts[file] += starts[file - 1]);
        Self { nodes: names.into_iter().map(|(_, node)| node).collect(), starts, doomed }
    }

    #[inline]
    pub fn nodes_of(&self, file: usize) -> &[NodeId] {
        &self.nodes[self.starts[file]..self.starts[file + 1]]
    }

    /// Whether deleting all its nodes leaves it without a name.
    #[inline]
    pub fn is_doomed(&self, file: usize) -> bool {
        self.doomed[file]
    }
}
