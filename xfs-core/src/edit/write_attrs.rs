//! Writing an attribute fork: in the inode where it fits, and otherwise in blocks.

use super::file::{block_of_inode, core_mut};
use super::fork_map::{Placement, extents_of};
use super::runs::{Runs, count};
use super::space::no_space;
use super::writer::{Sink, Writer};
use crate::addr::Ino;
use crate::error::Result;
use crate::format::attr::OwnedAttr;
use crate::format::attr_fork::{AttrBlocks, encode_shortform};
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::format::inode::{Dinode, EXTENT_SIZE, Fork, ForkFormat};
use crate::format::v5_header::BlockIdentity;
use crate::fs::place_of;

/// The unit of `forkoff`.
const ALIGNMENT: usize = 8;
/// Each fork must have room for the root of an extent tree: with three links for data, and two for attributes.
const LEAST_DATA_FORK: usize = 4 + 3 * EXTENT_SIZE;
const LEAST_ATTR_FORK: usize = 4 + 2 * EXTENT_SIZE;

impl<S: Sink> Writer<'_, S> {
    /// Replaces an attribute fork that held `blocks_before`, all of which are free already.
    pub(super) fn write_attrs(
        &mut self,
        (ino, inode): (Ino, &mut [u8]),
        attrs: &[OwnedAttr],
        blocks_before: u64,
    ) -> Result<()> {
        let geometry = self.fs.geometry();
        if attrs.is_empty() {
            return self.write_fork((ino, inode), Fork::Attr, &[], blocks_before);
        }
        if let Some(shortform) = encode_shortform(attrs)
            && make_room(core_mut(inode), shortform.len(), geometry)
        {
            self.write_fork((ino, inode), Fork::Attr, &[], blocks_before)?;
            let core = core_mut(inode);
            core.set_fork(Fork::Attr, ForkFormat::Local, 0);
            let start = core.fork_range(Fork::Attr, geometry).start;
            inode[start..][..shortform.len()].copy_from_slice(&shortform);
            return Ok(());
        }
        if !make_room(core_mut(inode), LEAST_ATTR_FORK, geometry) {
            return Err(no_space("an attribute fork").at(place_of(ino, geometry)));
        }

        let blocks = AttrBlocks::plan(attrs, geometry);
        let (mut map, mut places) = (Runs::default(), Vec::with_capacity(blocks.count()));
        while places.len() < blocks.count() {
            let (offset, missing) = (places.len() as u64, (blocks.count() - places.len()) as u64);
            let taken = self.space.allocate_tree(missing, block_of_inode(ino, geometry))?;
            map.set(offset..offset + count(&taken), Some(Placement::written(offset, taken.start)));
            places.extend(taken.map(|block| geometry.split_linear(block)));
        }
        let origin = |offset: usize| BlockIdentity {
            daddr: geometry.daddr(places[offset].0, places[offset].1),
            owner: ino.0,
        };
        blocks.encode(origin, |offset, bytes| {
            self.new_image.write(geometry.byte_of(places[offset].0, places[offset].1), bytes)
        })?;
        self.write_fork((ino, inode), Fork::Attr, &extents_of(&map, geometry), blocks_before)
    }
}

/// Tells whether the attribute fork has `bytes`, after taking what it needs of the data fork's spare room.
fn make_room(core: &mut Dinode, bytes: usize, geometry: &Geometry) -> bool {
    if core.fork_range(Fork::Attr, geometry).len() >= bytes {
        return true;
    }
    if !geometry.is_v5() && !geometry.has(Feature::Attr2) {
        return false;
    }
    let both = geometry.inode_size as usize - core.fork_range(Fork::Data, geometry).start;
    let left = both.saturating_sub(bytes.max(LEAST_ATTR_FORK)) / ALIGNMENT * ALIGNMENT;
    let is = |format: ForkFormat| core.format == format as u8;
    let (needed, given) = if is(ForkFormat::Device) {
        (ALIGNMENT, ALIGNMENT)
    } else if is(ForkFormat::Local) {
        (LEAST_DATA_FORK.max(core.size.get() as usize), left)
    } else if is(ForkFormat::Extents) {
        (LEAST_DATA_FORK.max(core.extent_count(Fork::Data) as usize * EXTENT_SIZE), left)
    } else {
        // A bmbt root would have to be rewritten, since the place of its pointers depends on the size of its
        // fork.
        return false;
    };
    if needed <= left {
        core.forkoff = (given / ALIGNMENT) as u8;
    }
    needed <= left
}
