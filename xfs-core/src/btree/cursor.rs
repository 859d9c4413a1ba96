//! Seeking to a key and stepping from there.

use std::iter::FusedIterator;

use super::kind::TreeKind;
use super::path::{Descent, Path};
use super::tree::Tree;
use crate::error::Result;

/// Which record a key stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Seek {
    /// The last one whose key is less or equal.
    LessOrEqual,
    /// The one with that key.
    Equal,
    /// The first one whose key is greater or equal.
    GreaterOrEqual,
}

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    BeforeFirst,
    OnRecord,
    AfterLast,
}

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Forward,
    Backward,
}

/// A place in a [`Tree`]: on a record, before the first or after the last.
///
/// Every move returns the record that it lands on. After an error the cursor is past the end
/// that it was moving towards.
pub struct Cursor<'a, K: TreeKind> {
    /// The state in the leaf is the index of the record.
    path: Path<'a, K, u16>,
    stand: Standing,
}

impl<'a, K: TreeKind> Cursor<'a, K> {
    pub(super) fn new(tree: &'a Tree<K>) -> Self {
        Self { path: Path::new(tree, 0), stand: Standing::BeforeFirst }
    }

    /// Moves to the record that `key` stands for.
    ///
    /// If there is none, the cursor is before the first record for [`Seek::LessOrEqual`], and
    /// after the last one otherwise.
    pub fn seek(&mut self, key: K::Key, seek: Seek) -> Result<Option<K::Record>> {
        self.stand = if seek == Seek::LessOrEqual { Standing::BeforeFirst } else { Standing::AfterLast };
        let at_or_below = self.descend_to(key)?;
        if seek == Seek::LessOrEqual || at_or_below.is_some_and(|record| K::key(&record) == key) {
            return Ok(self.land(at_or_below));
        }
        match (seek, at_or_below) {
            (Seek::Equal, _) => Ok(None),
            (_, Some(_)) => self.step(Direction::Forward),
            (_, None) => self.first(),
        }
    }

    /// Moves to the first record.
    pub fn first(&mut self) -> Result<Option<K::Record>> {
        self.enter(Direction::Forward)
    }

    /// Moves to the last record.
    pub fn last(&mut self) -> Result<Option<K::Record>> {
        self.enter(Direction::Backward)
    }

    /// Moves to the following record.
    pub fn forward(&mut self) -> Result<Option<K::Record>> {
        match self.stand {
            Standing::BeforeFirst => self.first(),
            Standing::OnRecord => self.step(Direction::Forward),
            Standing::AfterLast => Ok(None),
        }
    }

    /// Moves to the preceding record.
    pub fn backward(&mut self) -> Result<Option<K::Record>> {
        match self.stand {
            Standing::BeforeFirst => Ok(None),
            Standing::OnRecord => self.step(Direction::Backward),
            Standing::AfterLast => self.last(),
        }
    }

    fn land(&mut self, record: Option<K::Record>) -> Option<K::Record> {
        record.inspect(|_| self.stand = Standing::OnRecord)
    }

    fn fall_off(&mut self, direction: Direction) {
        self.stand =
            if direction == Direction::Forward { Standing::AfterLast } else { Standing::BeforeFirst };
    }

    /// Even a key below all of the root's leads to a leaf, which confirms that the tree starts there.
    fn descend_to(&mut self, key: K::Key) -> Result<Option<K::Record>> {
        self.path.restart(self.path.tree);
        while !self.path.is_at_leaf() {
            let index = self.path.branch(|branch| branch.child_for(key))?;
            self.path.descend(index, Descent::ByKey)?;
        }
        let rank = self.path.leaf(|leaf| leaf.rank(key))?;
        rank.checked_sub(1).map(|index| self.record(index)).transpose()
    }

    /// Moves to a record of the leaf that it is in.
    fn record(&mut self, index: usize) -> Result<K::Record> {
        *self.path.state() = index as u16;
        self.path.leaf(|leaf| leaf.record(index).filter(|_| index < leaf.len()))
    }

    /// The number of entries in the deepest node.
    fn len(&mut self) -> Result<usize> {
        match self.path.is_at_leaf() {
            true => self.path.leaf(|leaf| Some(leaf.len())),
            false => self.path.branch(|branch| Some(branch.len())),
        }
    }

    fn enter(&mut self, direction: Direction) -> Result<Option<K::Record>> {
        self.fall_off(direction);
        self.path.restart(self.path.tree);
        self.descend_along_edge(direction)
    }

    /// Goes from the deepest node to the record that a walk in `direction` meets first below it.
    fn descend_along_edge(&mut self, direction: Direction) -> Result<Option<K::Record>> {
        loop {
            // Only a root can be empty.
            let Some(last) = self.len()?.checked_sub(1) else { return Ok(None) };
            let index = if direction == Direction::Forward { 0 } else { last };
            if self.path.is_at_leaf() {
                return self.record(index).map(|record| self.land(Some(record)));
            }
            self.path.descend(index, Descent::InOrder)?;
        }
    }

    /// Goes through parents, never sibling pointers, so that each block is checked against its link.
    fn step(&mut self, direction: Direction) -> Result<Option<K::Record>> {
        self.fall_off(direction);
        let beside =
            |index: usize| index.wrapping_add_signed(if direction == Direction::Forward { 1 } else { -1 });
        let index = beside(usize::from(*self.path.state()));
        if index < self.len()? {
            return self.record(index).map(|record| self.land(Some(record)));
        }
        while let Some(index) = self.path.ascend().map(beside) {
            if index < self.len()? {
                self.path.descend(index, Descent::InOrder)?;
                return self.descend_along_edge(direction);
            }
        }
        Ok(None)
    }
}

/// The records whose keys lie in a range, in order. Ends after an error.
pub struct KeyRange<'a, K: TreeKind> {
    cursor: Cursor<'a, K>,
    /// Until the first record has been sought.
    first: Option<K::Key>,
    last: K::Key,
}

impl<'a, K: TreeKind> KeyRange<'a, K> {
    pub(super) fn new(tree: &'a Tree<K>, first: K::Key, last: K::Key) -> Self {
        Self { cursor: Cursor::new(tree), first: Some(first), last }
    }
}

impl<K: TreeKind> Iterator for KeyRange<'_, K> {
    type Item = Result<K::Record>;

    fn next(&mut self) -> Option<Self::Item> {
        let moved = match self.first.take() {
            Some(first) => self.cursor.seek(first, Seek::GreaterOrEqual),
            None => self.cursor.forward(),
        };
        if matches!(&moved, Ok(Some(record)) if K::key(record) > self.last) {
            self.cursor.fall_off(Direction::Forward);
            return None;
        }
        moved.transpose()
    }
}

impl<K: TreeKind> FusedIterator for KeyRange<'_, K> {}
