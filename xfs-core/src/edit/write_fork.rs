//! Writing a fork's extents: as a list in the inode where they fit, and otherwise as a bulk-loaded bmbt. The
//! fork's reverse mappings are kept for when its AGs are written.

use super::file::{block_of_inode, core_mut};
use super::runs::count;
use super::writer::{Sink, Writer};
use crate::addr::{AgBlock, AgNumber, Ino};
use crate::analysis::Mapping;
use crate::btree::{Blueprint, TreeOwner, load, write_records};
use crate::error::{Error, ErrorKind, Place, Result, Structure, expect_within};
use crate::format::inode::{EXTENT_SIZE, Fork, ForkFormat};
use crate::fs::place_of;
use crate::trees::extents::{Extent, Extents};

impl<S: Sink> Writer<'_, S> {
    /// Replaces a fork that held `blocks_before`, of which those of its old tree are free already.
    pub(super) fn write_fork(
        &mut self,
        (ino, inode): (Ino, &mut [u8]),
        fork: Fork,
        extents: &[Extent],
        blocks_before: u64,
    ) -> Result<()> {
        let geometry = self.fs.geometry();
        let too_many = || {
            let error = Error::new(ErrorKind::NoSpace, format_args!("no room for {} extents", extents.len()));
            error.at(Place::of(Structure::ExtentTree).of_inode(ino))
        };
        let mut mappings: Vec<Mapping> =
            extents.iter().map(|extent| Mapping::of_extent(ino, fork, extent)).collect();
        let range = core_mut(inode).fork_range(fork, geometry);
        let bytes = &mut inode[range];

        let format = if extents.len() <= bytes.len() / EXTENT_SIZE {
            bytes.fill(0);
            write_records::<Extents>(extents, bytes, geometry);
            ForkFormat::Extents
        } else {
            let blueprint = Blueprint::rooted_in_fork::<Extents>(extents.len(), bytes.len(), geometry)
                .ok_or_else(too_many)?;
            let places = self.allocate_fork_tree(ino, fork, &blueprint, &mut mappings)?;
            let scope = self.fs.volume.scope(TreeOwner::Inode { ino, fork, realtime: false });
            let write = |offset, block: &[u8]| self.new_image.write(offset, block);
            load::<Extents>(extents, &blueprint, &places, scope, write)?.write_fork_root(bytes);
            ForkFormat::Btree
        };

        if !core_mut(inode).set_fork(fork, format, extents.len() as u64) {
            return Err(too_many());
        }
        self.usage_changed |= mappings.iter().map(|mapping| mapping.len).sum::<u64>() != blocks_before;
        self.account(ino, inode, mappings, blocks_before)
    }

    /// Takes the blocks for a tree that is rooted in a fork, and adds their `mappings`.
    pub(super) fn allocate_fork_tree(
        &mut self,
        ino: Ino,
        fork: Fork,
        blueprint: &Blueprint,
        mappings: &mut Vec<Mapping>,
    ) -> Result<Vec<(AgNumber, AgBlock)>> {
        let (geometry, mut places) = (self.fs.geometry(), Vec::with_capacity(blueprint.blocks()));
        while places.len() < blueprint.blocks() {
            let missing = (blueprint.blocks() - places.len()) as u64;
            let blocks = self.space.allocate_tree(missing, block_of_inode(ino, geometry))?;
            mappings.push(Mapping::of_tree(ino, fork, geometry.at_position(blocks.start), count(&blocks)));
            places.extend(blocks.map(|block| geometry.split_linear(block)));
        }
        Ok(places)
    }

    /// Notes that a fork holds `mappings` in place of `blocks_before`, in its inode and for the rmap trees.
    pub(super) fn account(
        &mut self,
        ino: Ino,
        inode: &mut [u8],
        mut mappings: Vec<Mapping>,
        blocks_before: u64,
    ) -> Result<()> {
        let (geometry, core) = (self.fs.geometry(), core_mut(inode));
        let blocks: u64 = mappings.iter().map(|mapping| mapping.len).sum();
        expect_within("number of blocks", blocks_before, i64::MAX as u64, core.nblocks.get())
            .map_err(|error| error.at(place_of(ino, geometry)))?;
        core.nblocks.set(core.nblocks.get() - blocks_before + blocks);
        mappings.dedup_by(|next, kept| kept.absorb(next, geometry));
        mappings.into_iter().for_each(|mapping| self.add_mapping(mapping));
        Ok(())
    }

    /// Keeps a reverse mapping until its group is written.
    pub(super) fn add_mapping(&mut self, mapping: Mapping) {
        if let Some((ag, record)) = mapping.to_record() {
            self.mappings.entry(ag).or_default().push(record);
        } else if let Some((group, _)) = self.fs.geometry().group_of(mapping.start) {
            self.rt_mappings.entry(group).or_default().push(mapping);
        }
    }
}
