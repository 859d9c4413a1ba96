//! Reading blocks in parallel, to hash them and to compare them.
//!
//! Reading is most of the cost, so the first pass does all that it can with a block: it hashes it,
//! compares it with its likely copies, and passes it on to the new image if it is likely to stay.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};

use twox_hash::XxHash3_64;

use super::block_table::Index;
use super::guess::Guess;
use crate::btree::Batch;
use crate::device::{Device, read_at};
use crate::error::Result;
use crate::parallel::{self, ThreadPool};

const BATCHES_PER_UNIT: usize = 16;

/// Two blocks of the table.
pub(super) type Pair = [Index; 2];

pub(super) struct Contents<'a> {
    pub device: &'a dyn Device,
    pub block_log: u32,
    /// Those of the table.
    pub blocks: &'a [u64],
}

/// The blocks, grouped by the hash of their bytes. A file's last block is taken whole, with what lies past its end.
pub(super) struct Classes {
    /// For each block, the first that has its hash.
    pub of_block: Vec<Index>,
    /// Whether any other block has its hash.
    pub is_repeated: Vec<bool>,
}

impl Contents<'_> {
    /// Reads every block once. `pass_on` is given the offset and the bytes of the likely originals.
    ///
    /// With the classes comes, for each block, one that was found to hold the same bytes: at worst, itself.
    pub fn classify(
        &self,
        guesses: &[Guess],
        pass_on: impl Fn(u64, &[u8]) -> Result<()> + Sync,
        thread_pool: &mut ThreadPool<'_, '_>,
    ) -> Result<(Classes, Vec<Index>)> {
        let with_original = |(index, guess): (Index, &Guess)| match *guess {
            Guess::CopyOf(original) => [original, index],
            Guess::Original | Guess::Unknown => [index, index],
        };
        let mut pairs: Vec<Pair> = (0..).zip(guesses).map(with_original).collect();
        // They are a few long runs already, which the stable sort only merges.
        pairs.sort_by_key(|&[original, _]| original);

        let hashes: Vec<AtomicU64> = guesses.iter().map(|_| 0.into()).collect();
        let same_as: Vec<AtomicU32> = (0..guesses.len() as Index).map(Into::into).collect();
        let hash_batch = |_, pairs: &[Pair], buffer: &Buffer| {
            for &[original, index] in pairs {
                let bytes = buffer.run(index, 1);
                if index != original && bytes == buffer.run(original, 1) {
                    same_as[index as usize].store(original, Relaxed);
                } else {
                    hashes[index as usize].store(XxHash3_64::oneshot(bytes), Relaxed);
                }
            }
            let indices = pairs.iter().map(|&[_, index]| index);
            let originals: Vec<Index> =
                indices.filter(|&index| guesses[index as usize] == Guess::Original).collect();
            self.runs(&originals)
                .try_for_each(|run| pass_on(self.byte_of(run[0]), buffer.run(run[0], run.len())))
        };
        self.read_pairs("hashing blocks", &pairs, hash_batch, thread_pool)?;
        drop(pairs);

        let same_as: Vec<Index> = same_as.into_iter().map(AtomicU32::into_inner).collect();
        let hash_of = |(index, &same): (Index, &Index)| (hashes[same as usize].load(Relaxed), index);
        let mut by_hash: Vec<(u64, Index)> = (0..).zip(&same_as).map(hash_of).collect();
        drop(hashes);
        parallel::sort_by_key(&mut by_hash, thread_pool.threads, &|&block| block);
        let mut classes =
            Classes { of_block: vec![0; by_hash.len()], is_repeated: vec![false; by_hash.len()] };
        for class in by_hash.chunk_by(|a, b| a.0 == b.0) {
            for &(_, index) in class {
                classes.of_block[index as usize] = class[0].1;
                classes.is_repeated[index as usize] = class.len() > 1;
            }
        }
        Ok((classes, same_as))
    }

    /// Keeps the pairs whose blocks hold the same bytes.
    pub fn retain_equal(
        &self,
        pairs: &mut Vec<Pair>,
        same_as: &[Index],
        thread_pool: &mut ThreadPool<'_, '_>,
    ) -> Result<()> {
        let is_compared = |&[a, b]: &Pair| same_as[a as usize] == same_as[b as usize];
        let open: Vec<Pair> = pairs.iter().copied().filter(|pair| !is_compared(pair)).collect();
        let equal: Vec<AtomicBool> = open.iter().map(|_| false.into()).collect();
        let compare_batch = |first: usize, pairs: &[Pair], buffer: &Buffer| {
            for (&[a, b], equal) in pairs.iter().zip(&equal[first..]) {
                equal.store(buffer.run(a, 1) == buffer.run(b, 1), Relaxed);
            }
            Ok(())
        };
        self.read_pairs("comparing blocks", &open, compare_batch, thread_pool)?;
        let mut equal = equal.into_iter().map(AtomicBool::into_inner);
        pairs.retain(|pair| is_compared(pair) || equal.next() == Some(true));
        Ok(())
    }

    /// Reads `pairs` a batch at a time. `work` gets the place of each batch among them, the batch, and its bytes.
    fn read_pairs(
        &self,
        stage: &'static str,
        pairs: &[Pair],
        work: impl Fn(usize, &[Pair], &Buffer) -> Result<()> + Sync,
        thread_pool: &mut ThreadPool<'_, '_>,
    ) -> Result<()> {
        let per_batch = (2 * Batch::BYTES) >> self.block_log;
        let per_unit = per_batch * BATCHES_PER_UNIT;
        let units: Vec<&[Pair]> = pairs.chunks(per_unit).collect();
        let failure = OnceLock::new();
        let work_on_unit = |buffer: &mut Buffer, unit: usize| {
            if failure.get().is_some() {
                return;
            }
            self.announce(units[unit]);
            let mut batches = (unit * per_unit..).step_by(per_batch).zip(units[unit].chunks(per_batch));
            let outcome = batches.try_for_each(|(first, pairs)| {
                self.read(pairs, buffer)?;
                work(first, pairs, buffer)
            });
            if let Err(error) = outcome {
                failure.get_or_init(|| error);
            }
        };
        let new_buffer = || Buffer { indices: Vec::new(), bytes: Vec::new(), block_log: self.block_log };
        thread_pool.fold(stage, units.len(), new_buffer, work_on_unit)?;
        failure.into_inner().map_or(Ok(()), Err)
    }

    fn announce(&self, pairs: &[Pair]) {
        for run in self.runs(&distinct(pairs)) {
            self.device.prefetch(self.byte_of(run[0]), (run.len() as u64) << self.block_log);
        }
    }

    fn read(&self, pairs: &[Pair], buffer: &mut Buffer) -> Result<()> {
        buffer.indices = distinct(pairs);
        buffer.bytes.resize(buffer.bytes.len().max(buffer.indices.len() << self.block_log), 0);
        let mut rest = &mut buffer.bytes[..];
        for run in self.runs(&buffer.indices) {
            let part;
            (part, rest) = rest.split_at_mut(run.len() << self.block_log);
            read_at(self.device, part, self.byte_of(run[0]))?;
        }
        Ok(())
    }

    /// `indices`, cut where their blocks are not neighbours on disk.
    fn runs<'i>(&self, indices: &'i [Index]) -> impl Iterator<Item = &'i [Index]> {
        indices.chunk_by(|&a, &b| self.blocks[a as usize] + 1 == self.blocks[b as usize])
    }

    fn byte_of(&self, index: Index) -> u64 {
        self.blocks[index as usize] << self.block_log
    }
}

fn distinct(pairs: &[Pair]) -> Vec<Index> {
    let mut indices: Vec<Index> =
        [0, 1].iter().flat_map(|&side| pairs.iter().map(move |pair| pair[side])).collect();
    indices.sort();
    indices.dedup();
    indices
}

/// The bytes of some blocks, one after another.
struct Buffer {
    /// In order.
    indices: Vec<Index>,
    bytes: Vec<u8>,
    block_log: u32,
}

impl Buffer {
    fn run(&self, first: Index, len: usize) -> &[u8] {
        let place = self.indices.partition_point(|&index| index < first);
        &self.bytes[place << self.block_log..(place + len) << self.block_log]
    }
}
