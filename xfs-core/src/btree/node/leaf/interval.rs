//! The records of a leaf that meet an interval: the index names candidates, and each is then tested.

use std::sync::atomic::Ordering::Relaxed;

use super::{Leaf, RECORDS_AT};
use crate::btree::kind::TreeKind;
use crate::btree::node::packing::{latest_starting_by, unpack};
use crate::btree::node::{Matches, Span, chunk};

const EACH_BYTE: u64 = u64::MAX / 0xff;
/// Multiplying by it brings the top bits of a word's bytes together in its highest byte.
const GATHER_TOPS: u64 = 0x0002_0408_1020_4081;

impl<K: TreeKind> Leaf<'_, K> {
    /// The next of the records from `from` on that may reach `position`. It may name some past the end.
    #[inline(always)]
    fn candidates<const WIDTH: usize>(&self, from: usize, position: u64) -> Option<Matches> {
        if self.is_disjoint() {
            let first = if from > 0 { from } else { self.started_by::<WIDTH>(position)?.saturating_sub(1) };
            return Some(Matches::all_of(first..self.len()));
        }
        let (word, within) = ((self.skipped + from) / 8, (self.skipped + from) % 8);
        let reaches = chunk::<{ Matches::ROOM / 8 }>(self.words, self.header.index_at() + word)?;
        // This carries into the top bit of just those bytes that reach the position's bucket.
        let gap = (0x80 - self.header.reach(position.saturating_sub(self.origin())) as u64) * EACH_BYTE;
        let mut bits = 0;
        for eight in reaches.iter().rev() {
            let tops = eight.load(Relaxed).wrapping_add(gap) & (0x80 * EACH_BYTE);
            bits = bits << 8 | tops.wrapping_mul(GATHER_TOPS) >> 56;
        }
        let next = from + Matches::ROOM - within;
        Some(Matches::new(from, bits >> within, (next < self.len()).then_some(next)))
    }

    /// Passes on the records that meet `wanted`, until `limit` is used up or `state` has none left.
    ///
    /// Nothing that has been read is used before `is_intact` vouches for it. `None` if that does not.
    #[inline(always)]
    pub fn visit(
        &self,
        (state, limit): (&mut Matches, &mut usize),
        wanted: Span,
        is_intact: impl Fn() -> bool,
        visit: &mut impl FnMut(K::Record),
    ) -> Option<()> {
        by_width!(self.visit_rows(state, limit, wanted, is_intact, visit))
    }

    /// Records are copied out a batch at a time, so that one question to `is_intact` covers them all.
    #[inline(always)]
    fn visit_rows<const WIDTH: usize>(
        &self,
        state: &mut Matches,
        limit: &mut usize,
        wanted: Span,
        is_intact: impl Fn() -> bool,
        visit: &mut impl FnMut(K::Record),
    ) -> Option<()> {
        let (mut buffer, bases) = ([0; Matches::ROOM], self.bases());
        let (batch, _) = buffer.as_chunks_mut::<WIDTH>();
        while *limit > 0 && !state.is_used_up() {
            let (mut matches, room) = (*state, batch.len().min(*limit));
            let count = self.copy_matches(&mut matches, wanted, bases[0], &mut batch[..room]);
            let count = count.filter(|_| is_intact())?;
            (*state, *limit) = (matches, *limit - count);
            for packed in &batch[..count] {
                visit(Self::assemble(unpack::<K, WIDTH>(packed, bases)));
            }
        }
        Some(())
    }

    /// Fills `batch` with the next records that meet `wanted`, and says how many there were.
    #[inline(always)]
    fn copy_matches<const WIDTH: usize>(
        &self,
        matches: &mut Matches,
        wanted: Span,
        base: u64,
        batch: &mut [[u64; WIDTH]],
    ) -> Option<usize> {
        let Some(to_last) = wanted.last.checked_sub(base) else {
            *matches = Matches::NONE;
            return Some(0);
        };
        let (latest, to_first) = (latest_starting_by::<K, WIDTH>(to_last), wanted.first.saturating_sub(base));
        let (records, _) = self.words.get(RECORDS_AT + WIDTH * self.skipped..)?.as_chunks::<WIDTH>();
        let (records, mut count) = (records.get(..self.len())?, 0);
        while let Some(place) = batch.get_mut(count) {
            let Some(index) = matches.first() else {
                let Some(from) = matches.resume() else { break };
                *matches = self.candidates::<WIDTH>(from, wanted.first)?;
                continue;
            };
            // Records sort by their start, so the first that starts too late ends the search.
            let packed = records.get(index).map(|words| std::array::from_fn(|at| words[at].load(Relaxed)));
            let Some(packed) = packed.filter(|packed: &[u64; WIDTH]| packed[0] <= latest) else {
                *matches = Matches::NONE;
                break;
            };
            matches.drop_first();
            *place = packed;
            count += usize::from(unpack::<K, WIDTH>(&packed, [0; 4])[1] >= to_first);
        }
        Some(count)
    }
}
