//! Every record of a tree, as an iterator.

use std::iter::FusedIterator;

use super::kind::TreeKind;
use super::walk::Walk;
use crate::error::Result;

/// All of a tree's records, in order. Ends after an error.
///
/// It reads many blocks at a time into buffers of its own, and leaves the cache as it was.
pub struct Scan<'a, K: TreeKind> {
    walk: Walk<'a, K>,
    /// The part of the walk's current leaf that has not been handed out.
    unread: std::ops::Range<usize>,
    failed: bool,
}

impl<'a, K: TreeKind> Scan<'a, K> {
    pub(super) fn new(walk: Walk<'a, K>) -> Self {
        Self { walk, unread: 0..0, failed: false }
    }

    #[inline(never)]
    fn next_leaf(&mut self) -> Option<Result<()>> {
        while self.unread.is_empty() && !self.failed {
            match self.walk.next_step()? {
                Ok(step) => self.unread = 0..step.records.len(),
                Err(error) => {
                    self.failed = true;
                    return Some(Err(error));
                }
            }
        }
        (!self.failed).then_some(Ok(()))
    }
}

impl<K: TreeKind> Iterator for Scan<'_, K> {
    type Item = Result<K::Record>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.unread.is_empty()
            && let Err(error) = self.next_leaf()?
        {
            return Some(Err(error));
        }
        self.unread.next().map(|index| Ok(self.walk.records()[index]))
    }
}

impl<K: TreeKind> FusedIterator for Scan<'_, K> {}
