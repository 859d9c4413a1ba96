//! Symlink targets and attribute values that have blocks of their own.

use std::mem::offset_of;

use super::bytes::{Be32, Be64, Le32, expect_magic, layout, magic, view};
use super::geometry::Geometry;
use super::stamp::{Origin, Stamp};
use crate::error::{Result, expect_eq};

pub(crate) const SYMLINK_MAGIC: u32 = magic(b"XSLM");
pub(crate) const ATTR_MAGIC: u32 = magic(b"XARM");

layout! {
    /// On v5, heads each block of a value and each extent of a target.
    struct RemoteHeader: 56 {
        magic: Be32,
        offset: Be32,
        bytes: Be32,
        crc: Le32,
        uuid: [u8; 16],
        owner: Be64,
        blkno: Be64,
        lsn: Be64,
    }
}

/// The bytes of each piece that are not payload.
pub(crate) fn header_size(geometry: &Geometry) -> usize {
    if geometry.is_v5() { size_of::<RemoteHeader>() } else { 0 }
}

/// Verifies the next piece of a value of `len` bytes, and adds its payload to `value`.
pub(crate) fn append(
    value: &mut Vec<u8>,
    len: usize,
    piece: &[u8],
    magic: u32,
    origin: Origin,
    geometry: &Geometry,
) -> Result<()> {
    let payload = &piece[header_size(geometry)..];
    let payload = &payload[..payload.len().min(len - value.len())];
    if geometry.is_v5() {
        let header: &RemoteHeader = view(piece, 0)?;
        expect_magic(magic, header.magic.get())?;
        let (daddr, owner, lsn) = (header.blkno.get(), header.owner.get(), header.lsn.get());
        let stamp =
            Stamp { checksum_at: offset_of!(RemoteHeader, crc), uuid: header.uuid, daddr, owner, lsn };
        stamp.verify(piece, origin, geometry)?;
        expect_eq("offset of a piece", value.len(), header.offset.get() as usize)?;
        expect_eq("length of a piece", payload.len(), header.bytes.get() as usize)?;
    }
    value.extend_from_slice(payload);
    Ok(())
}
