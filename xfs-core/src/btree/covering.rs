//! Many point queries in step, so that they wait for memory together rather than one after another.
//!
//! Finding a point's leaf asks the processor for the lines that it will need there. Those arrive while
//! the leaves of the next few points are found, and the points before it are answered.

use super::kind::TreeKind;
use super::point::Point;
use super::tree::Tree;
use crate::error::{Error, Result};

/// Their lines are about as many as a processor can have in flight.
const AHEAD: usize = 8;
/// [`Tree::covering`] needs the heap only for a point with more records.
const ON_THE_STACK: usize = 128;

impl<K: TreeKind> Tree<K> {
    /// Does what [`at`](Self::at) does for each of many points, which may lie in different trees of one kind.
    ///
    /// It takes points a few ahead of `visit`, and stops at the first error that this returns. It is
    /// faster than a query for each, most of all in a tree that is larger than the processor's cache.
    #[inline]
    pub fn at_each<'a, E>(
        points: impl IntoIterator<Item = (&'a Self, K::Position)>,
        mut visit: impl FnMut(Point<'a, K>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut waiting, mut next) = ([None; AHEAD], 0);
        let mut points = points.into_iter().fuse();
        // It ends when every place has been emptied.
        let mut empty = 0;
        while empty < AHEAD {
            let newest = points.next().map(
                #[inline(always)]
                |(tree, position)| tree.at(position),
            );
            empty += usize::from(newest.is_none());
            if let Some(oldest) = std::mem::replace(&mut waiting[next], newest) {
                visit(oldest)?;
            }
            next = (next + 1) % AHEAD;
        }
        Ok(())
    }

    /// Passes `visit` the records that cover each of many points in turn, in key order; none if a point has none.
    ///
    /// This is [`at_each`](Self::at_each) with each point's records in a slice. It stops at the first
    /// error, whether that comes from `visit` or from the next point's blocks.
    #[inline]
    pub fn covering<'a, E: From<Error>>(
        points: impl IntoIterator<Item = (&'a Self, K::Position)>,
        mut visit: impl FnMut(&[K::Record]) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut few, mut many) = ([K::assemble(0, 1, [0; 2]); ON_THE_STACK], Vec::new());
        Self::at_each(points, |point| {
            let mut count = 0;
            many.clear();
            point.visit(|record| {
                match few.get_mut(count) {
                    Some(place) => *place = record,
                    None if many.is_empty() => many.extend(few.into_iter().chain([record])),
                    None => many.push(record),
                }
                count += 1;
            })?;
            visit(few.get(..count).unwrap_or(&many))
        })
    }
}
