//! Every record of a tree, as an iterator.

use std::iter::FusedIterator;

use super::kind::TreeKind;
use super::read_ahead::ReadAhead;
use super::tree::Tree;
use super::walk::Walk;
use crate::error::{Error, Result};

/// All of a tree's records, in order. Ends after an error.
///
/// It reads many blocks at a time into buffers of its own, and leaves the cache as it was. Through a
/// large tree, other threads read ahead of it if the filesystem may use more than one.
pub struct Scan<'a, K: TreeKind> {
    /// `None` at the end.
    source: Option<Source<'a, K>>,
    records: Vec<K::Record>,
    given: usize,
    /// What comes after `records`.
    failure: Option<Error>,
}

enum Source<'a, K: TreeKind> {
    Walk(Walk<'a, K>),
    ReadAhead(ReadAhead<'a, K>),
}

impl<'a, K: TreeKind> Scan<'a, K> {
    pub(super) fn new(tree: &'a Tree<K>) -> Self {
        let walk = || Source::Walk(Walk::below(&tree.volume, tree.tree_owner, tree.root_entries()));
        let source = ReadAhead::start(tree).map_or_else(walk, Source::ReadAhead);
        Self { source: Some(source), records: Vec::new(), given: 0, failure: None }
    }

    /// Passes the next records to `visit`, up to `limit` of them. For many, this is quicker than iterating.
    #[inline]
    pub fn visit(&mut self, mut limit: usize, mut visit: impl FnMut(K::Record)) -> Result<()> {
        while limit > 0 && (self.given < self.records.len() || self.refill().transpose()?.is_some()) {
            let batch = &self.records[self.given..][..limit.min(self.records.len() - self.given)];
            batch.iter().copied().for_each(&mut visit);
            (self.given, limit) = (self.given + batch.len(), limit - batch.len());
        }
        Ok(())
    }

    #[inline(never)]
    fn refill(&mut self) -> Option<Result<()>> {
        self.records.clear();
        self.given = 0;
        while self.records.is_empty() {
            if let Some(error) = self.failure.take() {
                self.source = None;
                return Some(Err(error));
            }
            match self.source.as_mut()? {
                Source::Walk(walk) => match walk.next_step()?.map(drop) {
                    Ok(()) => walk.swap_records(&mut self.records),
                    Err(error) => self.failure = Some(error),
                },
                Source::ReadAhead(ahead) => match ahead.next_subtree(std::mem::take(&mut self.records)) {
                    Some(subtree) => (self.records, self.failure) = (subtree.records, subtree.failure),
                    None => self.source = None,
                },
            }
        }
        Some(Ok(()))
    }
}

impl<K: TreeKind> Iterator for Scan<'_, K> {
    type Item = Result<K::Record>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let mut found = None;
        self.visit(1, |record| found = Some(record)).map(|()| found).transpose()
    }
}

impl<K: TreeKind> FusedIterator for Scan<'_, K> {}
