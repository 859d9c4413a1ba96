//! Remote blocks: symlink targets and attribute values that are too large for the inode or the leaf.

use std::mem::offset_of;

use super::bytes::{Be32, Be64, Le32, expect_magic, layout, magic, put, view};
use super::checksum;
use super::geometry::Geometry;
use super::v5_header::{BlockIdentity, V5Header};
use crate::error::{Result, expect_eq};

pub(crate) const SYMLINK_MAGIC: u32 = magic(b"XSLM");
pub(crate) const ATTR_MAGIC: u32 = magic(b"XARM");

layout! {
    /// `struct xfs_attr3_rmt_hdr`, and `struct xfs_dsymlink_hdr` with `sl_` for `rm_`. On v5 it heads each
    /// *block* of a value, but each *extent* of a symlink's target. v4 has no header.
    struct RemoteHeader: 56 {
        /// `rm_magic`: "XARM" or "XSLM".
        magic: Be32,
        /// `rm_offset`: where this piece starts in the value.
        offset: Be32,
        /// `rm_bytes`: the piece's length.
        bytes: Be32,
        /// `rm_crc`
        crc: Le32,
        /// `rm_uuid`: the metadata UUID.
        uuid: [u8; 16],
        /// `rm_owner`: the inode's number.
        owner: Be64,
        /// `rm_blkno`: the block's own daddr.
        blkno: Be64,
        /// `rm_lsn`: the last write, or all ones.
        lsn: Be64,
    }
}

/// The bytes of each piece that are not payload.
pub(crate) fn header_size(geometry: &Geometry) -> usize {
    if geometry.is_v5() { size_of::<RemoteHeader>() } else { 0 }
}

/// Makes `block` the block that holds piece number `piece` of an attribute's value.
pub(crate) fn encode_attr_piece(
    value: &[u8],
    piece: usize,
    block: &mut [u8],
    origin: BlockIdentity,
    geometry: &Geometry,
) {
    let room = block.len() - header_size(geometry);
    let payload = &value[piece * room..value.len().min((piece + 1) * room)];
    let header = RemoteHeader {
        magic: ATTR_MAGIC.into(),
        offset: ((piece * room) as u32).into(),
        bytes: (payload.len() as u32).into(),
        crc: 0.into(),
        uuid: geometry.meta_uuid.0,
        owner: origin.owner.into(),
        blkno: origin.daddr.into(),
        // Values are never logged.
        lsn: u64::MAX.into(),
    };
    block.fill(0);
    block[header_size(geometry)..][..payload.len()].copy_from_slice(payload);
    if geometry.is_v5() {
        put(block, 0, &header);
        checksum::seal(block, offset_of!(RemoteHeader, crc));
    }
}

/// Verifies the next piece of a value of `len` bytes, and adds its payload to `value`.
pub(crate) fn append(
    value: &mut Vec<u8>,
    len: usize,
    piece: &[u8],
    magic: u32,
    origin: BlockIdentity,
    geometry: &Geometry,
) -> Result<()> {
    let payload = &piece[header_size(geometry)..];
    let payload = &payload[..payload.len().min(len - value.len())];
    if geometry.is_v5() {
        let header: &RemoteHeader = view(piece, 0)?;
        expect_magic(magic, header.magic.get())?;
        let (daddr, owner, lsn) = (header.blkno.get(), header.owner.get(), header.lsn.get());
        let v5_header =
            V5Header { checksum_at: offset_of!(RemoteHeader, crc), uuid: header.uuid, daddr, owner, lsn };
        v5_header.verify(piece, origin, geometry)?;
        expect_eq("offset of a piece", value.len(), header.offset.get() as usize)?;
        expect_eq("length of a piece", payload.len(), header.bytes.get() as usize)?;
    }
    value.extend_from_slice(payload);
    Ok(())
}
