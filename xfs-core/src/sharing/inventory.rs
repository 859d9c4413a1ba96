//! Usage from directories and extents that came from anywhere: an image, or a mount's ioctls.
//!
//! This ties the arithmetic together: the directories become a [`DirTree`], the links say which of
//! its nodes each file is in ([`Members`]), the [`sweep`] counts the blocks, and its figures become rows.

use std::fmt;
use std::ops::Range;

use super::dir_tree::{DirTree, NodeId, TOP, entries_of};
use super::extent_table::{Entry, ExtentTable, Files, OUTSIDER};
use super::layout::Run;
use super::members::{FileIndex, Members};
use super::references::RefcountSpan;
use super::report::{Usage, UsageOptions, UsageReport, UsageRow};
use super::subject::Subject;
use super::subtree_sums::BlockCounts;
use super::sweep::{Figures, sweep};
use crate::addr::Ino;

/// The arithmetic of [`Filesystem::usage`](crate::Filesystem::usage), for extents from another source.
///
/// Add each entry and each regular file that is at or below a subject, once and in any order. Then
/// say what else holds their blocks: the mappings themselves, reference counts, or both.
pub struct Inventory {
    block_size: u32,
    options: UsageOptions,
    pub(super) directories: Vec<Entry>,
    pub(super) links: Vec<Entry>,
    pub(super) table: ExtentTable,
    pub(super) counts: Vec<RefcountSpan>,
}

impl Inventory {
    /// An empty one, for runs that count blocks of `block_size` bytes.
    pub fn new(block_size: u32, options: UsageOptions) -> Self {
        let (directories, links, counts) = Default::default();
        Self { block_size, options, directories, links, table: ExtentTable::default(), counts }
    }

    /// Notes that `directory` has the subdirectory `ino`.
    pub fn add_subdirectory(&mut self, directory: Ino, name: &[u8], ino: Ino) {
        let name = if self.options.depth > 0 { name.into() } else { Box::default() };
        self.directories.push(Entry { directory, ino, name });
    }

    /// Notes that `directory` has a name for the regular file `ino`.
    pub fn add_link(&mut self, directory: Ino, name: &[u8], ino: Ino) {
        let name = if self.options.all { name.into() } else { Box::default() };
        self.links.push(Entry { directory, ino, name });
    }

    /// Adds a regular file, which has `nlink` names in the whole filesystem.
    pub fn add_file(&mut self, ino: Ino, nlink: u32, runs: &[Run]) {
        let owner = self.table.add_owner(Files::One { ino, nlink });
        runs.iter().for_each(|run| self.table.add_extent(run.span(), owner));
    }

    /// Adds one mapping of `blocks` by a file that is at or below no subject.
    pub fn add_outsider(&mut self, blocks: Range<u64>) {
        self.table.add_extent(blocks, OUTSIDER);
    }

    /// Notes that each of `blocks` has at least `refcount` mappings. These ranges must not overlap.
    pub fn add_refcount(&mut self, blocks: Range<u64>, refcount: u32) {
        self.counts.push(RefcountSpan { span: blocks, refcount });
    }

    /// The figures of `subjects`. One that was not added as a file is taken for a directory.
    pub fn usage(mut self, subjects: &[Subject]) -> UsageReport {
        self.report(subjects).0
    }

    /// Also gives the first block that has more mappings than its reference count allows.
    pub(super) fn report(&mut self, subjects: &[Subject]) -> (UsageReport, Option<u64>) {
        self.table.extents.sort_unstable_by_key(|extent| extent.start);
        self.counts.sort_unstable_by_key(|count| count.span.start);
        sort_entries(&mut self.directories);
        if self.options.all {
            sort_entries(&mut self.links);
        }
        let index = FileIndex::new(&self.table.owners);
        let tops: Vec<Ino> =
            subjects.iter().map(|it| it.ino).filter(|&ino| index.get(ino).is_none()).collect();
        let tree = DirTree::new(&tops, &self.directories, self.options.depth);
        let members = Members::new(&self.table.owners, &index, &self.links, subjects, &tree);
        let figures = sweep(&self.table, &self.counts, &members, &tree);

        let mut builder =
            RowBuilder { inventory: self, index, tree: &tree, figures: &figures, rows: Vec::new() };
        subjects.iter().enumerate().for_each(|(number, subject)| builder.add_subject(number, subject));
        let total = builder.of_node(TOP);
        let report = UsageReport {
            rows: builder.rows,
            total,
            by_refcount: figures.by_refcount.in_bytes(self.block_size),
        };
        (report, figures.undercounted)
    }
}

fn sort_entries(entries: &mut [Entry]) {
    entries.sort_unstable_by(|a, b| (a.directory, &a.name, a.ino).cmp(&(b.directory, &b.name, b.ino)));
}

impl fmt::Debug for Inventory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inventory").field("files", &self.table.owners.len()).finish_non_exhaustive()
    }
}

/// Lays the figures out as rows.
struct RowBuilder<'a> {
    inventory: &'a Inventory,
    index: FileIndex,
    tree: &'a DirTree,
    figures: &'a Figures,
    rows: Vec<UsageRow>,
}

impl RowBuilder<'_> {
    fn add_subject(&mut self, number: usize, subject: &Subject) {
        if let Some(usage) = self.of_file(subject.ino, subject.entry.is_none()) {
            self.rows.push(UsageRow { subject: number, path: Vec::new(), ino: subject.ino, usage });
        } else if let Some(node) = self.tree.nearest(subject.ino) {
            self.add_subtree(number, node);
        }
    }

    fn add_subtree(&mut self, subject: usize, top: NodeId) {
        let UsageOptions { depth, all } = self.inventory.options;
        // The path of the latest directory at each level.
        let mut paths: Vec<Vec<u8>> = Vec::new();
        let mut id = top;
        while id < self.tree.node(top).end {
            let node = self.tree.node(id);
            let level = node.level - self.tree.node(top).level;
            paths.truncate(level as usize);
            let path = paths.last().map_or_else(Vec::new, |parent| joined(parent, &node.name));
            self.rows.push(UsageRow { subject, path: path.clone(), ino: node.ino, usage: self.of_node(id) });
            if level == depth {
                id = node.end;
                continue;
            }
            for link in if all { entries_of(node.ino, &self.inventory.links) } else { &[] } {
                let row = |usage| UsageRow { subject, path: joined(&path, &link.name), ino: link.ino, usage };
                self.rows.extend(self.of_file(link.ino, false).map(row));
            }
            paths.push(path);
            id += 1;
        }
    }

    fn of_node(&self, node: NodeId) -> Usage {
        self.figures.nodes[node as usize].in_bytes(self.inventory.block_size)
    }

    fn of_file(&self, ino: Ino, under_all_names: bool) -> Option<Usage> {
        let index = self.index.get(ino)?;
        let (file, counts) = (&self.inventory.table.owners[index], &self.figures.owners[index]);
        let blocks = BlockCounts {
            total: file.blocks.into(),
            distinct: counts.distinct.into(),
            exclusive: if under_all_names || file.files.names() == 1 { counts.private.into() } else { 0 },
            unshared: counts.unshared.into(),
        };
        Some(blocks.in_bytes(self.inventory.block_size))
    }
}

fn joined(directory: &[u8], name: &[u8]) -> Vec<u8> {
    if directory.is_empty() { name.to_vec() } else { [directory, b"/", name].concat() }
}
