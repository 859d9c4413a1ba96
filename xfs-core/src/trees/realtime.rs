//! The rmap and refcount trees of a realtime group, rooted in metadata inodes.
//!
//! They have the records of an AG's trees, with blocks counted from the group's start. Their own
//! blocks lie on the data device, which is why they are read: to know who owns those.

use super::refcount::{DiskRefcountRecord, Refcount, RefcountKey, RefcountRecord};
use super::rmap::{DiskRmapKey, DiskRmapRecord, Rmap, RmapKey, RmapRecord};
use crate::addr::AgBlock;
use crate::btree::{Scope, Shape, TreeKind};
use crate::error::{Result, expect_within};
use crate::format::btree::Pointers;
use crate::format::bytes::{Be32, magic};
use crate::format::geometry::Geometry;

/// The bytes that each root allots to a link. The refcount root's has room for a key that it never stores.
pub(crate) const RMAP_ROOT_LINK: usize = 48;
pub(crate) const REFCOUNT_ROOT_LINK: usize = 16;

fn expect_in_group(start: AgBlock, len: u32, scope: Scope<'_>) -> Result<()> {
    let room = scope.geometry.realtime.group_blocks.min(1 << 31).saturating_sub(start.0.into());
    expect_within("length of an extent in a realtime group", 1, room, len.into())
}

/// Takes the keys and their order from the AG's tree of the same kind.
macro_rules! ordered_like {
    ($base:ty, $letters:literal) => {
        const SHAPE: Shape =
            Shape { magics: (magic($letters), magic($letters)), pointers: Pointers::Long, ..<$base>::SHAPE };

        fn decode_key(key: &Self::DiskKey) -> Self::Key {
            <$base>::decode_key(key)
        }

        fn encode(record: &Self::Record, geometry: &Geometry) -> Self::DiskRecord {
            <$base>::encode(record, geometry)
        }

        fn encode_key(key: Self::Key, record: &Self::Record) -> Self::DiskKey {
            <$base>::encode_key(key, record)
        }

        fn key(record: &Self::Record) -> Self::Key {
            <$base>::key(record)
        }

        fn high_key(record: &Self::Record) -> Self::Key {
            <$base>::high_key(record)
        }

        fn position(key: Self::Key) -> Self::Position {
            <$base>::position(key)
        }

        fn payload(record: &Self::Record) -> [u64; 2] {
            <$base>::payload(record)
        }

        fn assemble(start: u64, len: u64, payload: [u64; 2]) -> Self::Record {
            <$base>::assemble(start, len, payload)
        }
    };
}

pub(crate) enum RealtimeRmap {}

impl TreeKind for RealtimeRmap {
    type Record = RmapRecord;
    type Key = RmapKey;
    type Position = AgBlock;
    type DiskRecord = DiskRmapRecord;
    type DiskKey = DiskRmapKey;

    ordered_like!(Rmap, b"MAPR");

    fn decode(record: &DiskRmapRecord, scope: Scope<'_>) -> Result<RmapRecord> {
        let record = RmapRecord::from_disk(record);
        expect_in_group(record.start, record.len, scope)?;
        record.verify_holder(scope.geometry)?;
        Ok(record)
    }
}

pub(crate) enum RealtimeRefcount {}

impl TreeKind for RealtimeRefcount {
    type Record = RefcountRecord;
    type Key = RefcountKey;
    type Position = RefcountKey;
    type DiskRecord = DiskRefcountRecord;
    type DiskKey = Be32;

    ordered_like!(Refcount, b"RCNT");

    fn decode(record: &DiskRefcountRecord, scope: Scope<'_>) -> Result<RefcountRecord> {
        let record = RefcountRecord::from_disk(record)?;
        expect_in_group(record.start, record.len, scope)?;
        Ok(record)
    }
}
