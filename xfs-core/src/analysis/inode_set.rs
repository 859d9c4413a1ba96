//! A set of inode numbers, for questions about millions of files.
//!
//! XFS allocates inodes in chunks of 64, so the numbers in use lie close together. The set keeps a
//! bitmap for each 64 numbers of which it has any: from 2 bits an inode up to 16 bytes.

use crate::addr::Ino;

/// Some of the 64 inode numbers from `first`, which is a multiple of 64.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct InodeMask {
    pub first: Ino,
    pub bits: u64,
}

impl InodeMask {
    #[inline]
    pub fn of(ino: Ino) -> Self {
        Self { first: Ino(ino.0 & !63), bits: 1 << (ino.0 & 63) }
    }

    /// In rising order.
    #[inline]
    pub fn inodes(self) -> impl Iterator<Item = Ino> {
        let mut rest = self.bits;
        std::iter::from_fn(move || {
            let slot = (rest != 0).then(|| rest.trailing_zeros())?;
            rest &= rest - 1;
            Some(Ino(self.first.0 + u64::from(slot)))
        })
    }
}

/// Masks in rising order, no two with the same `first`.
#[derive(Clone, Debug, Default)]
pub(crate) struct InodeSet(Vec<InodeMask>);

impl InodeSet {
    pub fn len(&self) -> u64 {
        self.0.iter().map(|mask| u64::from(mask.bits.count_ones())).sum()
    }

    /// In rising order.
    pub fn iter(&self) -> impl Iterator<Item = Ino> {
        self.0.iter().flat_map(|mask| mask.inodes())
    }

    pub fn into_inodes(self) -> impl Iterator<Item = Ino> {
        self.0.into_iter().flat_map(InodeMask::inodes)
    }

    pub fn contains(&self, ino: Ino) -> bool {
        self.tester()(ino)
    }

    /// A [`contains`](Self::contains) that searches only when asked about another 64 numbers than last time.
    #[inline]
    pub fn tester(&self) -> impl FnMut(Ino) -> bool {
        let mut last: Option<InodeMask> = None;
        move |ino| {
            let InodeMask { first, bits } = InodeMask::of(ino);
            let search = || {
                let index = self.0.binary_search_by_key(&first, |mask| mask.first);
                index.map_or(InodeMask { first, bits: 0 }, |index| self.0[index])
            };
            let found = last.filter(|mask| mask.first == first).unwrap_or_else(search);
            last = Some(found);
            found.bits & bits != 0
        }
    }

    pub fn remove(&mut self, ino: Ino) {
        let InodeMask { first, bits } = InodeMask::of(ino);
        if let Ok(index) = self.0.binary_search_by_key(&first, |mask| mask.first) {
            self.0[index].bits &= !bits;
        }
    }
}

/// Collects an [`InodeSet`] from numbers in any order. Repeats cost no memory.
#[derive(Default)]
pub(crate) struct InodeSetBuilder {
    masks: Vec<InodeMask>,
    /// How many masks there were after the last merge.
    merged: usize,
}

impl InodeSetBuilder {
    /// The owners of a shared extent take turns, so a few of the latest masks are tried and not just one.
    const RECENT: usize = 4;
    const MIN_MERGE: usize = 4096;

    #[inline]
    pub fn insert(&mut self, ino: Ino) {
        self.insert_mask(InodeMask::of(ino));
    }

    #[inline]
    pub fn insert_mask(&mut self, new: InodeMask) {
        match self.masks.iter_mut().rev().take(Self::RECENT).find(|mask| mask.first == new.first) {
            Some(mask) => mask.bits |= new.bits,
            None => {
                self.masks.push(new);
                if self.masks.len() >= Self::MIN_MERGE.max(2 * self.merged) {
                    self.merge();
                }
            }
        }
    }

    pub fn append(&mut self, other: Self) {
        other.masks.into_iter().for_each(|mask| self.insert_mask(mask));
    }

    pub fn finish(mut self) -> InodeSet {
        self.merge();
        InodeSet(self.masks)
    }

    fn merge(&mut self) {
        self.masks.sort_unstable_by_key(|mask| mask.first);
        self.masks.dedup_by(|next, kept| {
            let same = next.first == kept.first;
            if same {
                kept.bits |= next.bits;
            }
            same
        });
        self.merged = self.masks.len();
    }
}

impl FromIterator<Ino> for InodeSet {
    fn from_iter<I: IntoIterator<Item = Ino>>(inodes: I) -> Self {
        let mut builder = InodeSetBuilder::default();
        inodes.into_iter().for_each(|ino| builder.insert(ino));
        builder.finish()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn agrees_with_an_ordered_set() {
        let mut rng = xfs_testkit::rng("inode set");
        for (count, bound) in [(0, 1), (300, 200), (20_000, 1 << 19), (9000, u64::MAX)] {
            let inodes: Vec<Ino> = (0..count).map(|_| Ino(u64::MAX - rng.u64(..bound))).collect();
            let (mut set, mut model): (InodeSet, BTreeSet<Ino>) =
                (inodes.iter().copied().collect(), inodes.iter().copied().collect());
            for &ino in inodes.iter().step_by(7) {
                set.remove(ino);
                model.remove(&ino);
            }
            assert!(set.iter().eq(model.iter().copied()) && set.len() == model.len() as u64);
            let mut contains = set.tester();
            for probe in inodes.iter().flat_map(|ino| [*ino, Ino(ino.0 ^ 1), Ino(ino.0 ^ 64)]) {
                assert_eq!(contains(probe), model.contains(&probe));
            }
        }
    }
}
