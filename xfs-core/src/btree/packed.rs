//! A node's entries as small integers, packed into as few words as their ranges allow.
//!
//! Neighbouring records are much alike, so a field is stored as its distance from the block's
//! smallest, in just the bits that the largest needs. Most records then take one word instead of
//! three or four, which decides whether a tree stays in the CPU's cache.

use std::ops::Range;

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::lanes::{LANES, Span};

/// An entry: its first and last coordinate, and two words that only its kind understands.
pub(super) type Row = [u64; 4];

/// Where a field lies in its word.
#[derive(Clone, Copy, Default)]
struct Cut {
    /// The index of the first entry's word.
    plane: u16,
    /// Shifting left by this and then right by `right` leaves the field.
    left: u8,
    right: u8,
}

/// Starts on a cache line, so that searching it touches two.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C, align(64))]
struct Group([u64; LANES]);

/// Each entry's first word, then each entry's second if one is not enough, and so on.
///
/// The start is at the top of the first word, so those words sort as the entries do.
pub(super) struct Packed {
    groups: Box<[Group]>,
    bases: Row,
    cuts: [Cut; 4],
}

impl Packed {
    pub fn new(rows: &[Row]) -> Self {
        let groups_per_plane = rows.len().div_ceil(LANES);
        let (mut bases, mut cuts) = (Row::default(), [Cut::default(); 4]);
        let (mut plane, mut used) = (0, 0);
        for (field, (base, cut)) in bases.iter_mut().zip(&mut cuts).enumerate() {
            *base = rows.iter().map(|row| row[field]).min().unwrap_or(0);
            let spread = rows.iter().fold(1, |bits, row| bits | (row[field] - *base));
            let width = u64::BITS - spread.leading_zeros();
            if used + width > u64::BITS {
                (plane, used) = (plane + groups_per_plane * LANES, 0);
            }
            *cut = Cut { plane: plane as u16, left: used as u8, right: (u64::BITS - width) as u8 };
            used += width;
        }

        let mut groups = vec![Group([0; LANES]); plane / LANES + groups_per_plane];
        let words: &mut [u64] = zerocopy::transmute_mut!(&mut groups[..]);
        for (field, (base, cut)) in bases.iter().zip(&cuts).enumerate() {
            for (word, row) in words[cut.plane.into()..].iter_mut().zip(rows) {
                *word |= (row[field] - base) << (cut.right - cut.left);
            }
        }
        // Unused lanes must not look like early entries to a search.
        words[rows.len()..groups_per_plane * LANES].fill(u64::MAX);
        Self { groups: groups.into(), bases, cuts }
    }

    pub fn footprint(&self) -> usize {
        size_of_val(&*self.groups)
    }

    #[inline(always)]
    fn words(&self) -> &[u64] {
        zerocopy::transmute_ref!(&self.groups[..])
    }

    #[inline(always)]
    fn extract(&self, field: usize, word: u64) -> u64 {
        let cut = self.cuts[field];
        self.bases[field] + ((if field == 0 { word } else { word << cut.left }) >> cut.right)
    }

    /// The first `N` fields of an entry.
    #[inline(always)]
    pub fn fields<const N: usize>(&self, index: usize) -> [u64; N] {
        let first_word = self.words()[index];
        if self.cuts[N - 1].plane == 0 {
            return std::array::from_fn(|field| self.extract(field, first_word));
        }
        std::array::from_fn(|field| {
            self.extract(field, self.words()[usize::from(self.cuts[field].plane) + index])
        })
    }

    /// Entries that start at or before `start`, which is not before the first, have first words up to this.
    #[inline(always)]
    pub fn bound(&self, start: u64) -> u64 {
        let right = self.cuts[0].right;
        let distance = (start - self.bases[0]).min(u64::MAX >> right);
        distance << right | ((1 << right) - 1)
    }

    /// A bit for each of `entries`, at most 64, that meets `wanted`, which does not end before the first entry.
    ///
    /// Nothing is unpacked: the bounds are packed instead. Both coordinates are in the first word,
    /// since entries that can overlap have 32-bit ones.
    #[inline(always)]
    pub fn meeting(&self, entries: Range<usize>, wanted: Span<u64>) -> u64 {
        let (Cut { left, right, plane }, latest_start) = (self.cuts[1], self.bound(wanted.last));
        debug_assert_eq!(plane, 0);
        let (largest, shift) = (u64::MAX >> right, right - left);
        let distance = wanted.first.saturating_sub(self.bases[1]);
        if distance > largest {
            return 0;
        }
        let (mask, earliest_end) = (largest << shift, distance << shift);
        let push = |bits: u64, &word: &u64| {
            2 * bits + u64::from((word <= latest_start) & (word & mask >= earliest_end))
        };
        self.words()[entries].iter().rfold(0, push)
    }

    /// The first words of sixteen entries.
    #[inline(always)]
    pub fn group(&self, group: usize) -> &[u64; LANES] {
        &self.groups[group].0
    }

    /// Brings an entry into the CPU's cache. A load that nothing waits for is the prefetch that safe Rust has.
    #[inline(always)]
    pub fn touch(&self, index: usize) {
        std::hint::black_box(self.words()[index]);
    }
}
