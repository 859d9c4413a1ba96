//! The questions that any tree answers.

use std::ops::RangeInclusive;

use super::cursor::{Cursor, KeyRange, Seek};
use super::kind::{Coordinate, TreeKind};
use super::node::Leaf;
use super::overlap::Overlapping;
use super::scan::Scan;
use super::tree::Tree;
use crate::error::Result;

impl<K: TreeKind> Tree<K> {
    /// The record that `key` stands for.
    #[inline(always)]
    pub fn lookup(&self, key: K::Key, seek: Seek) -> Result<Option<K::Record>> {
        match self.lookup_in_cache(key, seek) {
            Some(answer) => Ok(answer),
            None => self.lookup_with_cursor(key, seek),
        }
    }

    /// Gives up where a block has to be read, the answer is in the next leaf, or keys are more than positions.
    #[inline(always)]
    fn lookup_in_cache(&self, key: K::Key, seek: Seek) -> Option<Option<K::Record>> {
        if K::SHAPE.overlapping {
            return None;
        }
        let held = self.cached_leaf(K::position(key).coordinate())?;
        let leaf = Leaf::<K>::new(held.words)?;
        let rank = leaf.rank(key)?;
        let at_or_below = if rank == 0 { None } else { Some(leaf.record(rank - 1)?) };
        let answer = match (seek, at_or_below.filter(|record| K::key(record) == key)) {
            (Seek::LessOrEqual, _) => at_or_below,
            (Seek::GreaterOrEqual, None) => Some(leaf.record(rank).filter(|_| rank < leaf.len())?),
            (_, equal) => equal,
        };
        self.cache().holds(held.address).then_some(answer)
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
