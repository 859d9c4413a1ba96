//! Seeking to a key and stepping from there.

use std::iter::FusedIterator;

use super::kind::TreeKind;
use super::node::Node;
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
enum Stand {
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
    /// The state is the index of the entry in each node.
    path: Path<'a, K, u16>,
    stand: Stand,
}

impl<'a, K: TreeKind> Cursor<'a, K> {
    pub(super) fn new(tree: &'a Tree<K>) -> Self {
        Self { path: Path::new(tree), stand: Stand::BeforeFirst }
    }

    /// Moves to the record that `key` stands for.
    ///
    /// If there is none, the cursor is before the first record for [`Seek::LessOrEqual`], and
    /// after the last one otherwise.
    pub fn seek(&mut self, key: K::Key, seek: Seek) -> Result<Option<K::Record>> {
        self.stand = if seek == Seek::LessOrEqual { Stand::BeforeFirst } else { Stand::AfterLast };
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
            Stand::BeforeFirst => self.first(),
            Stand::OnRecord => self.step(Direction::Forward),
            Stand::AfterLast => Ok(None),
        }
    }

    /// Moves to the preceding record.
    pub fn backward(&mut self) -> Result<Option<K::Record>> {
        match self.stand {
            Stand::BeforeFirst => Ok(None),
            Stand::OnRecord => self.step(Direction::Backward),
            Stand::AfterLast => self.last(),
        }
    }

    fn land(&mut self, record: Option<K::Record>) -> Option<K::Record> {
        record.inspect(|_| self.stand = Stand::OnRecord)
    }

    fn fall_off(&mut self, direction: Direction) {
        self.stand = if direction == Direction::Forward { Stand::AfterLast } else { Stand::BeforeFirst };
    }

    /// Even a key below all of the root's leads to a leaf, which confirms that the tree starts there.
    fn descend_to(&mut self, key: K::Key) -> Result<Option<K::Record>> {
        self.path.restart();
        loop {
            let (node, state) = self.path.top();
            match node {
                Node::Branch(branch) => {
                    let index = branch.child_for(key);
                    *state = index as u16;
                    self.path.descend(index, Descent::ByKey)?;
                }
                Node::Leaf(leaf) => {
                    let index = leaf.rank(key).checked_sub(1);
                    *state = index.unwrap_or(0) as u16;
                    return Ok(index.map(|index| leaf.record(index)));
                }
            }
        }
    }

    fn enter(&mut self, direction: Direction) -> Result<Option<K::Record>> {
        self.fall_off(direction);
        self.path.restart();
        self.descend_along_edge(direction)
    }

    /// Goes from the deepest node to the record that a walk in `direction` meets first below it.
    fn descend_along_edge(&mut self, direction: Direction) -> Result<Option<K::Record>> {
        loop {
            let (node, state) = self.path.top();
            let index = if direction == Direction::Forward { 0 } else { node.len().saturating_sub(1) };
            *state = index as u16;
            if let Node::Leaf(leaf) = node {
                let record = (leaf.len() > 0).then(|| leaf.record(index));
                return Ok(self.land(record));
            }
            self.path.descend(index, Descent::InOrder)?;
        }
    }

    /// Goes through parents, never sibling pointers, so that each block is checked against its link.
    fn step(&mut self, direction: Direction) -> Result<Option<K::Record>> {
        self.fall_off(direction);
        loop {
            let (node, state) = self.path.top();
            let index =
                usize::from(*state).wrapping_add_signed(if direction == Direction::Forward { 1 } else { -1 });
            if index < node.len() {
                *state = index as u16;
                if let Node::Leaf(leaf) = node {
                    let record = leaf.record(index);
                    return Ok(self.land(Some(record)));
                }
                self.path.descend(index, Descent::InOrder)?;
                return self.descend_along_edge(direction);
            }
            if !self.path.ascend() {
                return Ok(None);
            }
        }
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
