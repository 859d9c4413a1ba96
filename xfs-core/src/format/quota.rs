//! Dquots, the records of a quota file: one for each ID, in order, with holes where no ID is in use. The
//! check compares their counts with the inodes', and the replay updates them.

use std::mem::offset_of;

use super::bytes::{Be16, Be32, Be64, Le32, expect_magic, layout, view};
use super::checksum;
use super::features::Feature;
use super::geometry::Geometry;
use super::uuid::Uuid;
use crate::error::{Result, expect_eq};

/// The bits of the superblock's `qflags` that have a meaning.
pub(crate) const KNOWN_QUOTA_FLAGS: u16 = 0x7ff;
const MAGIC: u16 = u16::from_be_bytes(*b"DQ");
const TYPE_BIGTIME: u8 = 0x80;

layout! {
    /// A dquot: `struct xfs_dqblk`, which begins with a `struct xfs_disk_dquot`. The fields from `crc` on are
    /// v5's.
    struct QuotaRecord: 136 {
        /// `d_magic`: "DQ".
        magic: Be16,
        /// `d_version`: always 1.
        version: u8,
        /// `d_type`: a [`QuotaKind`], perhaps with the bigtime flag.
        kind: u8,
        /// `d_id`: the user, group or project.
        id: Be32,
        /// `d_blk_hardlimit` to `d_ino_softlimit`.
        limits: [Be64; 4],
        /// `d_bcount`: blocks in use on the data device.
        bcount: Be64,
        /// `d_icount`: inodes in use.
        icount: Be64,
        /// `d_itimer` to `d_pad0`.
        timers_and_warnings: [u8; 16],
        /// `d_rtb_hardlimit` and `d_rtb_softlimit`.
        realtime_limits: [Be64; 2],
        /// `d_rtbcount`: realtime blocks in use.
        rtbcount: Be64,
        /// `d_rtbtimer` to `dd_fill`.
        realtime_timer_and_warnings: [u8; 12],
        /// `dd_crc`: covers this record.
        crc: Le32,
        /// `dd_lsn`: the last write.
        lsn: Be64,
        /// `dd_uuid`: the metadata UUID.
        uuid: [u8; 16],
    }
}

/// Whose usage a file counts. The values are those in its records.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum QuotaKind {
    User = 1,
    Project = 2,
    Group = 4,
}

impl QuotaKind {
    pub const ALL: [Self; 3] = [Self::User, Self::Group, Self::Project];

    pub fn name(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Project => "project",
            Self::Group => "group",
        }
    }

    fn is_accounted(self, geometry: &Geometry) -> bool {
        let flag = match self {
            Self::User => 0x1,
            Self::Project => 0x8,
            Self::Group => 0x40,
        };
        geometry.superblock.qflags.get() & flag != 0
    }

    /// Whether the superblock says that this kind is accounted for, and that its counts are up to date.
    pub fn is_counted(self, geometry: &Geometry) -> bool {
        let checked = match self {
            Self::User => 0x4,
            // v4 has one bit for the state of group or project counts.
            _ if !geometry.is_v5() => 0x20,
            Self::Project => 0x400,
            Self::Group => 0x100,
        };
        self.is_accounted(geometry) && geometry.superblock.qflags.get() & checked != 0
    }
}

impl QuotaRecord {
    pub fn decode<'a>(bytes: &'a [u8], kind: QuotaKind, id: u32, geometry: &Geometry) -> Result<&'a Self> {
        let record: &Self = view(bytes, 0)?;
        expect_magic(MAGIC, record.magic.get())?;
        if geometry.is_v5() {
            checksum::verify(bytes, offset_of!(Self, crc))?;
            expect_eq("UUID", geometry.meta_uuid, Uuid(record.uuid))?;
        }
        expect_eq("version", 1, record.version)?;
        expect_eq("ID of a record", id, record.id.get())?;
        let found =
            if geometry.has(Feature::Bigtime) && id != 0 { record.kind & !TYPE_BIGTIME } else { record.kind };
        // On v4 one file serves groups or projects, and nothing says which once it is out of use.
        let is_either = !geometry.is_v5() && kind != QuotaKind::User && !kind.is_accounted(geometry);
        if !(is_either && [QuotaKind::Group as u8, QuotaKind::Project as u8].contains(&found)) {
            expect_eq("type of a record", kind as u8, found)?;
        }
        Ok(record)
    }
}
