//! From a pool's data blocks back to thin volumes. The metadata has no such tree, so both tables here are
//! built by a scan when they are first needed.

use std::collections::HashSet;
use std::io;
use std::num::NonZeroU16;
use std::ops::Range;

use super::btree::ALL_KEYS;
use super::pool::{Pool, Run};
use crate::problem::damaged;

/// 96 MiB of them.
const MAX_RUNS: usize = 1 << 22;
/// 32 MiB of owners.
const MAX_OWNED_BLOCKS: u64 = 1 << 24;

/// The runs of one volume, by rising data block. They do not overlap.
pub(super) struct RunsByData(Vec<Run>);

impl RunsByData {
    /// The runs among `blocks` of the volume with this `root`.
    pub fn new(pool: &Pool, root: u64, blocks: Range<u64>) -> io::Result<Self> {
        let mut runs = Vec::new();
        pool.runs(root, blocks, &mut |run| {
            if runs.len() == MAX_RUNS {
                return Err(io::Error::other("it lies in more than 4,194,304 pieces"));
            }
            runs.push(run);
            Ok(())
        })?;
        runs.sort_unstable_by_key(|run| run.data_block);
        match runs.windows(2).find(|pair| pair[0].data_block + pair[0].len > pair[1].data_block) {
            Some(pair) => Err(damaged(format!("it maps block {} of its pool twice", pair[1].data_block))),
            None => Ok(Self(runs)),
        }
    }

    /// The first run that ends after `data_block`.
    pub fn next(&self, data_block: u64) -> Option<Run> {
        self.0.get(self.0.partition_point(|run| run.data_block + run.len <= data_block)).copied()
    }
}

/// For each data block that is in use, one of the volumes that map it.
pub(super) struct Owners {
    /// One more than an index into `lvs`.
    blocks: Vec<Option<NonZeroU16>>,
    lvs: Vec<usize>,
}

impl Owners {
    /// `None` if the pool is beyond a limit, or some volume's mappings cannot be read.
    pub fn new(pool: &Pool) -> Option<Self> {
        if pool.blocks > MAX_OWNED_BLOCKS {
            return None;
        }
        let mut owners = Self { blocks: vec![None; pool.blocks as usize], lvs: Vec::new() };
        // What snapshots share is scanned once.
        let mut seen = HashSet::new();
        let mut add_volume = |device_id, root| {
            owners.lvs.push(pool.volumes.get(&device_id).copied().unwrap_or(pool.lv));
            let owner = NonZeroU16::new(owners.lvs.len().try_into().map_err(io::Error::other)?);
            pool.trees.scan_where(root, ALL_KEYS, &mut |node| seen.insert(node), &mut |_, mapping| {
                let block = &mut owners.blocks[pool.data_block(mapping)? as usize];
                *block = block.or(owner);
                Ok(())
            })
        };
        pool.trees.scan(pool.root, ALL_KEYS, &mut add_volume).ok()?;
        Some(owners)
    }

    /// The logical volume that owns the first of `data_blocks`, and how many of them in a row are alike.
    pub fn of(&self, data_blocks: Range<u64>) -> (Option<usize>, u64) {
        let blocks = &self.blocks[data_blocks.start as usize..data_blocks.end as usize];
        let alike = blocks.iter().take_while(|&&owner| owner == blocks[0]).count();
        (blocks[0].map(|owner| self.lvs[usize::from(owner.get()) - 1]), alike as u64)
    }
}
