//! A set of bytes.

use std::ops::Range;

/// A set of bytes, kept as sorted ranges that neither overlap nor touch.
///
/// Collect one from ranges in any order, or read one with [`parse_ddrescue`](crate::parse_ddrescue)
/// or [`parse_badblocks`](crate::parse_badblocks).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ByteRanges(Vec<Range<u64>>);

impl ByteRanges {
    /// The ranges, lowest first.
    pub fn as_slice(&self) -> &[Range<u64>] {
        &self.0
    }

    /// How many bytes the set holds.
    pub fn bytes(&self) -> u64 {
        self.0.iter().map(|range| range.end - range.start).sum()
    }

    /// The parts of the set that lie in `bounds`, lowest first.
    pub(crate) fn within(&self, bounds: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let first = self.0.partition_point(|range| range.end <= bounds.start);
        self.0[first..]
            .iter()
            .map(move |range| range.start.max(bounds.start)..range.end.min(bounds.end))
            .take_while(|part| !part.is_empty())
    }

    pub(crate) fn without(&self, other: &Self) -> Self {
        let starts = [0].into_iter().chain(other.0.iter().map(|range| range.end));
        let ends = other.0.iter().map(|range| range.start).chain([u64::MAX]);
        Self(starts.zip(ends).flat_map(|(start, end)| self.within(start..end)).collect())
    }
}

impl FromIterator<Range<u64>> for ByteRanges {
    fn from_iter<I: IntoIterator<Item = Range<u64>>>(ranges: I) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup_by(|next, kept| {
            let joins = next.start <= kept.end;
            if joins {
                kept.end = kept.end.max(next.end);
            }
            joins
        });
        Self(ranges)
    }
}
