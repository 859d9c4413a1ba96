//! The iterator handle.

use std::ffi::c_int;
use std::sync::Arc;

use xfs_core::{Answer, Caveats, Warning};

use super::aim::Aim;
use super::source::{Source, Yield, listing};
use crate::boundary::{Keeping, Loans, Result, Slots, required};
use crate::error::{free, guard};

/// A sequence of records of one type.
pub struct xfslens_iter {
    source: Keeping<Box<dyn Source>>,
    pub(super) state: Yield,
    pub(super) warnings: Vec<Warning>,
}

impl xfslens_iter {
    fn new(source: Keeping<Box<dyn Source>>) -> Box<Self> {
        Box::new(Self { source, state: Yield::default(), warnings: Vec::new() })
    }

    /// An iterator that reads from `owner` as it goes.
    pub(crate) fn borrowing<O: Send + Sync + 'static>(
        owner: &Arc<O>,
        make: impl for<'a> FnOnce(&'a O) -> Result<Box<dyn Source + 'a>>,
    ) -> Result<Box<Self>> {
        // SAFETY: `make` works for any lifetime, so the reference can go nowhere but into the source,
        // and a source hands out only copies.
        unsafe { Keeping::new(owner, make) }.map(Self::new)
    }

    /// An iterator over what is known already.
    pub(crate) fn over<T: 'static, R: 'static>(
        items: impl IntoIterator<Item = T, IntoIter: Send + 'static>,
        convert: impl FnMut(T, &mut Loans) -> R + Send + 'static,
    ) -> Box<Self> {
        Self::new(Keeping::nothing(listing(items.into_iter().map(Ok), convert)))
    }

    /// An iterator over an answer that may be partial.
    pub(crate) fn answering<T: Send + 'static, R: 'static>(
        answer: Answer<Vec<T>>,
        convert: impl FnMut(T, &mut Loans) -> R + Send + 'static,
    ) -> Box<Self> {
        let (items, caveats) = answer.into_parts();
        Self::over(items, convert).with(&caveats)
    }

    /// Adds what stood in the way of one stage of the work.
    pub(crate) fn with(mut self: Box<Self>, caveats: &Caveats) -> Box<Self> {
        self.state.gaps.absorb(caveats);
        self.warnings.extend_from_slice(caveats.warnings());
        self
    }

    /// Starts again. If that fails, the iterator keeps the failure.
    pub(crate) fn aim(&mut self, ag: u32, aim: Aim<'_>) -> Result<c_int> {
        self.source.aim(ag, aim, &mut self.state.gaps).map(c_int::from)
    }

    #[inline(always)]
    pub(crate) fn aim_overlapping(&mut self, ag: u32, start: u64, len: u64) -> Result<c_int> {
        self.source.aim_overlapping(ag, start, len, &mut self.state.gaps).map(|()| 0)
    }

    pub(crate) fn turn(&mut self, backward: bool) -> Result<()> {
        self.source.turn(backward, &self.state.gaps)
    }
}

/// The body of every `xfslens_next_` function.
///
/// # Safety
/// `records` is NULL, or has room for `capacity` records.
#[inline(always)]
pub(crate) unsafe fn next<R: 'static>(
    iter: Option<&mut xfslens_iter>,
    records: *mut R,
    capacity: usize,
) -> c_int {
    guard(|| {
        let iter = required(iter, "iter")?;
        // SAFETY: the caller vouches for the array.
        let slots = unsafe { Slots::new(records, capacity) }?;
        match (iter.source.fill(slots, &mut iter.state)?, iter.state.gaps.first.first()) {
            (0, Some(obstacle)) => Err(obstacle.clone()),
            (count, _) => Ok(count as c_int),
        }
    })
}

/// Frees an iterator.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_iter_free(iter: Option<Box<xfslens_iter>>) {
    free(iter);
}
