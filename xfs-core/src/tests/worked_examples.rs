//! The numbers in the examples of "XFS Data Structures and Algorithms", corrected where disks disagree.

use std::sync::Arc;

use zerocopy::{FromZeros, IntoBytes};

use crate::btree::{Entries, Scope, Tree, TreeKind, TreeOwner, Volume};
use crate::device::Memory;
use crate::error::Result;
use crate::format::geometry::Geometry;
use crate::format::inode::Dinode;
use crate::format::superblock::{self, Superblock};
use crate::trees::refcount::Pieces;
use crate::{
    AgBlock, AgNumber, BlockAddr, Extent, Extents, FileBlock, Fork, FsBlock, Ino, MappingFlags, Owner,
    Refcount, RefcountKey, Rmap, RmapKey, Seek,
};

const AG: TreeOwner = TreeOwner::Ag(AgNumber(0));
const FILE: TreeOwner = TreeOwner::Inode { ino: Ino(132), fork: Fork::Data, realtime: false };

/// Four AGs of 3,000,000 blocks with two inodes in a block fit the addresses of all the examples.
pub(crate) fn geometry() -> Geometry {
    let mut sb = Superblock::new_zeroed();
    (sb.magicnum, sb.versionnum, sb.logblocks) = (superblock::MAGIC.into(), 0x2004.into(), 1024.into());
    (sb.sectsize, sb.sectlog, sb.blocksize, sb.blocklog) = (512.into(), 9, 512.into(), 9);
    (sb.inodesize, sb.inodelog, sb.inopblock, sb.inopblog) = (256.into(), 8, 2.into(), 1);
    (sb.agcount, sb.agblocks, sb.agblklog, sb.dblocks) = (4.into(), 3_000_000.into(), 22, 12_000_000.into());
    Geometry::decode(sb.as_bytes()).unwrap()
}

/// A tree that is one leaf of these on-disk records.
fn leaf<K: TreeKind>(tree_owner: TreeOwner, records: &[Vec<u8>]) -> Result<Tree<K>> {
    let volume = Arc::new(Volume::new(Arc::new(Memory([])), geometry(), 1, 0));
    let entries = Entries::from_list(&records.concat(), records.len(), volume.scope(tree_owner))?;
    Ok(Tree::with_root(&volume, tree_owner, entries))
}

fn rmap(start: u32, len: u32, owner: i64, offset: u64) -> Vec<u8> {
    [&start.to_be_bytes()[..], &len.to_be_bytes(), &owner.to_be_bytes(), &offset.to_be_bytes()].concat()
}

fn refcount(start: u32, len: u32, count: u32) -> Vec<u8> {
    [start, len, count].map(u32::to_be_bytes).concat()
}

fn extent(offset: u128, start: u128, len: u128) -> Vec<u8> {
    (offset << 73 | start << 21 | len).to_be_bytes().into()
}

fn triple(extent: Extent) -> (u64, u64, u32) {
    (extent.offset.0, extent.start.block(), extent.len)
}

fn data_key(block: u32, ino: u64, offset: u64) -> RmapKey {
    RmapKey::new(AgBlock(block), Owner::Inode(Ino(ino)), FileBlock(offset), MappingFlags::default())
}

/// The book's bit array joins halves of two records, and so gives the third the second's start.
#[test]
fn the_raw_inode_with_three_extents() {
    let rows: [u128; 10] = [
        0x494e81a4_01020001_00000000_00000000,
        0x00000001_00000000_00000000_00000001,
        0x44b688dd_2f8aedd0_44b688f7_108c5bde,
        0x44b688f7_108c5bd0_00000000_017bb000,
        0x00000000_000017bb_00000000_00000003,
        0x00000002_00000000_00000000_00000000,
        0xffffffff_00000000_00000000_0000000d,
        0x5ea007e9_00000000_000fd200_0000000f,
        0x58e007e9_00000000_001fa400_00000011,
        0x532007e9_00000000_00000000_00000000,
    ];
    let (geometry, mut bytes) = (geometry(), rows.map(u128::to_be_bytes).concat());
    bytes.resize(256, 0);
    let core = Dinode::decode(&bytes, Ino(132), &geometry).unwrap();
    assert_eq!((core.size.get(), core.nblocks.get(), core.link_count()), (24_883_200, 6075, 1));

    let (fork, count) = (core.fork_range(Fork::Data, &geometry), core.extent_count(Fork::Data) as usize);
    assert_eq!(fork, 0x64..256);
    let list =
        Entries::<Extents>::from_list(&bytes[fork], count, Scope { geometry: &geometry, tree_owner: FILE });
    let extents: Vec<_> = list.unwrap().records.into_iter().map(triple).collect();
    assert_eq!(extents, [(0, 27381, 2025), (2025, 31431, 2025), (4050, 35481, 2025)]);
}

#[test]
fn the_file_with_a_hole() {
    let tree = leaf::<Extents>(FILE, &[extent(0, 37506, 16), extent(984, 37522, 8)]).unwrap();
    let at = |offset| tree.extent_at(FileBlock(offset)).unwrap().map(triple);
    let (first, second) = (Some((0, 37506, 16)), Some((984, 37522, 8)));
    assert_eq!([0, 15, 16, 983, 984, 991, 992].map(at), [first, first, None, None, second, second, None]);
}

#[test]
fn an_extent_has_at_most_one_block_less_than_two_to_the_21() {
    let longest = leaf::<Extents>(FILE, &[extent(0, 100, (1 << 21) - 1)]).unwrap();
    assert_eq!(longest.extent_at(FileBlock(0)).unwrap().map(triple), Some((0, 100, 2_097_151)));
    assert!(leaf::<Extents>(FILE, &[extent(0, 100, 0)]).is_err());
    assert!(leaf::<Extents>(FILE, &[extent(0, 2_999_999, 2)]).is_err(), "it crosses into the next AG");
}

#[test]
fn a_start_block_packs_the_ag_above_a_power_of_two() {
    let (geometry, place) = (geometry(), (AgNumber(3), AgBlock(49347)));
    assert_eq!(geometry.split_fsblock(FsBlock(12_632_259)), Some(place));
    assert_eq!(geometry.byte_of(place.0, place.1), (3 * 3_000_000 + 49347) * 512);
    let tree = leaf::<Extents>(FILE, &[extent(0, 12_632_259, 24)]).unwrap();
    assert_eq!(tree.extent_at(FileBlock(0)).unwrap().unwrap().start, BlockAddr::Data(place.0, place.1));
}

/// The pointers follow the room for keys, not the keys in use.
#[test]
fn the_extent_tree_root_with_three_leaves() {
    for (fork_size, pointers_at) in [(156, 76), (336, 164)] {
        let mut fork = vec![0; fork_size];
        fork[..4].copy_from_slice(&[0, 1, 0, 3]);
        fork[4..][..24].copy_from_slice(&[0, 9072, 13136].map(u64::to_be_bytes).concat());
        fork[pointers_at..][..24].copy_from_slice(&[8568, 8569, 8570].map(u64::to_be_bytes).concat());
        let root =
            Entries::<Extents>::from_fork_root(&fork, 16, Scope { geometry: &geometry(), tree_owner: FILE });
        let links: Vec<_> =
            root.unwrap().links.iter().map(|link| (link.low.unwrap().0, link.block.0)).collect();
        assert_eq!(links, [(0, 8568), (9072, 8569), (13136, 8570)]);
    }
}

#[test]
fn entries_in_a_4_kib_block() {
    fn leaf_and_node<K: TreeKind>(v5: bool) -> [usize; 2] {
        [0, 1].map(|level| {
            crate::btree::capacity::<K>(K::SHAPE.pointers, level, 4096 - K::SHAPE.pointers.header_size(v5))
        })
    }
    assert_eq!([true, false].map(leaf_and_node::<Extents>), [[251, 251], [254, 254]]);
    assert_eq!([true, false].map(leaf_and_node::<crate::Bno>), [[505, 336], [510, 340]]);
    assert_eq!([true, false].map(leaf_and_node::<crate::Inobt>), [[252, 505], [255, 510]]);
    assert_eq!(leaf_and_node::<Rmap>(true), [168, 91]);
    assert_eq!(leaf_and_node::<Refcount>(true), [336, 505]);
}

/// The book gives the last record the high key (382, 5928, 23).
#[test]
fn the_leaf_of_168_nested_mappings() {
    let records: Vec<_> = (0..168).map(|i| rmap(24, 525 - i, 5761 + i64::from(i), 0)).collect();
    let tree = leaf::<Rmap>(AG, &records).unwrap();
    let high_keys: Vec<_> = tree.scan().map(|record| Rmap::high_key(&record.unwrap())).collect();
    assert_eq!(high_keys[167], data_key(381, 5928, 357));
    assert_eq!(high_keys.iter().max(), Some(&data_key(548, 5761, 524)));
    let owners = |block| tree.overlapping(AgBlock(block)..=AgBlock(block)).count();
    assert_eq!([23, 24, 381, 382, 548, 549].map(owners), [0, 168, 168, 167, 1, 0]);
}

#[test]
fn the_leaf_with_a_directory_and_special_owners() {
    let records = [rmap(40327, 1, -5, 0), rmap(40541, 1, 324266, 8388608), rmap(40544, 32, -7, 0)];
    let tree = leaf::<Rmap>(AG, &records).unwrap();
    let holders: Vec<_> =
        tree.scan().map(Result::unwrap).map(|record| (record.owner(), record.offset().0)).collect();
    assert_eq!(holders, [(Owner::Ag, 0), (Owner::Inode(Ino(324266)), 8388608), (Owner::Inodes, 0)]);
    assert!(
        data_key(7, 324266, 9) < RmapKey::new(AgBlock(7), Owner::Fs, FileBlock(0), MappingFlags::default())
    );
}

/// The book shows a high key with the extent-tree flag and offset 1.
#[test]
fn only_a_forks_contents_have_offsets_in_high_keys() {
    let (attr, bmbt, unwritten) = (1 << 63, 1 << 62, 1 << 61);
    for (owner, offset, high) in
        [(265220, bmbt, bmbt), (-9, 0, 0), (9, attr | 5, attr | 6), (9, unwritten | 5, 6)]
    {
        let record = leaf::<Rmap>(AG, &[rmap(34894, 2, owner, offset)]).unwrap().cursor().first().unwrap();
        let key = Rmap::high_key(&record.unwrap());
        assert_eq!((key.block, key.raw_offset), (AgBlock(34895), high));
    }
    assert!(leaf::<Rmap>(AG, &[rmap(34894, 2, 265220, bmbt | 1)]).is_err());
}

#[test]
fn the_two_owners_of_block_72256() {
    let records = [rmap(72232, 58, 3227, 0), rmap(72256, 16, 25169197, 24), rmap(72290, 75, 3228, 0)];
    let tree = leaf::<Rmap>(AG, &records).unwrap();
    let owners =
        tree.overlapping(AgBlock(72256)..=AgBlock(72256)).map(|record| record.unwrap().owner().to_raw());
    assert_eq!(owners.collect::<Vec<_>>(), [3227, 25169197]);

    let counts = leaf::<Refcount>(AG, &[refcount(69602, 4, 2), refcount(72256, 16, 2)]).unwrap();
    let pieces = Pieces::new(Some(&counts), AgBlock(72232), 58).map(Result::unwrap);
    let pieces: Vec<_> = pieces.map(|piece| (piece.start.0, piece.len, piece.refcount)).collect();
    assert_eq!(pieces, [(72232, 24, None), (72256, 16, Some(2)), (72272, 18, None)]);
}

/// The book puts a staged record in a leaf before the one that starts at block 94571.
#[test]
fn staged_records_follow_all_shared_ones() {
    let (staged, shared) = (refcount(1 << 31 | 35235, 10, 1), refcount(94571, 1, 2));
    assert!(leaf::<Refcount>(AG, &[staged.clone(), shared.clone()]).is_err());
    let tree = leaf::<Refcount>(AG, &[shared, staged]).unwrap();
    let found = tree.lookup(RefcountKey::cow(AgBlock(35235)), Seek::Equal).unwrap().unwrap();
    assert_eq!((found.start, found.len, found.refcount, found.cow), (AgBlock(35235), 10, 1, true));
    assert_eq!(tree.lookup(RefcountKey::shared(AgBlock(35235)), Seek::LessOrEqual).unwrap(), None);
}
