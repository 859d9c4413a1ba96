//! Sixteen positions side by side: a cache line or two, searched without a branch.

pub(super) const LANES: usize = 16;

/// An interval with both ends included.
#[derive(Clone, Copy, Default)]
pub(super) struct Span<P> {
    pub first: P,
    pub last: P,
}

impl<P: Copy + Ord> Span<P> {
    #[inline(always)]
    pub fn meets(self, other: Self) -> bool {
        (self.first <= other.last) & (self.last >= other.first)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Lanes<P>(pub [P; LANES]);

impl<P: Copy + Ord + Default> Lanes<P> {
    /// Takes up to sixteen positions, and repeats the last in the lanes that are left over.
    pub fn new(mut positions: impl Iterator<Item = P>) -> Self {
        let mut latest = P::default();
        Self(std::array::from_fn(|_| {
            latest = positions.next().unwrap_or(latest);
            latest
        }))
    }

    /// A bit for each lane whose interval, from here to `lasts`, meets `wanted`.
    ///
    /// On its own, the compiler makes vector compares of this with the baseline instruction set.
    #[inline(never)]
    pub fn meeting(&self, lasts: &Self, wanted: Span<P>) -> u32 {
        let bit = |lane: usize| {
            if (Span { first: self.0[lane], last: lasts.0[lane] }).meets(wanted) { 1 << lane } else { 0 }
        };
        (0..LANES).map(bit).fold(0, |bits, bit| bits | bit)
    }
}

/// In sorted lanes, the last that is at most `position`; the first if none is.
#[inline(always)]
pub(super) fn last_at_most<P: Copy + Ord>(lanes: &[P; LANES], position: P) -> usize {
    // Two rounds of three independent compares wait half as long as four halvings.
    let narrow = |lane: usize, step: usize| {
        let passed = |steps: usize| usize::from(lanes[lane + steps * step] <= position);
        lane + step * (passed(1) + passed(2) + passed(3))
    };
    narrow(narrow(0, 4), 1)
}
