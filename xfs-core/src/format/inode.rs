//! The on-disk inode (dinode), and the checks that reading its forks relies on. `fs/inode.rs` wraps it.
//!
//! ```text
//! | core: 176 bytes, or 100 on v4 | data fork            | attribute fork |
//!                                 |<-- di_forkoff * 8 -->|
//! ```

use std::mem::offset_of;
use std::ops::Range;

use super::bytes::{Be16, Be32, Be64, Le32, expect_magic, layout, view};
use super::checksum;
use super::features::Feature;
use super::file_type::FileType;
use super::geometry::Geometry;
use super::uuid::Uuid;
use crate::addr::Ino;
use crate::error::{Error, Result, expect_eq, expect_within};

const MAGIC: u16 = u16::from_be_bytes(*b"IN");
pub(crate) const CHECKSUM_AT: usize = offset_of!(Dinode, crc);
pub(crate) const EXTENT_SIZE: usize = 16;

pub(crate) const FLAG_REALTIME: u16 = 0x1;
pub(crate) const FLAG_IMMUTABLE: u16 = 0x8;
pub(crate) const FLAG_APPEND: u16 = 0x10;
pub(crate) const FLAG2_REFLINK: u64 = 0x2;
pub(crate) const FLAG2_BIGTIME: u64 = 0x8;
pub(crate) const FLAG2_NREXT64: u64 = 0x10;
pub(crate) const FLAG2_METADATA: u64 = 0x20;

layout! {
    /// The inode core: `struct xfs_dinode`. Before version 3 it ends at `crc`, where the data fork then
    /// starts.
    struct Dinode: 176 {
        /// `di_magic`: "IN".
        magic: Be16,
        /// `di_mode`: type and permissions, or 0 if the inode is free.
        mode: Be16,
        /// `di_version`: 3 on v5, else 1 or 2.
        version: u8,
        /// `di_format`: the data fork's [`ForkFormat`].
        format: u8,
        /// `di_metatype`: the type of a metadata file. In version 1 it is `di_onlink`, the link count.
        onlink: Be16,
        /// `di_uid`
        uid: Be32,
        /// `di_gid`
        gid: Be32,
        /// `di_nlink`: the link count, from version 2 on.
        nlink: Be32,
        /// `di_projid_lo`
        projid_lo: Be16,
        /// `di_projid_hi`
        projid_hi: Be16,
        /// `di_big_nextents`: with nrext64, the data fork's extent count. On v4 its last two bytes are
        /// `di_flushiter`.
        big_nextents: Be64,
        /// `di_atime`: see [`timestamp`](Self::timestamp) for the two encodings.
        atime: Be64,
        /// `di_mtime`
        mtime: Be64,
        /// `di_ctime`
        ctime: Be64,
        /// `di_size`: in bytes.
        size: Be64,
        /// `di_nblocks`: blocks of both forks, bmbt blocks included.
        nblocks: Be64,
        /// `di_extsize`: the extent size hint, in blocks.
        extsize: Be32,
        /// `di_nextents`: the data fork's extent count. With nrext64 it is `di_big_anextents`, the attribute
        /// fork's.
        nextents: Be32,
        /// `di_anextents`: the attribute fork's extent count, without nrext64.
        anextents: Be16,
        /// `di_forkoff`: where the attribute fork starts, in units of 8 bytes, or 0 for none.
        forkoff: u8,
        /// `di_aformat`: the attribute fork's [`ForkFormat`].
        aformat: u8,
        /// `di_dmevmask`: unused.
        dmevmask: Be32,
        /// `di_dmstate`: unused.
        dmstate: Be16,
        /// `di_flags`: `XFS_DIFLAG_*`.
        flags: Be16,
        /// `di_gen`: changes each time that the inode is freed.
        generation: Be32,
        /// `di_next_unlinked`: the next agino on an AGI unlinked list, or all ones.
        next_unlinked: Be32,
        /// `di_crc`: covers the whole inode.
        crc: Le32,
        /// `di_changecount`
        changecount: Be64,
        /// `di_lsn`: the last write.
        lsn: Be64,
        /// `di_flags2`: `XFS_DIFLAG2_*`.
        flags2: Be64,
        /// `di_cowextsize`: the copy-on-write extent size hint.
        cowextsize: Be32,
        /// `di_pad2`
        pad2: [u8; 12],
        /// `di_crtime`: when it was created.
        crtime: Be64,
        /// `di_ino`: its own number.
        ino: Be64,
        /// `di_uuid`: the metadata UUID.
        uuid: [u8; 16],
    }
}

/// One of an inode's two maps from file offsets to blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fork {
    /// The contents.
    Data,
    /// The extended attributes.
    Attr,
}

/// What a fork's bytes in the inode hold: `enum xfs_dinode_fmt`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ForkFormat {
    /// A device number.
    Device = 0,
    /// The contents themselves: a shortform directory, shortform attributes or a symlink's target.
    Local = 1,
    /// An array of extent records.
    Extents = 2,
    /// The root of a bmbt, whose leaves hold the extent records.
    Btree = 3,
    /// The root of a realtime group's rmap or refcount tree.
    MetaBtree = 5,
}

/// A moment, relative to the start of 1970 in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp {
    /// Whole seconds, rounded towards the past.
    pub seconds: i64,
    /// Nanoseconds after that second.
    pub nanoseconds: u32,
}

impl Timestamp {
    const NANOSECONDS: u64 = 1_000_000_000;

    /// The same moment in nanoseconds. Years after 2262 need more than 64 bits.
    pub fn as_nanoseconds(self) -> i128 {
        i128::from(self.seconds) * i128::from(Self::NANOSECONDS) + i128::from(self.nanoseconds)
    }
}

/// What verification learns about an inode that is in use.
#[derive(Clone, Copy)]
pub(crate) struct InodeShape {
    pub file_type: FileType,
    pub data_format: ForkFormat,
    /// An inode without an attribute fork has an empty list of extents.
    pub attr_format: ForkFormat,
}

impl Dinode {
    /// The checks that free inodes pass too. `bytes` is the whole inode.
    #[inline]
    pub fn decode<'a>(bytes: &'a [u8], ino: Ino, geometry: &Geometry) -> Result<&'a Self> {
        let core: &Self = view(bytes, 0)?;
        expect_magic(MAGIC, core.magic.get())?;
        if geometry.is_v5() {
            expect_eq("version", 3, core.version)?;
            checksum::verify(bytes, CHECKSUM_AT)?;
            expect_eq("UUID", geometry.meta_uuid, Uuid(core.uuid))?;
            expect_eq("own number", ino.0, core.ino.get())?;
        } else {
            expect_within("version", 1, 2, core.version)?;
        }
        Ok(core)
    }

    #[inline]
    pub fn is_free(&self) -> bool {
        self.mode.get() == 0
    }

    /// Checks everything that reading the forks relies on.
    #[inline]
    pub fn shape(&self, geometry: &Geometry) -> Result<InodeShape> {
        use ForkFormat::{Btree, Device, Extents, Local, MetaBtree};

        let mode = self.mode.get();
        let file_type = FileType::from_mode(mode)
            .ok_or_else(|| Error::damaged("mode", "one with a file type", format_args!("{mode:#o}")))?;
        expect_within("size", 0, i64::MAX as u64, self.size.get())?;
        self.verify_boundary_and_flags(geometry)?;

        let allowed: &[ForkFormat] = match file_type {
            FileType::File if self.has_flag2(FLAG2_METADATA) => &[Extents, Btree, MetaBtree],
            FileType::File => &[Extents, Btree],
            FileType::Dir | FileType::Symlink => &[Local, Extents, Btree],
            FileType::Char | FileType::Block | FileType::Fifo | FileType::Socket => &[Device],
        };
        let data_format = self.fork_format(Fork::Data, allowed, geometry)?;
        let attr_format = if self.forkoff == 0 {
            expect_eq("extents of an absent attribute fork", 0, self.extent_count(Fork::Attr))?;
            Extents
        } else {
            self.fork_format(Fork::Attr, &[Local, Extents, Btree], geometry)?
        };
        if data_format == Local {
            let room = self.fork_range(Fork::Data, geometry).len();
            expect_within("size of contents kept in the inode", 0, room as u64, self.size.get())?;
        }
        Ok(InodeShape { file_type, data_format, attr_format })
    }

    /// Checks `di_forkoff` and the flags that decide how other fields are laid out.
    #[inline]
    pub fn verify_boundary_and_flags(&self, geometry: &Geometry) -> Result<()> {
        let fork_space = geometry.inode_size as usize - self.core_size();
        expect_within("offset of the attribute fork", 0, fork_space - 1, usize::from(self.forkoff) * 8)?;
        let needs = [
            (FLAG2_NREXT64, Feature::Nrext64),
            (FLAG2_BIGTIME, Feature::Bigtime),
            (FLAG2_METADATA, Feature::Metadir),
        ];
        for (flag, feature) in needs {
            if self.has_flag2(flag) && !geometry.has(feature) {
                return Err(Error::damaged(
                    format_args!("flag {flag:#x}"),
                    format_args!("it clear without {}", feature.name()),
                    "it set",
                ));
            }
        }
        Ok(())
    }

    // Inlined, the search of `allowed` becomes a compare or two for every inode that is read.
    #[inline(always)]
    fn fork_format(&self, fork: Fork, allowed: &[ForkFormat], geometry: &Geometry) -> Result<ForkFormat> {
        let (code, format_is, count_is) = match fork {
            Fork::Data => (self.format, "format of the data fork", "extents in the data fork"),
            Fork::Attr => (self.aformat, "format of the attribute fork", "extents in the attribute fork"),
        };
        let Some(&format) = allowed.iter().find(|&&format| format as u8 == code) else {
            return Err(wrong_format(format_is, allowed, code));
        };
        let most = match format {
            ForkFormat::Extents => (self.fork_range(fork, geometry).len() / EXTENT_SIZE) as u64,
            ForkFormat::Btree => u64::MAX,
            ForkFormat::Device | ForkFormat::Local | ForkFormat::MetaBtree => 0,
        };
        expect_within(count_is, 0, most, self.extent_count(fork))?;
        Ok(format)
    }

    #[inline]
    fn core_size(&self) -> usize {
        if self.version >= 3 { size_of::<Self>() } else { offset_of!(Self, crc) }
    }

    /// Where a fork lies within the inode's bytes.
    #[inline]
    pub fn fork_range(&self, fork: Fork, geometry: &Geometry) -> Range<usize> {
        let (start, end) = (self.core_size(), geometry.inode_size as usize);
        let boundary = if self.forkoff == 0 { end } else { start + usize::from(self.forkoff) * 8 };
        match fork {
            Fork::Data => start..boundary,
            Fork::Attr => boundary..end,
        }
    }

    #[inline]
    pub fn extent_count(&self, fork: Fork) -> u64 {
        match (fork, self.has_flag2(FLAG2_NREXT64)) {
            (Fork::Data, true) => self.big_nextents.get(),
            (Fork::Data, false) | (Fork::Attr, true) => self.nextents.get().into(),
            (Fork::Attr, false) => self.anextents.get().into(),
        }
    }

    /// Records what a fork now holds. False, with nothing changed, if its counter is too small for `extents`.
    pub fn set_fork(&mut self, fork: Fork, format: ForkFormat, extents: u64) -> bool {
        // The kernel's limits, which are narrower than the fields.
        match (fork, self.has_flag2(FLAG2_NREXT64)) {
            (Fork::Data, true) if extents < 1 << 48 => self.big_nextents.set(extents),
            (Fork::Data, false) if extents < 1 << 31 => self.nextents.set(extents as u32),
            (Fork::Attr, true) if extents < 1 << 32 => self.nextents.set(extents as u32),
            (Fork::Attr, false) if extents < 1 << 15 => self.anextents.set(extents as u16),
            _ => return false,
        }
        *(if fork == Fork::Data { &mut self.format } else { &mut self.aformat }) = format as u8;
        true
    }

    #[inline]
    pub fn has_flag2(&self, flag: u64) -> bool {
        self.version >= 3 && self.flags2.get() & flag != 0
    }

    #[inline]
    pub fn link_count(&self) -> u32 {
        if self.version == 1 { self.onlink.get().into() } else { self.nlink.get() }
    }

    pub fn project(&self, geometry: &Geometry) -> u32 {
        let high = if geometry.has(Feature::ProjId32) { self.projid_hi.get() } else { 0 };
        if self.version == 1 { 0 } else { u32::from(high) << 16 | u32::from(self.projid_lo.get()) }
    }

    /// The nearest moment to `time` that this inode's time fields can hold.
    pub fn encode_time(&self, time: Timestamp) -> Be64 {
        let nanoseconds = u64::from(time.nanoseconds).min(Timestamp::NANOSECONDS - 1);
        if self.has_flag2(FLAG2_BIGTIME) {
            let latest = (u64::MAX / Timestamp::NANOSECONDS - 1) as i64;
            let seconds = time.seconds.saturating_sub(i32::MIN.into()).clamp(0, latest) as u64;
            Be64::new(seconds * Timestamp::NANOSECONDS + nanoseconds)
        } else {
            Be64::new((time.seconds.clamp(i32::MIN.into(), i32::MAX.into()) as u64) << 32 | nanoseconds)
        }
    }

    /// Decodes one of the inode's own time fields.
    pub fn timestamp(&self, field: Be64) -> Timestamp {
        let raw = field.get();
        if self.has_flag2(FLAG2_BIGTIME) {
            // Nanoseconds since the earliest time that the old format can hold.
            let seconds = (raw / Timestamp::NANOSECONDS) as i64 + i64::from(i32::MIN);
            Timestamp { seconds, nanoseconds: (raw % Timestamp::NANOSECONDS) as u32 }
        } else {
            Timestamp { seconds: ((raw >> 32) as i32).into(), nanoseconds: raw as u32 }
        }
    }
}

#[cold]
fn wrong_format(what: &str, allowed: &[ForkFormat], code: u8) -> Error {
    let codes: Vec<String> = allowed.iter().map(|&format| (format as u8).to_string()).collect();
    Error::damaged(what, codes.join(" or "), code)
}
