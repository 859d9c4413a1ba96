//! Reading blocks in parallel, to hash them and to compare them.
//!
//! Reading is most of the cost, so the first pass does all that it can with a block: it hashes it,
//! compares it with its likely copies, and passes it on to the new image if it is likely to stay.

use twox_hash::XxHash3_64;

use super::guess::Guess;
use crate::btree::Batch;
use crate::device::{Device, read_at};
use crate::error::Result;
use crate::parallel::ThreadPool;

const BATCHES_PER_UNIT: usize = 16;

/// Two of the pool's blocks, by index.
pub(super) type Pair = [usize; 2];

pub(super) struct Contents<'a> {
    pub device: &'a dyn Device,
    pub block_log: u32,
    /// Those of the pool.
    pub blocks: &'a [u64],
}

/// What is known of each block's bytes. A file's last block is taken whole, with what lies past its end.
pub(super) struct Digests {
    pub hashes: Vec<u64>,
    /// A block that was found to hold the same bytes: at worst, itself.
    pub same_as: Vec<usize>,
}

impl Contents<'_> {
    /// Reads every block once. `pass_on` is given the offset and the bytes of the likely originals.
    pub fn digests(
        &self,
        guesses: &[Guess],
        pass_on: impl Fn(u64, &[u8]) -> Result<()> + Sync,
        thread_pool: &mut ThreadPool<'_, '_>,
    ) -> Result<Digests> {
        let with_original = |(index, guess): (usize, &Guess)| match *guess {
            Guess::CopyOf(original) => [original, index],
            Guess::Original | Guess::Unknown => [index, index],
        };
        let mut pairs: Vec<Pair> = guesses.iter().enumerate().map(with_original).collect();
        pairs.sort_by_key(|&[original, _]| original);

        // No hash for a block that equals its original.
        let hash_batch = |pairs: &[Pair], read: &Read, hashes: &mut Vec<Option<u64>>| {
            hashes.extend(pairs.iter().map(|&[original, index]| {
                let bytes = read.run(index, 1);
                (index == original || bytes != read.run(original, 1)).then(|| XxHash3_64::oneshot(bytes))
            }));
            let indices = pairs.iter().map(|&[_, index]| index);
            let originals: Vec<usize> = indices.filter(|&index| guesses[index] == Guess::Original).collect();
            self.runs(&originals)
                .try_for_each(|run| pass_on(self.byte_of(run[0]), read.run(run[0], run.len())))
        };
        let found = self.read_pairs("hashing blocks", &pairs, hash_batch, thread_pool)?;

        let (mut hashes, mut same_as) = (vec![0; pairs.len()], vec![0; pairs.len()]);
        for (&[original, index], hash) in pairs.iter().zip(found) {
            (hashes[index], same_as[index]) = hash.map_or((0, original), |hash| (hash, index));
        }
        (0..hashes.len()).for_each(|index| hashes[index] = hashes[same_as[index]]);
        Ok(Digests { hashes, same_as })
    }

    /// Keeps the pairs whose blocks hold the same bytes.
    pub fn retain_equal(
        &self,
        pairs: &mut Vec<Pair>,
        same_as: &[usize],
        thread_pool: &mut ThreadPool<'_, '_>,
    ) -> Result<()> {
        let is_settled = |&[a, b]: &Pair| same_as[a] == same_as[b];
        let open: Vec<Pair> = pairs.iter().copied().filter(|pair| !is_settled(pair)).collect();
        let compare_batch = |pairs: &[Pair], read: &Read, verdicts: &mut Vec<bool>| {
            verdicts.extend(pairs.iter().map(|&[a, b]| read.run(a, 1) == read.run(b, 1)));
            Ok(())
        };
        let mut verdicts =
            self.read_pairs("comparing blocks", &open, compare_batch, thread_pool)?.into_iter();
        pairs.retain(|pair| is_settled(pair) || verdicts.next() == Some(true));
        Ok(())
    }

    /// Reads `pairs` a batch at a time, and joins in order what `work` makes of them.
    fn read_pairs<T: Send>(
        &self,
        stage: &'static str,
        pairs: &[Pair],
        work: impl Fn(&[Pair], &Read, &mut Vec<T>) -> Result<()> + Sync,
        thread_pool: &mut ThreadPool<'_, '_>,
    ) -> Result<Vec<T>> {
        let per_batch = (2 * Batch::BYTES) >> self.block_log;
        let units: Vec<&[Pair]> = pairs.chunks(per_batch * BATCHES_PER_UNIT).collect();
        let work_on_unit = |(read, results): &mut (Read, Vec<_>), unit: usize| {
            let mut found = Vec::with_capacity(units[unit].len());
            self.announce(units[unit]);
            let outcome = units[unit].chunks(per_batch).try_for_each(|pairs| {
                self.read(pairs, read)?;
                work(pairs, read, &mut found)
            });
            results.push((unit, outcome.map(|()| found)));
        };
        let new_state =
            || (Read { indices: Vec::new(), bytes: Vec::new(), block_log: self.block_log }, Vec::new());
        let parts = thread_pool.fold(stage, units.len(), new_state, work_on_unit)?;
        let mut results: Vec<_> = parts.into_iter().flat_map(|(_, results)| results).collect();
        results.sort_unstable_by_key(|&(unit, _)| unit);
        let found: Vec<Vec<T>> = results.into_iter().map(|(_, found)| found).collect::<Result<_>>()?;
        Ok(found.into_iter().flatten().collect())
    }

    fn announce(&self, pairs: &[Pair]) {
        for run in self.runs(&distinct(pairs)) {
            self.device.prefetch(self.byte_of(run[0]), (run.len() as u64) << self.block_log);
        }
    }

    fn read(&self, pairs: &[Pair], read: &mut Read) -> Result<()> {
        read.indices = distinct(pairs);
        read.bytes.resize(read.bytes.len().max(read.indices.len() << self.block_log), 0);
        let mut rest = &mut read.bytes[..];
        for run in self.runs(&read.indices) {
            let part;
            (part, rest) = rest.split_at_mut(run.len() << self.block_log);
            read_at(self.device, part, self.byte_of(run[0]))?;
        }
        Ok(())
    }

    /// `indices`, cut where their blocks are not neighbours on disk.
    fn runs<'i>(&self, indices: &'i [usize]) -> impl Iterator<Item = &'i [usize]> {
        indices.chunk_by(|&a, &b| self.blocks[a] + 1 == self.blocks[b])
    }

    fn byte_of(&self, index: usize) -> u64 {
        self.blocks[index] << self.block_log
    }
}

fn distinct(pairs: &[Pair]) -> Vec<usize> {
    let mut indices: Vec<usize> =
        [0, 1].iter().flat_map(|&side| pairs.iter().map(move |pair| pair[side])).collect();
    indices.sort();
    indices.dedup();
    indices
}

/// The bytes of some blocks, one after another.
struct Read {
    /// In order.
    indices: Vec<usize>,
    bytes: Vec<u8>,
    block_log: u32,
}

impl Read {
    fn run(&self, first: usize, len: usize) -> &[u8] {
        let place = self.indices.partition_point(|&index| index < first);
        &self.bytes[place << self.block_log..(place + len) << self.block_log]
    }
}
