//! The set of bytes in which bad sectors, rescue maps and differences between files are given.

use std::ops::Range;

use crate::range_set::RangeSet;

/// A set of bytes, kept as sorted ranges that neither overlap nor touch.
///
/// Collect one from ranges in any order, or read one with [`parse_ddrescue`](crate::parse_ddrescue)
/// or [`parse_badblocks`](crate::parse_badblocks).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ByteRanges(RangeSet);

impl ByteRanges {
    /// The ranges, lowest first.
    pub fn as_slice(&self) -> &[Range<u64>] {
        self.0.ranges()
    }

    /// How many bytes the set holds.
    pub fn bytes(&self) -> u64 {
        self.as_slice().iter().map(|range| range.end - range.start).sum()
    }

    /// The bytes that are in either set.
    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        Self(self.0.union(&other.0))
    }

    /// The bytes that are in both sets.
    #[must_use]
    pub fn intersection(&self, other: &Self) -> Self {
        Self(self.0.intersection(&other.0))
    }

    /// The parts of the set that lie in `span`.
    pub(crate) fn within(&self, span: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        self.0.within(span).filter(|part| !part.is_empty())
    }

    pub(crate) fn without(&self, other: &Self) -> Self {
        Self(self.0.without(other.as_slice().iter().cloned()))
    }
}

impl FromIterator<Range<u64>> for ByteRanges {
    fn from_iter<I: IntoIterator<Item = Range<u64>>>(ranges: I) -> Self {
        Self(RangeSet::new(ranges.into_iter().collect()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn union_and_intersection_agree_with_a_bitmap() {
        let mut rng = xfs_testkit::rng("byte ranges");
        let of_bits =
            |bits: u64| (0..64).filter(|bit| bits >> bit & 1 != 0).map(|bit| bit..bit + 1).collect();
        for _ in 0..500 {
            let (a, b) = (rng.u64(..) & rng.u64(..), rng.u64(..) | rng.u64(..));
            let (first, second): (ByteRanges, ByteRanges) = (of_bits(a), of_bits(b));
            assert_eq!(first.union(&second), of_bits(a | b));
            assert_eq!(first.intersection(&second), of_bits(a & b));
        }
    }
}
