//! Directory data blocks, which hold the entries. `fs/directory.rs` reads them.
//!
//! A directory grows through four formats. *Shortform* is in `dir_shortform.rs`. *Block* format is one
//! directory block with the hash index at its end. *Leaf* and *node* format keep the index, a dabtree, in a
//! section of its own:
//!
//! ```text
//! data fork   0: data blocks     32 GiB: leaves and nodes     64 GiB: free-space index
//!
//! data block  | DirHeader | 3 x BestFree | entries and unused runs |
//! block fmt   | DirHeader | 3 x BestFree | entries and unused runs | HashEntry ... | BlockTail |
//!
//! xfs_dir2_data_entry    | inumber (8) | namelen (1) | name | ftype (1) | pad | tag: own offset (2) |
//! xfs_dir2_data_unused   | 0xffff (2)  | length (2)  | ...                    | tag: own offset (2) |
//! ```

use std::mem::offset_of;

use super::bytes::{Be16, Be32, Be64, Le32, array, expect_magic, layout, magic, slice, view};
use super::dabtree::{self, HashEntry};
use super::features::Feature;
use super::file_type::FileType;
use super::geometry::Geometry;
use super::v5_header::{BlockIdentity, V5Header};
use crate::addr::Ino;
use crate::error::{Error, Result, expect_eq, expect_within};

/// The size of each of the three sections of a directory's data fork: `XFS_DIR2_SPACE_SIZE`.
pub(crate) const SECTION_BYTES: u64 = 1 << 35;
/// Entries are aligned to this, and the index counts their offsets in it.
pub(crate) const ALIGNMENT: usize = 8;
pub(super) const UNUSED_TAG: u16 = 0xffff;

layout! {
    /// The start of a data block or a free-space index block: `struct xfs_dir3_blk_hdr`. On v4 only `magic`
    /// is there.
    struct DirHeader: 48 {
        /// `magic`: "XDB3" in block format, "XDD3" for data, "XDF3" for the free-space index.
        magic: Be32,
        /// `crc`: covers the directory block.
        crc: Le32,
        /// `blkno`: the daddr of its first filesystem block.
        blkno: Be64,
        /// `lsn`: the last write.
        lsn: Be64,
        /// `uuid`: the metadata UUID.
        uuid: [u8; 16],
        /// `owner`: the directory's inode number.
        owner: Be64,
    }
}

layout! {
    /// One of a data block's three longest unused runs: `struct xfs_dir2_data_free`.
    struct BestFree: 4 {
        /// `offset`: bytes from the start of the block.
        offset: Be16,
        /// `length`: in bytes.
        length: Be16,
    }
}

layout! {
    /// The end of a block-format directory, after its hash entries: `struct xfs_dir2_block_tail`.
    struct BlockTail: 8 {
        /// `count`: hash entries, stale ones included.
        count: Be32,
        /// `stale`: those whose name has been removed.
        stale: Be32,
    }
}

impl DirHeader {
    /// Checks a block against its v4 or v5 magic number, and returns where the header ends.
    pub fn verify(
        block: &[u8],
        (old, new): (u32, u32),
        origin: BlockIdentity,
        geometry: &Geometry,
    ) -> Result<usize> {
        let header: &Self = view(block, 0)?;
        expect_magic(if geometry.is_v5() { new } else { old }, header.magic.get())?;
        if !geometry.is_v5() {
            return Ok(offset_of!(Self, crc));
        }
        let (daddr, owner, lsn) = (header.blkno.get(), header.owner.get(), header.lsn.get());
        let v5_header = V5Header { checksum_at: offset_of!(Self, crc), uuid: header.uuid, daddr, owner, lsn };
        v5_header.verify(block, origin, geometry)?;
        Ok(size_of::<Self>())
    }
}

/// A directory entry, borrowed from a block or an inode.
#[derive(Clone, Copy)]
pub(crate) struct RawEntry<'a> {
    pub name: &'a [u8],
    pub ino: Ino,
    /// The type's on-disk code; 0 on a filesystem that records none.
    pub type_code: u8,
    /// Its offset in the block; for a shortform entry, the offset that it would have there.
    pub offset: usize,
}

impl RawEntry<'_> {
    #[inline]
    pub fn file_type(&self) -> Option<FileType> {
        FileType::from_entry(self.type_code)
    }

    #[inline]
    pub fn is_dot_or_dotdot(&self) -> bool {
        matches!(self.name, b"." | b"..")
    }

    /// Checks the name and the inode number. A name with a slash would turn into a path to somewhere else.
    #[inline]
    pub fn verified(self, geometry: &Geometry) -> Result<Self> {
        let forbidden = self.name.iter().fold(false, |found, &byte| found | (byte == b'/') | (byte == 0));
        if forbidden || self.name.is_empty() {
            return Err(invalid_name(self.name));
        }
        geometry.expect_ino("inode of an entry", self.ino)?;
        Ok(self)
    }
}

#[cold]
fn invalid_name(name: &[u8]) -> Error {
    let found = format_args!("\"{}\"", name.escape_ascii());
    Error::damaged("name of an entry", "1 to 255 bytes without / or NUL", found)
}

/// What fills a stretch of a block.
pub(crate) enum Slot<'a> {
    Entry(RawEntry<'a>),
    Unused { offset: usize, len: usize },
}

/// A verified block of entries.
#[derive(Clone, Copy)]
pub(crate) struct DataBlock<'a> {
    geometry: &'a Geometry,
    /// The block up to the end of its entries.
    bytes: &'a [u8],
    entries_at: usize,
    pub best_free: &'a [BestFree; 3],
    /// The hash index, which a block-format directory keeps after its entries.
    pub index: Option<(&'a [HashEntry], &'a BlockTail)>,
}

impl<'a> DataBlock<'a> {
    /// `alone` says that the directory is in block format.
    pub fn decode(
        block: &'a [u8],
        alone: bool,
        origin: BlockIdentity,
        geometry: &'a Geometry,
    ) -> Result<Self> {
        let magics = if alone { (magic(b"XD2B"), magic(b"XDB3")) } else { (magic(b"XD2D"), magic(b"XDD3")) };
        let header_end = DirHeader::verify(block, magics, origin, geometry)?;
        let best_free: &[BestFree; 3] = view(block, header_end)?;
        let entries_at = entries_at(geometry);
        if !alone {
            return Ok(Self { geometry, bytes: block, entries_at, best_free, index: None });
        }
        let tail_at = block.len() - size_of::<BlockTail>();
        let tail: &BlockTail = view(block, tail_at)?;
        let count = tail.count.get() as usize;
        expect_within("number of hash entries", 2, (tail_at - entries_at) / size_of::<HashEntry>(), count)?;
        let index_at = tail_at - count * size_of::<HashEntry>();
        let index = Some((array(block, index_at, count)?, tail));
        Ok(Self { geometry, bytes: &block[..index_at], entries_at, best_free, index })
    }

    /// The hash index of a block-format directory, if it is in order. Other data blocks have none.
    pub fn hash_entries(self) -> Result<&'a [HashEntry]> {
        dabtree::sorted(self.index.map_or(&[], |(index, _)| index))
    }

    /// Everything between the header and the end, in order. Stops after an error.
    pub fn slots(self) -> impl Iterator<Item = Result<Slot<'a>>> {
        let mut offset = self.entries_at;
        std::iter::from_fn(move || {
            let slot = (offset < self.bytes.len()).then(|| self.slot_at(offset))?;
            offset = slot.as_ref().map_or(usize::MAX, |(_, len)| offset + len);
            Some(slot.map(|(slot, _)| slot))
        })
    }

    /// The entry that the index points at.
    pub fn entry_at(self, offset: usize) -> Result<RawEntry<'a>> {
        expect_within("offset of an indexed entry", self.entries_at, self.bytes.len(), offset)?;
        match self.slot_at(offset)? {
            (Slot::Entry(entry), _) => Ok(entry),
            _ => Err(Error::damaged(format_args!("indexed byte {offset}"), "an entry", "unused space")),
        }
    }

    // Left as a call, it returns each entry through memory, which shows in the profile of a check.
    #[inline(always)]
    fn slot_at(self, offset: usize) -> Result<(Slot<'a>, usize)> {
        let [tag, unused_len] = view::<[Be16; 2]>(self.bytes, offset)?.map(Be16::get);
        let (slot, len) = if tag == UNUSED_TAG {
            let len = usize::from(unused_len);
            expect_eq("length of unused space", len.max(1).next_multiple_of(ALIGNMENT), len)?;
            (Slot::Unused { offset, len }, len)
        } else {
            let ino = Ino(view::<Be64>(self.bytes, offset)?.get());
            let name_len = usize::from(*view::<u8>(self.bytes, offset + 8)?);
            let name = slice(self.bytes, offset + 9, name_len)?;
            let typed = self.geometry.has(Feature::Ftype);
            let type_code = if typed { *view(self.bytes, offset + 9 + name_len)? } else { 0 };
            let entry = RawEntry { name, ino, type_code, offset }.verified(self.geometry)?;
            (Slot::Entry(entry), entry_size(name_len, self.geometry))
        };
        // Every slot ends with its own offset.
        let own_offset = view::<Be16>(self.bytes, offset + len - size_of::<Be16>())?.get();
        expect_eq("own offset of an entry", offset, own_offset.into())?;
        Ok((slot, len))
    }
}

/// Where the entries of a block start: after its header and its three longest unused runs.
pub(crate) fn entries_at(geometry: &Geometry) -> usize {
    let header = if geometry.is_v5() { size_of::<DirHeader>() } else { offset_of!(DirHeader, crc) };
    (header + size_of::<[BestFree; 3]>()).next_multiple_of(ALIGNMENT)
}

/// The bytes that an entry takes in a block: inode, name length, name, type and own offset.
#[inline]
pub(crate) fn entry_size(name_len: usize, geometry: &Geometry) -> usize {
    (8 + 1 + name_len + usize::from(geometry.has(Feature::Ftype)) + 2).next_multiple_of(ALIGNMENT)
}

/// A name's bytes as lookups compare them. Despite its name, ASCII-CI folds Latin-1 capitals too.
#[inline]
pub(crate) fn folded<'a>(name: &'a [u8], geometry: &Geometry) -> impl Iterator<Item = u8> + use<'a> {
    let fold = geometry.has(Feature::AsciiCi);
    name.iter().map(move |&byte| match byte {
        b'A'..=b'Z' | 0xc0..=0xd6 | 0xd8..=0xde if fold => byte + 0x20,
        _ => byte,
    })
}

/// The hash under which a directory indexes `name`.
#[inline]
pub(crate) fn name_hash(name: &[u8], geometry: &Geometry) -> u32 {
    if geometry.has(Feature::AsciiCi) {
        dabtree::hash(folded(name, geometry))
    } else {
        dabtree::hash(name.iter().copied())
    }
}
