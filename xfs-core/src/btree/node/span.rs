//! Intervals of coordinates.

use crate::btree::kind::{Coordinate, TreeKind};

/// An interval with both ends included.
#[derive(Clone, Copy, Default)]
pub(in crate::btree) struct Span {
    pub first: u64,
    pub last: u64,
}

impl Span {
    #[inline]
    pub fn at(position: u64) -> Self {
        Self { first: position, last: position }
    }

    #[inline]
    pub fn between(first: impl Coordinate, last: impl Coordinate) -> Self {
        Self { first: first.coordinate(), last: last.coordinate() }
    }

    #[inline]
    pub fn of<K: TreeKind>(record: &K::Record) -> Self {
        Self::between(K::position(K::key(record)), K::position(K::high_key(record)))
    }
}
