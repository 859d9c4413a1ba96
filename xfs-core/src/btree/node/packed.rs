//! A leaf's records as small integers, packed into as few words as their ranges allow.
//!
//! Neighbouring records are much alike, so a field is stored as its distance from the block's
//! smallest, in just the bits that the largest needs. Most records then take one word instead of
//! three or four, which decides whether a tree stays in the CPU's cache.

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::line::{LINE, Probe};
use super::span::Span;

/// A record: its first and last coordinate, and two words that only its kind understands.
pub(super) type Row = [u64; 4];

/// Which base each field is measured from. The two coordinates share one.
const BASE_OF: [usize; 4] = [0, 0, 1, 2];

/// Where a field lies among its record's words.
#[derive(Clone, Copy)]
struct Cut {
    /// The bits before it, from the top of the first word. No field straddles two.
    before: u8,
    /// The bits of a word that are not its own.
    spare: u8,
}

impl Cut {
    #[inline(always)]
    fn plane(self) -> usize {
        usize::from(self.before) / u64::BITS as usize
    }

    #[inline(always)]
    fn extract(self, word: u64) -> u64 {
        word.wrapping_shl(self.before.into()) >> self.spare
    }

    #[inline(always)]
    fn place(self, value: u64) -> u64 {
        (value << self.spare).wrapping_shr(self.before.into())
    }

    #[inline(always)]
    fn largest(self) -> u64 {
        u64::MAX >> self.spare
    }
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C, align(64))]
struct Line([u64; LINE]);

/// Planes of whole lines: each record's first word, then each one's second if one is not enough, and so on.
///
/// The start is at the top of the first word, so those words sort as the records do.
pub(super) struct Packed {
    lines: Box<[Line]>,
    bases: [u64; 3],
    cuts: [Cut; 4],
}

impl Packed {
    /// The rows are sorted by their start.
    pub fn new(rows: &[Row]) -> Self {
        let least = |field: usize| rows.iter().map(|row| row[field]).min().unwrap_or(0);
        let bases = [least(0), least(2), least(3)];
        let mut used = 0_u32;
        let cuts = std::array::from_fn(|field| {
            let spread = rows.iter().fold(1, |bits, row| bits | (row[field] - bases[BASE_OF[field]]));
            let spare = spread.leading_zeros();
            let before = if used % u64::BITS > spare { used.next_multiple_of(u64::BITS) } else { used };
            used = before + u64::BITS - spare;
            Cut { before: before as u8, spare: spare as u8 }
        });

        let plane_len = rows.len().next_multiple_of(LINE);
        let mut lines = vec![Line([0; LINE]); (cuts[3].plane() + 1) * plane_len / LINE];
        let words: &mut [u64] = zerocopy::transmute_mut!(&mut lines[..]);
        for (field, cut) in cuts.iter().enumerate() {
            for (word, row) in words[cut.plane() * plane_len..].iter_mut().zip(rows) {
                *word |= cut.place(row[field] - bases[BASE_OF[field]]);
            }
        }
        // Padding must not look like an early record to a search.
        words[rows.len()..plane_len].fill(u64::MAX);
        Self { lines: lines.into(), bases, cuts }
    }

    pub fn footprint(&self) -> usize {
        size_of_val(&*self.lines)
    }

    /// All the planes. The first words come first.
    #[inline(always)]
    pub fn words(&self) -> &[u64] {
        zerocopy::transmute_ref!(&self.lines[..])
    }

    /// Where the first record starts.
    #[inline(always)]
    pub fn base(&self) -> u64 {
        self.bases[0]
    }

    #[inline(always)]
    pub fn row(&self, index: usize) -> Row {
        let first_word = self.words()[index];
        if self.cuts[3].plane() > 0 {
            return self.wide_row(index);
        }
        std::array::from_fn(|field| self.field(field, first_word))
    }

    #[inline(always)]
    fn wide_row(&self, index: usize) -> Row {
        let plane_len = self.words().len() / (self.cuts[3].plane() + 1);
        std::array::from_fn(|field| {
            self.field(field, self.words()[self.cuts[field].plane() * plane_len + index])
        })
    }

    #[inline(always)]
    fn field(&self, field: usize, word: u64) -> u64 {
        let cut = if field == 0 { Cut { before: 0, ..self.cuts[0] } } else { self.cuts[field] };
        self.bases[BASE_OF[field]] + cut.extract(word)
    }

    /// The greatest first word of a record that starts no further than `distance` from the base.
    #[inline(always)]
    pub fn latest_starting_by(&self, distance: u64) -> u64 {
        let cut = self.cuts[0];
        !(cut.largest().saturating_sub(distance) << cut.spare)
    }

    /// `None` if `wanted` lies before or far after all the records.
    ///
    /// Both coordinates must be in the first word. They are where records can overlap, being of 32 bits.
    #[inline(always)]
    pub fn probe(&self, wanted: Span) -> Option<Probe> {
        let (end, to_first) = (self.cuts[1], wanted.first.saturating_sub(self.base()));
        debug_assert_eq!(end.plane(), 0);
        let latest_start = self.latest_starting_by(wanted.last.checked_sub(self.base())?);
        let probe =
            Probe { latest_start, end_mask: end.place(end.largest()), earliest_end: end.place(to_first) };
        (to_first <= end.largest()).then_some(probe)
    }

    /// The top byte of the start in one first word, and of the end in another.
    #[inline(always)]
    pub fn coarse(&self, with_start: u64, with_end: u64) -> (u8, u8) {
        let (end, top) = (self.cuts[1], |word: u64| (word >> (u64::BITS - u8::BITS)) as u8);
        (top(with_start), top(end.extract(with_end) << end.spare))
    }

    /// The first words of eight records, or padding.
    #[inline(always)]
    pub fn line(&self, line: usize) -> &[u64; LINE] {
        &self.lines[line].0
    }

    /// Asks the CPU for a word that will be needed soon. The index may be out of range.
    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        prefetch_index::prefetch_index(self.words(), index);
    }
}
