//! The questions that any tree answers.

use std::ops::RangeInclusive;

use super::cursor::{Cursor, KeyRange, Seek};
use super::kind::TreeKind;
use super::node::Node;
use super::overlap::Overlapping;
use super::scan::Scan;
use super::tree::Tree;
use crate::error::Result;

impl<K: TreeKind> Tree<K> {
    /// The record that `key` stands for.
    #[inline(always)]
    pub fn lookup(&self, key: K::Key, seek: Seek) -> Result<Option<K::Record>> {
        match self.lookup_in_kept_nodes(key, seek) {
            Some(answer) => Ok(answer),
            None => self.lookup_with_cursor(key, seek),
        }
    }

    /// Gives up where a block has to be read, or the answer is in the next leaf.
    #[inline(always)]
    fn lookup_in_kept_nodes(&self, key: K::Key, seek: Seek) -> Option<Option<K::Record>> {
        let mut node = &self.root;
        let leaf = loop {
            match node {
                Node::Branch(branch) => node = branch.kept_child(branch.child_for(key))?,
                Node::Leaf(leaf) => break leaf,
            }
        };
        let rank = leaf.rank(key);
        let at_or_below = rank.checked_sub(1).map(|index| leaf.record(index));
        match (seek, at_or_below.filter(|record| K::key(record) == key)) {
            (Seek::LessOrEqual, _) => Some(at_or_below),
            (Seek::GreaterOrEqual, None) => (rank < leaf.len()).then(|| Some(leaf.record(rank))),
            (_, equal) => Some(equal),
        }
    }

    #[cold]
    #[inline(never)]
    fn lookup_with_cursor(&self, key: K::Key, seek: Seek) -> Result<Option<K::Record>> {
        self.cursor().seek(key, seek)
    }

    /// A cursor that stands before the first record.
    pub fn cursor(&self) -> Cursor<'_, K> {
        Cursor::new(self)
    }

    /// The records whose keys lie in `keys`.
    pub fn range(&self, keys: RangeInclusive<K::Key>) -> KeyRange<'_, K> {
        KeyRange::new(self, *keys.start(), *keys.end())
    }

    /// The records that cover any part of `range`, wherever they start.
    #[inline]
    pub fn overlapping(&self, range: RangeInclusive<K::Position>) -> Overlapping<'_, K> {
        Overlapping::new(self, range)
    }

    /// All the records.
    pub fn scan(&self) -> Scan<'_, K> {
        Scan::new(self)
    }
}
