//! From a pool's data blocks back to thin volumes.
//!
//! The metadata has no such tree, so a scan of the mappings builds an index. To bound its memory, it covers
//! only one window of the data blocks, and a question about another window takes another scan.

use std::collections::HashSet;
use std::io;
use std::num::NonZeroU16;
use std::ops::Range;
use std::sync::OnceLock;

use super::btree::ALL_KEYS;
use super::pool::{Pool, Run};
use crate::problem::damaged;

/// At least 256 GiB of data, and at most 96 MiB of runs.
const WINDOW_BLOCKS: u64 = 1 << 22;

/// What one volume, and the others, have in some of the data blocks.
pub(super) struct Window {
    pub data_blocks: Range<u64>,
    /// The volume's runs that reach into the window, by rising data block. They do not overlap.
    runs: Vec<Run>,
    others: OnceLock<Option<Owners>>,
}

impl Window {
    /// The window around `data_block`, for `blocks` of the volume with this `root`.
    pub fn new(pool: &Pool, root: u64, blocks: Range<u64>, data_block: u64) -> io::Result<Self> {
        let start = data_block - data_block % WINDOW_BLOCKS;
        let end = pool.blocks.min(start + WINDOW_BLOCKS);
        let twice = || damaged("it maps a block of its pool twice");
        let mut runs = Vec::new();
        pool.runs(root, blocks, &mut |run| {
            if run.data_block < end && start < run.data_block + run.len {
                if runs.len() as u64 == end - start {
                    return Err(twice());
                }
                runs.push(run);
            }
            Ok(())
        })?;
        runs.sort_unstable_by_key(|run| run.data_block);
        if !runs.is_sorted_by(|low, high| low.data_block + low.len <= high.data_block) {
            return Err(twice());
        }
        Ok(Self { data_blocks: start..end, runs, others: OnceLock::new() })
    }

    /// The first run that ends after `data_block`.
    pub fn next_run(&self, data_block: u64) -> Option<Run> {
        self.runs.get(self.runs.partition_point(|run| run.data_block + run.len <= data_block)).copied()
    }

    /// A logical volume that maps the first of `data_blocks`, and how many of them in a row are alike.
    ///
    /// The pool itself stands in for a volume that cannot be told.
    pub fn owner(&self, pool: &Pool, data_blocks: Range<u64>) -> (Option<usize>, u64) {
        let len = data_blocks.end - data_blocks.start;
        let Some(owners) = self.others.get_or_init(|| Owners::new(pool, &self.data_blocks).ok()) else {
            return (Some(pool.lv), len);
        };
        let blocks = &owners.blocks[(data_blocks.start - self.data_blocks.start) as usize..][..len as usize];
        let alike = blocks.iter().take_while(|&&owner| owner == blocks[0]).count();
        (blocks[0].map(|owner| owners.lvs[usize::from(owner.get()) - 1]), alike as u64)
    }
}

/// For each block of a window that is in use, the oldest of the volumes that map it.
struct Owners {
    /// One more than an index into `lvs`.
    blocks: Vec<Option<NonZeroU16>>,
    lvs: Vec<usize>,
}

impl Owners {
    fn new(pool: &Pool, window: &Range<u64>) -> io::Result<Self> {
        let mut owners = Self { blocks: vec![None; (window.end - window.start) as usize], lvs: Vec::new() };
        // What snapshots share is scanned once.
        let mut seen = HashSet::new();
        pool.trees.scan(pool.root, ALL_KEYS, &mut |device_id, root| {
            owners.lvs.push(pool.volumes.get(&device_id).copied().unwrap_or(pool.lv));
            let owner = NonZeroU16::new(owners.lvs.len().try_into().map_err(io::Error::other)?);
            pool.trees.scan_where(root, ALL_KEYS, &mut |node| seen.insert(node), &mut |_, mapping| {
                let block = pool.data_block(mapping)?;
                if window.contains(&block) {
                    let entry = &mut owners.blocks[(block - window.start) as usize];
                    *entry = entry.or(owner);
                }
                Ok(())
            })
        })?;
        Ok(owners)
    }
}
