//! The index of a leaf whose records do not overlap: where to look for the one that a position can lie in.

use super::buckets::Scale;
use super::line::LINE;
use super::packed::Row;

/// As many as a node's slot has room for.
const BUCKETS: usize = 62;

/// Packed, since padding would not fit in the slot.
#[repr(C, packed(2))]
pub(super) struct Starts {
    /// For each bucket, how many records start before it, in units of `1 << unit_log` and rounded down.
    counts: [u8; BUCKETS],
    scale: Scale,
    unit_log: u8,
}

impl Starts {
    /// `base` is where the first of `rows` starts.
    pub fn new(rows: &[Row], base: u64) -> Self {
        let scale = Scale::new(rows.last().map_or(0, |row| row[1] - base), BUCKETS);
        // A line's worth of words from here or before lies within the first plane.
        let last_line = rows.len().saturating_sub(1) / LINE * LINE;
        let unit_log = last_line.div_ceil(u8::MAX.into()).next_power_of_two().ilog2() as u8;
        let mut counts = [0; BUCKETS];
        for (stored, count) in
            counts.iter_mut().zip(scale.counts_before(rows.iter().map(|row| row[0] - base)))
        {
            *stored = (count.min(last_line) >> unit_log) as u8;
        }
        Self { counts, scale, unit_log }
    }

    /// At least so many records start less than `distance` from the first. `None` beyond the buckets.
    #[inline(always)]
    pub fn before(&self, distance: u64) -> Option<usize> {
        self.counts.get(self.scale.bucket(distance)).map(|&count| usize::from(count) << self.unit_log)
    }
}
