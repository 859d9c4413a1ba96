//! Where a v5 metadata block of any kind keeps its checksum, UUID and LSN.
//!
//! Replay meets blocks with no tree or directory to say what they are, so it goes by magic number.

use std::mem::offset_of;

use crate::format::ag::{Agf, AgflHeader, Agi};
use crate::format::btree::{LongHeader, ShortHeader};
use crate::format::bytes::{BASIC_BLOCK, Be64, put, view};
use crate::format::checksum;
use crate::format::dabtree::BlockInfo;
use crate::format::dir::DirHeader;
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::format::realtime_files::WordsHeader;
use crate::format::remote::RemoteHeader;
use crate::format::superblock::Superblock;

/// The offsets of those fields in one block.
#[derive(Clone, Copy)]
pub(crate) struct BlockHeader {
    crc: usize,
    lsn: usize,
    uuid: usize,
}

impl BlockHeader {
    /// `None` unless `block` starts like metadata of this filesystem. Inodes and quota records do not count.
    pub fn recognise(block: &[u8], geometry: &Geometry) -> Option<Self> {
        macro_rules! of {
            ($layout:ty) => {
                Self {
                    crc: offset_of!($layout, crc),
                    lsn: offset_of!($layout, lsn),
                    uuid: offset_of!($layout, uuid),
                }
            };
        }
        let sector = block.get(..BASIC_BLOCK as usize)?;
        let header = match &sector[..4] {
            b"AB3B" | b"AB3C" | b"IAB3" | b"FIB3" | b"RMB3" | b"R3FC" => of!(ShortHeader),
            b"BMA3" | b"MAPR" | b"RCNT" => of!(LongHeader),
            b"XAGF" => of!(Agf),
            b"XAGI" => of!(Agi),
            b"XAFL" => of!(AgflHeader),
            b"XDB3" | b"XDD3" | b"XDF3" => of!(DirHeader),
            b"XSLM" | b"XARM" => of!(RemoteHeader),
            b"BMPZ" | b"SUMY" => of!(WordsHeader),
            b"XFSB" if geometry.has(Feature::MetaUuid) => {
                Self { uuid: offset_of!(Superblock, meta_uuid), ..of!(Superblock) }
            }
            b"XFSB" => of!(Superblock),
            // A directory's two kinds of leaf, a node of a dabtree, and a leaf of attributes.
            _ => match view::<BlockInfo>(sector, 0).ok()?.magic.get() {
                0x3df1 | 0x3dff | 0x3ebe | 0x3bee => of!(BlockInfo),
                _ => return None,
            },
        };
        (sector[header.uuid..][..16] == geometry.meta_uuid.0).then_some(header)
    }

    /// The LSN of the last checkpoint that the block includes, if it records one.
    pub fn lsn(self, block: &[u8]) -> Option<u64> {
        view::<Be64>(block, self.lsn).ok().map(|lsn| lsn.get()).filter(|&lsn| lsn != u64::MAX)
    }

    pub fn set_lsn(self, block: &mut [u8], lsn: u64) {
        put(block, self.lsn, &Be64::new(lsn));
    }

    /// The offset and the bytes of the stored checksum, unless it is right.
    pub fn wrong_checksum(self, block: &[u8]) -> Option<(u16, [u8; 4])> {
        checksum::verify(block, self.crc).err()?;
        Some((self.crc as u16, *view(block, self.crc).ok()?))
    }

    /// Stores the checksum, which lies in the first sector.
    pub fn seal(self, block: &mut [u8]) {
        checksum::seal(block, self.crc);
    }
}
