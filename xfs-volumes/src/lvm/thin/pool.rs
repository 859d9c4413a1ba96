//! A thin pool: reading its superblock, and finding the runs of data blocks that a thin volume maps.

use std::collections::HashMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use xfs_core::{Device, Layer};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned};

use super::btree::{BLOCK_SIZE, Trees};
use crate::lvm::striped::StripedVolume;
use crate::problem::damaged;

/// `struct thin_disk_superblock` in the kernel, in block 0 of the metadata.
#[derive(FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Superblock {
    _csum: U32,
    flags: U32,
    _blocknr: U64,
    _uuid: [u8; 16],
    magic: U64,
    version: U32,
    _time: U32,
    _trans_id: U64,
    _held_root: U64,
    _space_map_roots: [u8; 256],
    data_mapping_root: U64,
    _device_details_root: U64,
    /// In sectors, as is the next.
    data_block_size: U32,
    metadata_block_size: U32,
    _metadata_nr_blocks: U64,
    _compat_flags: U32,
    _compat_ro_flags: U32,
    incompat_flags: U32,
}

const MAGIC: u64 = 27_022_010;
const SUPERBLOCK_SALT: u32 = 160_774;
const NEEDS_CHECK: u32 = 1;
/// A mapping is a data block's number above a time of this many bits.
const TIME_BITS: u32 = 24;

pub(in crate::lvm) struct Pool {
    /// Its own index among the group's logical volumes.
    pub(super) lv: usize,
    pub(super) trees: Trees,
    pub data: StripedVolume,
    pub(super) block_size: u64,
    /// How many whole blocks `data` has.
    pub(super) blocks: u64,
    /// Of the tree of devices.
    pub(super) root: u64,
    /// Whether the kernel has met an error in the metadata.
    pub needs_check: bool,
    /// The logical volume for each device number.
    pub(super) volumes: HashMap<u64, usize>,
}

/// Blocks that are consecutive both in a thin volume and in the pool's data.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub block: u64,
    pub data_block: u64,
    pub len: u64,
}

impl Pool {
    pub fn open(
        lv: usize,
        metadata: StripedVolume,
        data: StripedVolume,
        block_size: u64,
        volumes: HashMap<u64, usize>,
    ) -> io::Result<Arc<Self>> {
        let trees = Trees::new(metadata);
        let block = trees.block(0, SUPERBLOCK_SALT)?;
        let superblock = Superblock::ref_from_prefix(&block).ok().map(|(superblock, _)| superblock);
        let Some(superblock) = superblock.filter(|superblock| {
            superblock.magic == MAGIC
                && matches!(superblock.version.get(), 1 | 2)
                && superblock.incompat_flags == 0
                && superblock.metadata_block_size == BLOCK_SIZE as u32 / 512
        }) else {
            return Err(trees.damaged(0, "it is no thin pool's superblock of a known version"));
        };
        if u64::from(superblock.data_block_size.get()) * 512 != block_size {
            return Err(trees.damaged(0, "its block size is not that in the group's metadata"));
        }
        Ok(Arc::new(Self {
            lv,
            trees,
            blocks: data.size()? / block_size,
            data,
            block_size,
            root: superblock.data_mapping_root.get(),
            needs_check: superblock.flags.get() & NEEDS_CHECK != 0,
            volumes,
        }))
    }

    /// The root of the mappings of a thin volume.
    pub(super) fn root_of(&self, device_id: u64) -> io::Result<u64> {
        let mut found = None;
        self.trees.scan(self.root, device_id..device_id.saturating_add(1), &mut |_, root| {
            found = Some(root);
            Ok(())
        })?;
        found.ok_or_else(|| damaged(format!("{} has no device {device_id}", self.trees.volume.name())))
    }

    /// Decodes the value of a mapping.
    pub(super) fn data_block(&self, mapping: u64) -> io::Result<u64> {
        let block = mapping >> TIME_BITS;
        if block >= self.blocks {
            let name = self.trees.volume.name();
            return Err(damaged(format!("{name} maps to block {block} of a pool of {}", self.blocks)));
        }
        Ok(block)
    }

    /// Visits the provisioned runs among `blocks` of the volume with this `root`, in order.
    pub(super) fn runs(
        &self,
        root: u64,
        blocks: Range<u64>,
        visit: &mut dyn FnMut(Run) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut pending: Option<Run> = None;
        self.trees.scan(root, blocks, &mut |block, mapping| {
            let data_block = self.data_block(mapping)?;
            match &mut pending {
                Some(run) if run.block + run.len == block && run.data_block + run.len == data_block => {
                    run.len += 1;
                    Ok(())
                }
                _ => pending.replace(Run { block, data_block, len: 1 }).map_or(Ok(()), &mut *visit),
            }
        })?;
        pending.map_or(Ok(()), visit)
    }
}
