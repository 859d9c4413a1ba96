//! Feature bits, gathered from `sb_versionnum`, `sb_features2`, `sb_features_ro_compat` and
//! `sb_features_incompat` into one set. An unknown incompatible feature stops a filesystem from opening.

use std::fmt;

use super::superblock::Superblock;
use crate::error::{Error, ErrorKind, Result};

/// The superblock field and the bit that switch a feature on.
#[derive(Clone, Copy)]
enum Bit {
    Version(u16),
    Features2(u32),
    ReadOnlyCompat(u32),
    Incompat(u32),
}

macro_rules! features {
    ($($(#[$doc:meta])* $variant:ident $name:literal $bit:expr,)*) => {
        /// An optional part of the on-disk format.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Feature {
            $($(#[$doc])* $variant,)*
        }

        const FEATURES: &[(Feature, &str, Bit)] = &[$((Feature::$variant, $name, $bit),)*];
    };
}

features! {
    /// Metadata carries checksums and describes itself: the v5 format.
    Crc "crc" Bit::Features2(0x100),
    /// Extended attributes have been used.
    Attr "attr" Bit::Version(0x10),
    /// The boundary between an inode's forks can move.
    Attr2 "attr2" Bit::Features2(0x8),
    /// Quotas have been used.
    Quota "quota" Bit::Version(0x40),
    /// Version 2 of the log.
    LogV2 "logv2" Bit::Version(0x400),
    /// Names are looked up without regard to case.
    AsciiCi "asciici" Bit::Version(0x4000),
    /// The superblock's counters are exact only after a clean unmount.
    LazyCount "lazycount" Bit::Features2(0x2),
    /// Project IDs have 32 bits.
    ProjId32 "projid32bit" Bit::Features2(0x80),
    /// Each AG has a tree of the inode chunks that hold free inodes.
    Finobt "finobt" Bit::ReadOnlyCompat(0x1),
    /// Each AG has a reverse-mapping tree.
    Rmap "rmapbt" Bit::ReadOnlyCompat(0x2),
    /// Files can share blocks, and each AG has a refcount tree.
    Reflink "reflink" Bit::ReadOnlyCompat(0x4),
    /// Each AGI counts the blocks of its trees.
    InobtCount "inobtcount" Bit::ReadOnlyCompat(0x8),
    /// Directory entries record the file's type.
    Ftype "ftype" Bit::Incompat(0x1),
    /// Inode chunks can have holes.
    SparseInodes "sparse" Bit::Incompat(0x2),
    /// The UUID was changed, and metadata still carries the old one.
    MetaUuid "metauuid" Bit::Incompat(0x4),
    /// Timestamps reach beyond 2038.
    Bigtime "bigtime" Bit::Incompat(0x8),
    /// A repair or an upgrade was interrupted.
    NeedsRepair "needsrepair" Bit::Incompat(0x10),
    /// Inodes have large extent counters.
    Nrext64 "nrext64" Bit::Incompat(0x20),
    /// The log can record exchanges of file ranges.
    Exchange "exchange" Bit::Incompat(0x40),
    /// Inodes point back to their directory entries.
    Parent "parent" Bit::Incompat(0x80),
    /// Metadata files live in a directory tree of their own, and realtime space in groups.
    Metadir "metadir" Bit::Incompat(0x100),
    /// The realtime section is zoned.
    Zoned "zoned" Bit::Incompat(0x200),
    /// Realtime zones start at powers of two, with gaps between them.
    ZoneGaps "zonegaps" Bit::Incompat(0x400),
}

const VERSION_DIR_V2: u16 = 0x2000;
pub(crate) const VERSION_MORE_BITS: u16 = 0x8000;
/// Where v4 keeps the file-type feature.
const FEATURES2_FTYPE: u32 = 0x200;

impl Feature {
    /// The short name that `xfslens info` prints, which is `mkfs.xfs`'s where it has one.
    pub fn name(self) -> &'static str {
        FEATURES[self as usize].1
    }
}

/// The features of one filesystem.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Features {
    known: u32,
    /// Read-only compatible bits that we do not know: harmless to read past, unsafe to edit.
    pub(crate) unknown_read_only: u32,
}

impl Features {
    /// Whether the filesystem has `feature`.
    #[inline]
    pub fn has(self, feature: Feature) -> bool {
        self.known & (1 << feature as u32) != 0
    }

    /// Every feature that the filesystem has.
    pub fn iter(self) -> impl Iterator<Item = Feature> {
        FEATURES.iter().map(|&(feature, ..)| feature).filter(move |&feature| self.has(feature))
    }

    pub(crate) fn decode(superblock: &Superblock) -> Result<Self> {
        let v5 = superblock.version() == 5;
        let version = superblock.versionnum.get();
        let on_v5 = |mask: u32| if v5 { mask } else { 0 };
        let read_only = on_v5(superblock.features_ro_compat.get());
        let incompat = on_v5(superblock.features_incompat.get());
        // Some old kernels wrote features2 one slot too far.
        let both_slots = superblock.features2.get() | superblock.bad_features2.get();
        let features2 = if version & VERSION_MORE_BITS != 0 { both_slots } else { 0 };

        let (mut known, mut unknown_read_only, mut unknown_incompat) = (0, read_only, incompat);
        for &(feature, _, bit) in FEATURES {
            let set = match (feature, bit) {
                (Feature::Crc, _) => v5,
                (Feature::LazyCount, _) if v5 => true,
                (Feature::Ftype, _) if !v5 => features2 & FEATURES2_FTYPE != 0,
                (_, Bit::Version(mask)) => version & mask != 0,
                (_, Bit::Features2(mask)) => features2 & mask != 0,
                (_, Bit::ReadOnlyCompat(mask)) => take(&mut unknown_read_only, mask),
                (_, Bit::Incompat(mask)) => take(&mut unknown_incompat, mask),
            };
            known |= u32::from(set) << feature as u32;
        }
        if unknown_incompat != 0 {
            let message =
                format!("unknown incompatible feature {unknown_incompat:#x}: a newer xfslens may read it");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        if !v5 && version & VERSION_DIR_V2 == 0 {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "version 1 directories (from IRIX) are not supported",
            ));
        }
        Ok(Self { known, unknown_read_only })
    }
}

/// Clears `mask` in `bits`, and tells whether it was set.
fn take(bits: &mut u32, mask: u32) -> bool {
    let was_set = *bits & mask != 0;
    *bits &= !mask;
    was_set
}

impl fmt::Debug for Features {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}
