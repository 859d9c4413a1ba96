//! A filesystem of nothing but a geometry and one tree.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use xfs_testkit::Rng;
use zerocopy::{FromZeros, IntoBytes};

use crate::addr::{AgBlock, AgNumber, Ino};
use crate::btree::{Blueprint, Entries, Link, Tree, TreeKind, TreeOwner, Volume, load};
use crate::device::Device;
use crate::format::btree::Pointers;
use crate::format::checksum;
use crate::format::geometry::Geometry;
use crate::format::inode::{EXTENT_SIZE, Fork};
use crate::format::superblock::{self, Superblock};

pub const AG_BLOCKS: u32 = 3_000_000;
pub const LAST_AG_SHORTFALL: u32 = 1000;
const AGS: u32 = 3;

pub fn geometry(version: u16, block_log: u8) -> Geometry {
    const DIR_V2: u16 = 0x2000;
    const SPARSE_INODES: u32 = 0x2;
    let sb = Superblock {
        magicnum: superblock::MAGIC.into(),
        versionnum: (version | DIR_V2).into(),
        features_incompat: SPARSE_INODES.into(),
        uuid: *b"generated trees!",
        blocksize: (1 << block_log).into(),
        blocklog: block_log,
        sectsize: 512.into(),
        sectlog: 9,
        inodesize: 512.into(),
        inodelog: 9,
        inopblock: (1 << (block_log - 9)).into(),
        inopblog: block_log - 9,
        dblocks: u64::from(AGS * AG_BLOCKS - LAST_AG_SHORTFALL).into(),
        agcount: AGS.into(),
        agblocks: AG_BLOCKS.into(),
        agblklog: 22,
        logblocks: 1.into(),
        rextsize: 1.into(),
        ..Superblock::new_zeroed()
    };
    let mut sector = sb.as_bytes().to_vec();
    sector.resize(512, 0);
    checksum::seal(&mut sector, superblock::CHECKSUM_AT);
    Geometry::decode(&sector).unwrap()
}

/// Blocks by their byte offset. All else is zeros.
struct Blocks(HashMap<u64, Vec<u8>>, usize);

impl Device for Blocks {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        for (block, offset) in buffer.chunks_mut(self.1).zip((offset..).step_by(self.1)) {
            match self.0.get(&offset) {
                Some(bytes) => block.copy_from_slice(bytes),
                None => block.fill(0),
            }
        }
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(u64::MAX)
    }
}

/// The bytes of the forks that hold a root.
pub const FORK_SIZE: usize = 156;

/// Loads `records` into scattered blocks, and opens the tree. A kind with long pointers gets a root in a fork.
pub fn plant<K: TreeKind>(
    records: &[K::Record],
    blueprint: &Blueprint,
    geometry: &Geometry,
    cache_bytes: usize,
    rng: &mut Rng,
) -> Tree<K> {
    let tree_owner = match K::SHAPE.pointers {
        Pointers::Short => TreeOwner::Ag(AgNumber(1)),
        Pointers::Long => TreeOwner::Inode { ino: Ino(1 << 20), fork: Fork::Data, realtime: false },
    };
    let mut place = |block| {
        let ag = if K::SHAPE.pointers == Pointers::Long { rng.u32(..AGS) } else { 1 };
        (AgNumber(ag), AgBlock(block))
    };
    let mut places: Vec<_> = (10..10 + 2 * blueprint.blocks() as u32).map(&mut place).collect();
    rng.shuffle(&mut places);
    places.truncate(blueprint.blocks());

    let mut blocks = Blocks(HashMap::new(), geometry.block_size as usize);
    let write = |offset, block: &[u8]| {
        blocks.0.insert(offset, block.to_vec());
        Ok(())
    };
    let top =
        load::<K>(records, blueprint, &places, crate::btree::Scope { geometry, tree_owner }, write).unwrap();
    let volume = Arc::new(Volume::new(Arc::new(blocks), geometry.clone(), 3, cache_bytes));
    if K::SHAPE.pointers == Pointers::Short {
        let root = Link::to_root(places[places.len() - 1].1.0, blueprint.height(), volume.scope(tree_owner));
        return Tree::open(&volume, tree_owner, &root.unwrap()).unwrap();
    }
    let mut fork = [0; FORK_SIZE];
    top.write_fork_root(&mut fork);
    Tree::with_root(
        &volume,
        tree_owner,
        Entries::from_fork_root(&fork, EXTENT_SIZE, volume.scope(tree_owner)).unwrap(),
    )
}
