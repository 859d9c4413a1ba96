//! Sets of bytes or blocks, as sorted ranges. [`ByteRanges`](crate::ByteRanges) is the public face of this.

use std::ops::Range;

/// Ranges in order, none empty, none touching another.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct RangeSet(Vec<Range<u64>>);

impl RangeSet {
    pub fn new(mut ranges: Vec<Range<u64>>) -> Self {
        ranges.retain(|range| !range.is_empty());
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            if touches {
                kept.end = kept.end.max(next.end);
            }
            touches
        });
        Self(ranges)
    }

    pub fn ranges(&self) -> &[Range<u64>] {
        &self.0
    }

    /// The parts of the set that lie in `span`.
    #[inline]
    pub fn within(&self, span: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let first = self.0.partition_point(|range| range.end <= span.start);
        let meeting = self.0[first..].iter().take_while(move |range| range.start < span.end);
        meeting.map(move |range| range.start.max(span.start)..range.end.min(span.end))
    }

    pub fn union(&self, other: &Self) -> Self {
        Self::new([self.ranges(), other.ranges()].concat())
    }

    pub fn intersection(&self, other: &Self) -> Self {
        Self(self.0.iter().flat_map(|range| other.within(range.clone())).collect())
    }

    /// The parts of the set that none of `covered`, which is sorted by start, reaches.
    pub fn without(&self, covered: impl IntoIterator<Item = Range<u64>>) -> Self {
        let (mut left, mut reached) = (Vec::new(), 0);
        for span in covered {
            if span.start > reached {
                left.extend(self.within(reached..span.start));
            }
            reached = reached.max(span.end);
        }
        left.extend(self.within(reached..u64::MAX));
        Self(left)
    }
}

/// Adds `span` to `ranges`, as part of the last one if it starts in that or at its end.
///
/// Sorted input, of which there is the most, then takes no more room than the set that it makes.
#[inline]
pub(crate) fn push_joined(ranges: &mut Vec<Range<u64>>, span: Range<u64>) {
    match ranges.last_mut() {
        Some(last) if (last.start..=last.end).contains(&span.start) => last.end = last.end.max(span.end),
        _ => ranges.push(span),
    }
}
