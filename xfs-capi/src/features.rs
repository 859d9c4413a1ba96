//! The optional parts of the on-disk format.

use std::ffi::c_char;

use xfs_core::Feature;

use crate::boundary::Constants;

/// Metadata carries checksums and describes itself: the v5 format.
pub const XFSLENS_FEATURE_CRC: u64 = 1 << 0;
/// Extended attributes have been used.
pub const XFSLENS_FEATURE_ATTR: u64 = 1 << 1;
/// The boundary between an inode's forks can move.
pub const XFSLENS_FEATURE_ATTR2: u64 = 1 << 2;
/// Quotas have been used.
pub const XFSLENS_FEATURE_QUOTA: u64 = 1 << 3;
/// Version 2 of the log.
pub const XFSLENS_FEATURE_LOG_V2: u64 = 1 << 4;
/// Names are looked up without regard to case.
pub const XFSLENS_FEATURE_ASCII_CI: u64 = 1 << 5;
/// The superblock's counters are exact only after a clean unmount.
pub const XFSLENS_FEATURE_LAZY_COUNT: u64 = 1 << 6;
/// Project IDs have 32 bits.
pub const XFSLENS_FEATURE_PROJ_ID32: u64 = 1 << 7;
/// Each AG has a tree of the inode chunks that hold free inodes.
pub const XFSLENS_FEATURE_FINOBT: u64 = 1 << 8;
/// Each AG has a reverse-mapping tree.
pub const XFSLENS_FEATURE_RMAP: u64 = 1 << 9;
/// Files can share blocks, and each AG has a refcount tree.
pub const XFSLENS_FEATURE_REFLINK: u64 = 1 << 10;
/// Each AGI counts the blocks of its trees.
pub const XFSLENS_FEATURE_INOBT_COUNT: u64 = 1 << 11;
/// Directory entries record the file's type.
pub const XFSLENS_FEATURE_FTYPE: u64 = 1 << 12;
/// Inode chunks can have holes.
pub const XFSLENS_FEATURE_SPARSE_INODES: u64 = 1 << 13;
/// The UUID was changed, and metadata still carries the old one.
pub const XFSLENS_FEATURE_META_UUID: u64 = 1 << 14;
/// Timestamps reach beyond 2038.
pub const XFSLENS_FEATURE_BIGTIME: u64 = 1 << 15;
/// A repair or an upgrade was interrupted.
pub const XFSLENS_FEATURE_NEEDS_REPAIR: u64 = 1 << 16;
/// Inodes have large extent counters.
pub const XFSLENS_FEATURE_NREXT64: u64 = 1 << 17;
/// The log can record exchanges of file ranges.
pub const XFSLENS_FEATURE_EXCHANGE: u64 = 1 << 18;
/// Inodes point back to their directory entries.
pub const XFSLENS_FEATURE_PARENT: u64 = 1 << 19;
/// Metadata files live in a directory tree of their own, and realtime space in groups.
pub const XFSLENS_FEATURE_METADIR: u64 = 1 << 20;
/// The realtime section is zoned.
pub const XFSLENS_FEATURE_ZONED: u64 = 1 << 21;
/// Realtime zones start at powers of two, with gaps between them.
pub const XFSLENS_FEATURE_ZONE_GAPS: u64 = 1 << 22;

pub(crate) static FEATURES: Constants<u64, Feature> = Constants::new(&[
    (XFSLENS_FEATURE_CRC, Feature::Crc),
    (XFSLENS_FEATURE_ATTR, Feature::Attr),
    (XFSLENS_FEATURE_ATTR2, Feature::Attr2),
    (XFSLENS_FEATURE_QUOTA, Feature::Quota),
    (XFSLENS_FEATURE_LOG_V2, Feature::LogV2),
    (XFSLENS_FEATURE_ASCII_CI, Feature::AsciiCi),
    (XFSLENS_FEATURE_LAZY_COUNT, Feature::LazyCount),
    (XFSLENS_FEATURE_PROJ_ID32, Feature::ProjId32),
    (XFSLENS_FEATURE_FINOBT, Feature::Finobt),
    (XFSLENS_FEATURE_RMAP, Feature::Rmap),
    (XFSLENS_FEATURE_REFLINK, Feature::Reflink),
    (XFSLENS_FEATURE_INOBT_COUNT, Feature::InobtCount),
    (XFSLENS_FEATURE_FTYPE, Feature::Ftype),
    (XFSLENS_FEATURE_SPARSE_INODES, Feature::SparseInodes),
    (XFSLENS_FEATURE_META_UUID, Feature::MetaUuid),
    (XFSLENS_FEATURE_BIGTIME, Feature::Bigtime),
    (XFSLENS_FEATURE_NEEDS_REPAIR, Feature::NeedsRepair),
    (XFSLENS_FEATURE_NREXT64, Feature::Nrext64),
    (XFSLENS_FEATURE_EXCHANGE, Feature::Exchange),
    (XFSLENS_FEATURE_PARENT, Feature::Parent),
    (XFSLENS_FEATURE_METADIR, Feature::Metadir),
    (XFSLENS_FEATURE_ZONED, Feature::Zoned),
    (XFSLENS_FEATURE_ZONE_GAPS, Feature::ZoneGaps),
]);

/// What `xfslens info` calls one `XFSLENS_FEATURE_` flag, such as "reflink". NULL for any other value.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_feature_name(feature: u64) -> *const c_char {
    FEATURES.name(feature, Feature::name)
}
