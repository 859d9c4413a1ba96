//! Reading blocks in parallel, to hash them and to compare them.

use std::ops::Range;

use twox_hash::XxHash3_64;

use crate::btree::Batch;
use crate::device::Device;
use crate::error::Result;
use crate::format::geometry::Geometry;
use crate::parallel::Crew;

const BATCHES_PER_UNIT: usize = 32;

pub(super) struct Contents<'a> {
    pub device: &'a dyn Device,
    pub geometry: &'a Geometry,
}

impl Contents<'_> {
    /// A hash of each of `blocks`. A file's last block is taken whole, with what lies past its end.
    pub fn hashes(&self, blocks: &[u64], crew: &mut Crew<'_, '_>) -> Result<Vec<u64>> {
        self.map("hashing blocks", blocks, |&block| [block], |[bytes]| XxHash3_64::oneshot(bytes), crew)
    }

    /// Whether the two blocks of each pair hold the same bytes.
    pub fn are_equal(&self, pairs: &[[u64; 2]], crew: &mut Crew<'_, '_>) -> Result<Vec<bool>> {
        self.map("comparing blocks", pairs, |&pair| pair, |[a, b]| a == b, crew)
    }

    /// What `judge` makes of the contents of each item's `N` blocks.
    fn map<I: Sync, T: Send, const N: usize>(
        &self,
        stage: &'static str,
        items: &[I],
        blocks_of: impl Fn(&I) -> [u64; N] + Sync,
        judge: impl Fn([&[u8]; N]) -> T + Sync,
        crew: &mut Crew<'_, '_>,
    ) -> Result<Vec<T>> {
        let log = self.geometry.block_log;
        let bytes = |block: u64| -> Range<u64> { block << log..(block + 1) << log };
        let per_batch = (Batch::BYTES >> log) / N;
        let units: Vec<&[I]> = items.chunks(per_batch * BATCHES_PER_UNIT).collect();
        let work = |unit: usize| {
            Batch::announce(self.device, units[unit].iter().flat_map(&blocks_of).map(bytes));
            let (mut batch, mut results) = (Batch::default(), Vec::with_capacity(units[unit].len()));
            for items in units[unit].chunks(per_batch) {
                batch.read(self.device, items.iter().flat_map(&blocks_of).map(bytes));
                for index in 0..items.len() {
                    let mut contents: [&[u8]; N] = [&[]; N];
                    for (nth, slot) in contents.iter_mut().enumerate() {
                        *slot = batch.get(index * N + nth)?;
                    }
                    results.push(judge(contents));
                }
            }
            Ok(results)
        };
        let parts: Result<Vec<Vec<T>>> = crew.map(stage, units.len(), work)?.into_iter().collect();
        Ok(parts?.into_iter().flatten().collect())
    }
}
