//! A leaf's records as small integers, in one, two or four words each.
//!
//! Neighbouring records are much alike, so a field is stored as its distance from the leaf's
//! smallest. A leaf takes the narrowest width that fits all its records:
//!
//! ```text
//!   1   [ first last owner offset ]            as the kind divides the word
//!   2   [ first  last ] [ owner offset ]
//!   4   [ first ] [ last ] [ owner ] [ offset ]
//! ```
//!
//! The first position is at the top, so records are searched by their first words as they are. The
//! widths are fixed because constant shifts take half the instructions of shifts that a leaf chooses.

use crate::btree::kind::TreeKind;

/// A record: its first and last coordinate, and two words that only its kind understands.
pub(super) type Row = [u64; 4];

/// Where a field lies in a record.
#[derive(Clone, Copy)]
struct Field {
    word: usize,
    /// The bits below it in that word.
    shift: u32,
    greatest: u64,
}

impl Field {
    #[inline(always)]
    fn of<const WIDTH: usize>(self, words: &[u64; WIDTH], base: u64) -> u64 {
        base.wrapping_add(words[self.word] >> self.shift & self.greatest)
    }
}

const fn fields<K: TreeKind>(width: usize) -> [Field; 4] {
    /// The field of `bits` bits that has `before` bits before it.
    const fn field(before: u32, bits: u32) -> Field {
        let (word, shift) = ((before / u64::BITS) as usize, u64::BITS - before % u64::BITS - bits);
        Field { word, shift, greatest: u64::MAX >> (u64::BITS - bits) }
    }
    let [position, one] = if width == 1 { K::NARROW_BITS } else { [16 * width as u32; 2] };
    let two = u64::BITS * width as u32 - 2 * position - one;
    [field(0, position), field(position, position), field(2 * position, one), field(2 * position + one, two)]
}

/// The narrowest width for `rows`, which are measured from their bases.
pub(super) fn width_for<K: TreeKind>(rows: &[Row]) -> usize {
    let spread = rows.iter().fold([0; 4], |spread: Row, row| std::array::from_fn(|at| spread[at] | row[at]));
    let fits =
        |&width: &usize| fields::<K>(width).iter().zip(spread).all(|(field, bits)| bits <= field.greatest);
    [1, 2].into_iter().find(fits).unwrap_or(4)
}

#[inline]
pub(super) fn pack<K: TreeKind, const WIDTH: usize>(row: &Row) -> [u64; WIDTH] {
    let mut words = [0; WIDTH];
    for (field, value) in const { fields::<K>(WIDTH) }.iter().zip(row) {
        words[field.word] |= value << field.shift;
    }
    words
}

#[inline(always)]
pub(super) fn unpack<K: TreeKind, const WIDTH: usize>(words: &[u64; WIDTH], bases: Row) -> Row {
    let [first, last, one, two] = const { fields::<K>(WIDTH) };
    [first.of(words, bases[0]), last.of(words, bases[1]), one.of(words, bases[2]), two.of(words, bases[3])]
}

/// The greatest first word of a record that starts no further than `distance` from the base.
#[inline(always)]
pub(super) fn latest_starting_by<K: TreeKind, const WIDTH: usize>(distance: u64) -> u64 {
    let first = const { fields::<K>(WIDTH)[0] };
    distance.min(first.greatest) << first.shift | ((1 << first.shift) - 1)
}
