//! Blocks of the dabtree, the index by name hash that large directories and attribute forks share.
//!
//! It is not a B+tree of the kind in `btree/`: its pointers are offsets in the fork (`xfs_dablk_t`), and a
//! node keeps the *greatest* hash below each child. `fs/dabtree.rs` searches it.

use std::mem::offset_of;

use zerocopy::{FromZeros, IntoBytes};

use super::bytes::{Be16, Be32, Be64, Le32, array, layout, view};
use super::checksum;
use super::geometry::Geometry;
use super::v5_header::{BlockIdentity, V5Header};
use crate::error::{Error, Result, expect_within};

const MAX_LEVEL: u16 = 5;

layout! {
    /// The start of every dabtree block: `struct xfs_da3_blkinfo`. On v4 it is `xfs_da_blkinfo`, which ends
    /// before `crc`.
    struct BlockInfo: 56 {
        /// `forw`: the next block of this level, as a fork offset, or 0.
        forw: Be32,
        /// `back`: the previous one.
        back: Be32,
        /// `magic`: see [`Role`].
        magic: Be16,
        /// `pad`
        pad: Be16,
        /// `crc`: covers the block.
        crc: Le32,
        /// `blkno`: the block's own daddr.
        blkno: Be64,
        /// `lsn`: the last write.
        lsn: Be64,
        /// `uuid`: the metadata UUID.
        uuid: [u8; 16],
        /// `owner`: the inode's number.
        owner: Be64,
    }
}

layout! {
    /// `struct xfs_da_node_entry` in a node, and `struct xfs_dir2_leaf_entry` in a directory's leaf.
    struct HashEntry: 8 {
        /// `hashval`: the greatest hash below a child, or the hash of a name.
        hash: Be32,
        /// `before`: the child's fork offset. In a leaf, `address`: the entry's offset in units of 8 bytes,
        /// or 0 if it is stale.
        target: Be32,
    }
}

/// What a block is, by its magic number: `XFS_DA_NODE_MAGIC`, `XFS_DIR2_LEAF1_MAGIC`, `XFS_DIR2_LEAFN_MAGIC`
/// or `XFS_ATTR_LEAF_MAGIC`, or their v5 forms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Node,
    /// The only leaf of a directory, which also keeps the free-space table.
    SoleDirLeaf,
    DirLeaf,
    AttrLeaf,
}

impl Role {
    fn magic(self, v5: bool) -> u16 {
        let (old, new) = match self {
            Self::Node => (0xfebe, 0x3ebe),
            Self::SoleDirLeaf => (0xd2f1, 0x3df1),
            Self::DirLeaf => (0xd2ff, 0x3dff),
            Self::AttrLeaf => (0xfbee, 0x3bee),
        };
        if v5 { new } else { old }
    }
}

/// A verified dabtree block.
#[derive(Clone, Copy)]
pub(crate) struct DaBlock<'a> {
    pub bytes: &'a [u8],
    pub info: &'a BlockInfo,
    pub role: Role,
    /// Where the role's own header starts. Each begins with a count of entries.
    pub header_at: usize,
    pub count: usize,
    /// A node's level, or the number of stale entries in a directory's leaf.
    pub second_field: u16,
    v5: bool,
}

impl<'a> DaBlock<'a> {
    pub fn decode(
        bytes: &'a [u8],
        roles: &[Role],
        origin: BlockIdentity,
        geometry: &Geometry,
    ) -> Result<Self> {
        let v5 = geometry.is_v5();
        let info: &BlockInfo = view(bytes, 0)?;
        let Some(&role) = roles.iter().find(|role| role.magic(v5) == info.magic.get()) else {
            let expected: Vec<String> = roles.iter().map(|role| format!("{:#x}", role.magic(v5))).collect();
            return Err(Error::damaged(
                "magic number",
                expected.join(" or "),
                format_args!("{:#x}", info.magic.get()),
            ));
        };
        if v5 {
            let (daddr, owner, lsn) = (info.blkno.get(), info.owner.get(), info.lsn.get());
            let v5_header =
                V5Header { checksum_at: offset_of!(BlockInfo, crc), uuid: info.uuid, daddr, owner, lsn };
            v5_header.verify(bytes, origin, geometry)?;
        }
        let header_at = info_size(v5);
        let [count, second_field] = view::<[Be16; 2]>(bytes, header_at)?.map(Be16::get);
        if role == Role::Node {
            expect_within("level", 1, MAX_LEVEL, second_field)?;
            expect_within("entries in a node", 1, u16::MAX, count)?;
        }
        Ok(Self { bytes, info, role, header_at, count: count.into(), second_field, v5 })
    }

    /// 0 for a leaf.
    pub fn level(&self) -> u16 {
        if self.role == Role::Node { self.second_field } else { 0 }
    }

    /// Where the entries start, after a header of this size.
    pub fn entries_at(&self, header_size: usize) -> usize {
        entries_at(header_size, self.v5)
    }

    /// The entries of a node or of a directory's leaf.
    pub fn entries(&self) -> Result<&'a [HashEntry]> {
        sorted(array(self.bytes, self.entries_at(size_of::<[Be16; 2]>()), self.count)?)
    }
}

/// The bytes of [`BlockInfo`] that a block has.
pub(crate) fn info_size(v5: bool) -> usize {
    if v5 { size_of::<BlockInfo>() } else { offset_of!(BlockInfo, crc) }
}

/// Where the entries start in a block whose role has a header of this size. v5 pads each header by four bytes.
pub(crate) fn entries_at(header_size: usize, v5: bool) -> usize {
    info_size(v5) + header_size + if v5 { 4 } else { 0 }
}

/// Writes the header of a new block whose entries are in place, and on v5 its checksum. A missing sibling is 0.
pub(crate) fn seal(
    block: &mut [u8],
    role: Role,
    [back, forw]: [u32; 2],
    origin: BlockIdentity,
    geometry: &Geometry,
) {
    let info = BlockInfo {
        forw: forw.into(),
        back: back.into(),
        magic: role.magic(geometry.is_v5()).into(),
        blkno: origin.daddr.into(),
        uuid: geometry.meta_uuid.0,
        owner: origin.owner.into(),
        ..BlockInfo::new_zeroed()
    };
    let len = info_size(geometry.is_v5());
    block[..len].copy_from_slice(&info.as_bytes()[..len]);
    if geometry.is_v5() {
        checksum::seal(block, offset_of!(BlockInfo, crc));
    }
}

/// Damage, unless the entries are in hash order.
pub(crate) fn sorted(entries: &[HashEntry]) -> Result<&[HashEntry]> {
    match entries.windows(2).find(|pair| pair[0].hash.get() > pair[1].hash.get()) {
        None => Ok(entries),
        Some(pair) => Err(Error::damaged(
            "order of hashes",
            format_args!("at least {:#x}", pair[0].hash.get()),
            format_args!("{:#x}", pair[1].hash.get()),
        )),
    }
}

/// The hash of a name, as `xfs_da_hashname` gives it.
#[inline]
pub(crate) fn hash(name: impl IntoIterator<Item = u8>) -> u32 {
    name.into_iter().fold(0, |hash: u32, byte| hash.rotate_left(7) ^ u32::from(byte))
}
