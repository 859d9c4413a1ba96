//! The headers of B+tree blocks, and of roots that live in an inode's fork. The engine in `btree/` sees both
//! widths of `struct xfs_btree_block` as one [`Header`].

use std::mem::offset_of;

use zerocopy::{FromZeros, IntoBytes};

use super::bytes::{Be16, Be32, Be64, Le32, layout, put, view};
use super::checksum;
use super::v5_header::V5Header;
use crate::error::Result;

layout! {
    /// A block of an AG's tree: `struct xfs_btree_block` with `xfs_btree_block_shdr`. On v4 it ends before
    /// `blkno`.
    struct ShortHeader: 56 {
        /// `bb_magic`: which tree this is.
        magic: Be32,
        /// `bb_level`: 0 for a leaf.
        level: Be16,
        /// `bb_numrecs`: records in a leaf, keys in a node.
        numrecs: Be16,
        /// `bb_leftsib`: an AG block, or all ones for none.
        leftsib: Be32,
        /// `bb_rightsib`
        rightsib: Be32,
        /// `bb_blkno`: the block's own daddr.
        blkno: Be64,
        /// `bb_lsn`: the last write.
        lsn: Be64,
        /// `bb_uuid`: the metadata UUID.
        uuid: [u8; 16],
        /// `bb_owner`: the AG's number.
        owner: Be32,
        /// `bb_crc`: covers the block.
        crc: Le32,
    }
}

layout! {
    /// A block of a tree that is rooted in an inode (bmbt, rtrmapbt, rtrefcountbt): `struct xfs_btree_block`
    /// with `xfs_btree_block_lhdr`. On v4 it ends before `blkno`.
    struct LongHeader: 72 {
        /// `bb_magic`: which tree this is.
        magic: Be32,
        /// `bb_level`: 0 for a leaf.
        level: Be16,
        /// `bb_numrecs`: records in a leaf, keys in a node.
        numrecs: Be16,
        /// `bb_leftsib`: an fsblock, or all ones for none.
        leftsib: Be64,
        /// `bb_rightsib`
        rightsib: Be64,
        /// `bb_blkno`: the block's own daddr.
        blkno: Be64,
        /// `bb_lsn`: the last write.
        lsn: Be64,
        /// `bb_uuid`: the metadata UUID.
        uuid: [u8; 16],
        /// `bb_owner`: the inode's number.
        owner: Be64,
        /// `bb_crc`: covers the block.
        crc: Le32,
        /// `bb_pad`
        pad: Be32,
    }
}

layout! {
    /// A root in an inode's fork: `struct xfs_bmdr_block`, `xfs_rtrmap_root` or `xfs_rtrefcount_root`.
    struct ForkRootHeader: 4 {
        /// `bb_level`: 0 for a leaf, which a bmbt root never is.
        level: Be16,
        /// `bb_numrecs`: records in a leaf, keys in a node.
        numrecs: Be16,
    }
}

/// Whether a tree's pointers are AG blocks or fsblocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pointers {
    Short,
    Long,
}

/// Either header, in one form.
#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub magic: u32,
    pub level: u16,
    pub count: usize,
    pub left: Option<u64>,
    pub right: Option<u64>,
    /// Meaningful on v5 only.
    pub v5_header: V5Header,
}

impl Pointers {
    pub(crate) const fn size(self) -> usize {
        match self {
            Self::Short => size_of::<Be32>(),
            Self::Long => size_of::<Be64>(),
        }
    }

    pub(crate) const fn header_size(self, v5: bool) -> usize {
        match (self, v5) {
            (Self::Short, true) => size_of::<ShortHeader>(),
            (Self::Short, false) => offset_of!(ShortHeader, blkno),
            (Self::Long, true) => size_of::<LongHeader>(),
            (Self::Long, false) => offset_of!(LongHeader, blkno),
        }
    }

    /// The pointer at `index` of an array of them.
    #[inline]
    pub(crate) fn read(self, pointers: &[u8], index: usize) -> Result<u64> {
        Ok(match self {
            Self::Short => view::<Be32>(pointers, index * self.size())?.get().into(),
            Self::Long => view::<Be64>(pointers, index * self.size())?.get(),
        })
    }

    pub(crate) fn write(self, pointers: &mut [u8], index: usize, pointer: u64) {
        match self {
            Self::Short => put(pointers, index * self.size(), &Be32::new(pointer as u32)),
            Self::Long => put(pointers, index * self.size(), &Be64::new(pointer)),
        }
    }

    /// Writes the header of a block whose entries are in place, and on v5 its checksum.
    pub(crate) fn write_header(self, header: &Header, block: &mut [u8], v5: bool) {
        macro_rules! narrow {
            ($layout:ident, $pointer:ty) => {{
                let sibling = |pointer: Option<u64>| pointer.unwrap_or(u64::MAX) as $pointer;
                let disk = $layout {
                    magic: header.magic.into(),
                    level: header.level.into(),
                    numrecs: (header.count as u16).into(),
                    leftsib: sibling(header.left).into(),
                    rightsib: sibling(header.right).into(),
                    blkno: header.v5_header.daddr.into(),
                    lsn: header.v5_header.lsn.into(),
                    uuid: header.v5_header.uuid,
                    owner: (header.v5_header.owner as $pointer).into(),
                    ..$layout::new_zeroed()
                };
                block[..self.header_size(v5)].copy_from_slice(&disk.as_bytes()[..self.header_size(v5)]);
                offset_of!($layout, crc)
            }};
        }
        let checksum_at = match self {
            Self::Short => narrow!(ShortHeader, u32),
            Self::Long => narrow!(LongHeader, u64),
        };
        if v5 {
            checksum::seal(block, checksum_at);
        }
    }

    #[inline]
    pub(crate) fn read_header(self, block: &[u8]) -> Result<Header> {
        // The two layouts have the same fields in different widths.
        macro_rules! widen {
            ($layout:ty, $pointer:ty) => {{
                let header: &$layout = view(block, 0)?;
                let sibling = |pointer: $pointer| (pointer != <$pointer>::MAX).then(|| u64::from(pointer));
                Header {
                    magic: header.magic.get(),
                    level: header.level.get(),
                    count: header.numrecs.get().into(),
                    left: sibling(header.leftsib.get()),
                    right: sibling(header.rightsib.get()),
                    v5_header: V5Header {
                        checksum_at: offset_of!($layout, crc),
                        uuid: header.uuid,
                        daddr: header.blkno.get(),
                        owner: u64::from(header.owner.get()),
                        lsn: header.lsn.get(),
                    },
                }
            }};
        }
        Ok(match self {
            Self::Short => widen!(ShortHeader, u32),
            Self::Long => widen!(LongHeader, u64),
        })
    }
}
