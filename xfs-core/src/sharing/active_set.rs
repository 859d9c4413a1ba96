//! A set of small numbers that finds a member's neighbours in a few word operations.
//!
//! `subtree_sums` keeps in one the directories that map the sweep's current block.

const WORD: usize = u64::BITS as usize;

/// A bitmap, a bitmap of its words that are not zero, and so on up to a single word.
pub(super) struct ActiveSet {
    levels: Vec<Vec<u64>>,
}

impl ActiveSet {
    /// An empty set for the numbers below `bound`.
    pub fn new(bound: usize) -> Self {
        let next = |&words: &usize| (words > 1).then(|| words.div_ceil(WORD));
        let sizes = std::iter::successors(Some(bound.div_ceil(WORD).max(1)), next);
        Self { levels: sizes.map(|words| vec![0; words]).collect() }
    }

    /// Adds `member` if it is absent, and removes it if it is present.
    #[inline]
    pub fn toggle(&mut self, member: u32) {
        let mut index = member as usize;
        for level in &mut self.levels {
            let (word, bit) = (&mut level[index / WORD], 1 << (index % WORD));
            *word ^= bit;
            if *word & !bit != 0 {
                return;
            }
            index /= WORD;
        }
    }

    #[inline]
    pub fn before(&self, number: u32) -> Option<u32> {
        self.neighbour(number, |bit| (1 << bit) - 1, u64::ilog2)
    }

    #[inline]
    pub fn after(&self, number: u32) -> Option<u32> {
        self.neighbour(number, |bit| !1 << bit, u64::trailing_zeros)
    }

    /// The lowest and the highest member.
    #[inline]
    pub fn bounds(&self) -> Option<(u32, u32)> {
        let height = self.levels.len();
        (self.levels[height - 1][0] != 0)
            .then(|| (self.descend(height, 0, u64::trailing_zeros), self.descend(height, 0, u64::ilog2)))
    }

    /// Climbs until a word has a bit on the wanted `side`, then follows the `nearest` bits down.
    #[inline]
    fn neighbour(
        &self,
        number: u32,
        side: impl Fn(usize) -> u64,
        nearest: impl Fn(u64) -> u32,
    ) -> Option<u32> {
        let mut index = number as usize;
        for (height, level) in self.levels.iter().enumerate() {
            let candidates = level[index / WORD] & side(index % WORD);
            index /= WORD;
            if candidates != 0 {
                return Some(self.descend(height, index * WORD + nearest(candidates) as usize, nearest));
            }
        }
        None
    }

    #[inline]
    fn descend(&self, height: usize, index: usize, pick: impl Fn(u64) -> u32) -> u32 {
        let below = self.levels[..height].iter().rev();
        below.fold(index, |index, level| index * WORD + pick(level[index]) as usize) as u32
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn agrees_with_an_ordered_set() {
        let mut rng = xfs_testkit::rng("active set");
        for bound in [1, 64, 65, 4096, 300_000] {
            let (mut set, mut model) = (ActiveSet::new(bound as usize), BTreeSet::new());
            let pool: Vec<u32> = (0..12).map(|_| rng.u32(..bound)).chain([0, bound - 1]).collect();
            for _ in 0..2000 {
                let (member, probe) = (pool[rng.usize(..pool.len())], pool[rng.usize(..pool.len())]);
                set.toggle(member);
                if !model.remove(&member) {
                    model.insert(member);
                }
                assert_eq!(set.before(probe), model.range(..probe).next_back().copied());
                assert_eq!(set.after(probe), model.range(probe + 1..).next().copied());
                assert_eq!(set.bounds(), model.first().copied().zip(model.last().copied()));
            }
        }
    }
}
