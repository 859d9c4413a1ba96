//! Where an iterator's records come from.

use std::mem::MaybeUninit;

use xfs_core::Caveats;

use super::aim::Aim;
use crate::boundary::{Failure, Loans, Result, Slots};

/// What an iterator could not read.
#[derive(Default)]
pub(crate) struct Gaps {
    pub first: Vec<Failure>,
    pub count: u64,
}

impl Gaps {
    /// A ruined image can fail in millions of places.
    const MAX_KEPT: usize = 1000;

    /// Takes in the gaps of one stage of the work, which may have met the same obstacles as another.
    pub fn absorb(&mut self, caveats: &Caveats) {
        let earlier = self.first.len();
        self.count += caveats.gap_count() - caveats.gaps().len() as u64;
        for gap in caveats.gaps().iter().map(Failure::from) {
            if self.first[..earlier].iter().all(|known| known.0.message != gap.0.message) {
                self.add(gap);
            }
        }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        #[cold]
        fn clear(gaps: &mut Gaps) {
            *gaps = Gaps::default();
        }
        if self.count > 0 {
            clear(self);
        }
    }

    #[cold]
    pub fn add(&mut self, failure: impl Into<Failure>) {
        self.count += 1;
        if self.first.len() < Self::MAX_KEPT {
            self.first.push(failure.into());
        }
    }
}

/// What a source leaves with its iterator, besides records.
#[derive(Default)]
pub(crate) struct Yield {
    pub gaps: Gaps,
    pub loans: Loans,
}

/// Records of one type. It is called once for a batch, so that no record costs a dynamic call.
pub(crate) trait Source: Send {
    /// Writes records from the start of `slots`, and says how many.
    fn fill(&mut self, slots: Slots<'_>, state: &mut Yield) -> Result<usize>;

    /// Starts again, if this is an iterator over a tree. True if a seek found its record.
    fn aim(&mut self, _ag: u32, _aim: Aim<'_>, _gaps: &mut Gaps) -> Result<bool> {
        Err(not_a_tree())
    }

    /// The same for the records that cover any of `len` positions: apart, since this is asked millions of times.
    fn aim_overlapping(&mut self, _ag: u32, _start: u64, _len: u64, _gaps: &mut Gaps) -> Result<()> {
        Err(not_a_tree())
    }

    /// Sets the direction, if this is a cursor in a tree.
    fn turn(&mut self, _backward: bool, _gaps: &Gaps) -> Result<()> {
        Err(Failure::invalid("only an iterator over a tree can be turned"))
    }
}

fn not_a_tree() -> Failure {
    Failure::invalid("only an iterator over a tree can be aimed")
}

/// Moves items into `slots` until either runs out. An item that failed is a gap, and the others follow.
#[inline(always)]
pub(crate) fn fill<T, R>(
    slots: &mut [MaybeUninit<R>],
    items: &mut impl Iterator<Item = xfs_core::Result<T>>,
    state: &mut Yield,
    mut convert: impl FnMut(T, &mut Loans) -> R,
) -> usize {
    let mut count = 0;
    while let Some(slot) = slots.get_mut(count) {
        match items.next() {
            Some(Ok(item)) => {
                slot.write(convert(item, &mut state.loans));
                count += 1;
            }
            Some(Err(error)) => state.gaps.add(error),
            None => break,
        }
    }
    count
}

struct Listing<I, F> {
    items: I,
    convert: F,
}

/// A source that converts each of `items` to a record.
pub(crate) fn listing<'a, T, R: 'static>(
    items: impl Iterator<Item = xfs_core::Result<T>> + Send + 'a,
    convert: impl FnMut(T, &mut Loans) -> R + Send + 'a,
) -> Box<dyn Source + 'a> {
    Box::new(Listing { items: items.fuse(), convert })
}

impl<T, R: 'static, I, F> Source for Listing<I, F>
where
    I: Iterator<Item = xfs_core::Result<T>> + Send,
    F: FnMut(T, &mut Loans) -> R + Send,
{
    fn fill(&mut self, slots: Slots<'_>, state: &mut Yield) -> Result<usize> {
        let slots = slots.of::<R>()?;
        state.loans.clear();
        Ok(fill(slots, &mut self.items, state, &mut self.convert))
    }
}
