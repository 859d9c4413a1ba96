//! The headers of an allocation group (AG). They hold the roots of its B+trees, which `fs/ag.rs` opens.
//!
//! ```text
//! sector   0            1            2            3
//!        | superblock | AGF        | AGI        | AGFL       |
//!                       free space   inodes       blocks set aside for the AGF's trees
//! ```

use std::mem::offset_of;

use zerocopy::{FromZeros, Immutable, IntoBytes};

use super::bytes::{Be32, Be64, Le32, array, expect_magic, layout, magic, put, view};
use super::checksum;
use super::geometry::Geometry;
use super::uuid::Uuid;
use crate::addr::{AgBlock, AgNumber};
use crate::error::{Result, expect_eq, expect_within};

pub(crate) const AGF_SECTOR: u32 = 1;
pub(crate) const AGI_SECTOR: u32 = 2;
pub(crate) const AGFL_SECTOR: u32 = 3;

layout! {
    /// The AG free-space header: `struct xfs_agf`. The fields from `uuid` on are v5's.
    ///
    /// A root is an AG block number. A "level" is a tree's height: 1 when the root is a leaf.
    struct Agf: 224 {
        /// `agf_magicnum`: "XAGF".
        magicnum: Be32,
        /// `agf_versionnum`: always 1.
        versionnum: Be32,
        /// `agf_seqno`: the AG's number.
        seqno: Be32,
        /// `agf_length`: blocks in the AG.
        length: Be32,
        /// `agf_bno_root`: free space by block number (bnobt).
        bno_root: Be32,
        /// `agf_cnt_root`: free space by length (cntbt).
        cnt_root: Be32,
        /// `agf_rmap_root`: reverse mappings (rmapbt).
        rmap_root: Be32,
        /// `agf_bno_level`
        bno_level: Be32,
        /// `agf_cnt_level`
        cnt_level: Be32,
        /// `agf_rmap_level`
        rmap_level: Be32,
        /// `agf_flfirst`: the AGFL's first slot in use.
        flfirst: Be32,
        /// `agf_fllast`: its last slot in use.
        fllast: Be32,
        /// `agf_flcount`: blocks on the AGFL.
        flcount: Be32,
        /// `agf_freeblks`: free blocks, without the AGFL's.
        freeblks: Be32,
        /// `agf_longest`: the longest free extent.
        longest: Be32,
        /// `agf_btreeblks`: blocks of the bnobt, cntbt and rmapbt, without their roots.
        btreeblks: Be32,
        /// `agf_uuid`: the metadata UUID.
        uuid: [u8; 16],
        /// `agf_rmap_blocks`: blocks of the rmapbt.
        rmap_blocks: Be32,
        /// `agf_refcount_blocks`: blocks of the refcountbt.
        refcount_blocks: Be32,
        /// `agf_refcount_root`
        refcount_root: Be32,
        /// `agf_refcount_level`
        refcount_level: Be32,
        /// `agf_spare64`
        spare64: [Be64; 14],
        /// `agf_lsn`: the last write.
        lsn: Be64,
        /// `agf_crc`: covers the sector.
        crc: Le32,
        /// `agf_spare2`
        spare2: Be32,
    }
}

layout! {
    /// The AG inode header: `struct xfs_agi`. The fields from `uuid` on are v5's.
    struct Agi: 344 {
        /// `agi_magicnum`: "XAGI".
        magicnum: Be32,
        /// `agi_versionnum`: always 1.
        versionnum: Be32,
        /// `agi_seqno`: the AG's number.
        seqno: Be32,
        /// `agi_length`: blocks in the AG.
        length: Be32,
        /// `agi_count`: inodes in allocated chunks, free or not.
        count: Be32,
        /// `agi_root`: the root of the inobt.
        root: Be32,
        /// `agi_level`: its height.
        level: Be32,
        /// `agi_freecount`: free inodes in those chunks.
        freecount: Be32,
        /// `agi_newino`: the chunk allocated last, a hint.
        newino: Be32,
        /// `agi_dirino`: unused.
        dirino: Be32,
        /// `agi_unlinked`: heads of the lists of inodes that are open but have no name, by agino modulo 64.
        unlinked: [Be32; 64],
        /// `agi_uuid`: the metadata UUID.
        uuid: [u8; 16],
        /// `agi_crc`: covers the sector.
        crc: Le32,
        /// `agi_pad32`
        pad32: Be32,
        /// `agi_lsn`: the last write.
        lsn: Be64,
        /// `agi_free_root`: the root of the finobt.
        free_root: Be32,
        /// `agi_free_level`: its height.
        free_level: Be32,
        /// `agi_iblocks`: blocks of the inobt, with inobtcount.
        iblocks: Be32,
        /// `agi_fblocks`: blocks of the finobt, with inobtcount.
        fblocks: Be32,
    }
}

layout! {
    /// The v5 header of the AG free list: `struct xfs_agfl`. Slots fill the rest of the sector. On v4 they
    /// fill all of it.
    struct AgflHeader: 36 {
        /// `agfl_magicnum`: "XAFL".
        magicnum: Be32,
        /// `agfl_seqno`: the AG's number.
        seqno: Be32,
        /// `agfl_uuid`: the metadata UUID.
        uuid: [u8; 16],
        /// `agfl_lsn`: the last write.
        lsn: Be64,
        /// `agfl_crc`: covers the sector.
        crc: Le32,
    }
}

/// The checks that all three headers share.
fn verify_identity(
    sector: &[u8],
    checksum_at: usize,
    (uuid, seqno): ([u8; 16], Be32),
    ag: AgNumber,
    geometry: &Geometry,
) -> Result<()> {
    if geometry.is_v5() {
        checksum::verify(sector, checksum_at)?;
        expect_eq("UUID", geometry.meta_uuid, Uuid(uuid))?;
    }
    expect_eq("AG number", ag.0, seqno.get())
}

fn encode_header<T: IntoBytes + Immutable>(header: &T, checksum_at: usize, geometry: &Geometry) -> Vec<u8> {
    let mut sector = vec![0; geometry.sector_size as usize];
    put(&mut sector, 0, header);
    if geometry.is_v5() {
        checksum::seal(&mut sector, checksum_at);
    }
    sector
}

impl Agf {
    pub fn decode(sector: &[u8], ag: AgNumber, geometry: &Geometry) -> Result<Self> {
        let agf: &Self = view(sector, 0)?;
        expect_magic(magic(b"XAGF"), agf.magicnum.get())?;
        verify_identity(sector, offset_of!(Self, crc), (agf.uuid, agf.seqno), ag, geometry)?;
        expect_eq("version", 1, agf.versionnum.get())?;
        expect_eq("length of the AG", geometry.ag_len(ag), agf.length.get())?;
        Ok(*agf)
    }

    /// The header of `ag`, with no trees and no free space yet.
    pub fn blank(ag: AgNumber, geometry: &Geometry) -> Self {
        Self {
            magicnum: magic(b"XAGF").into(),
            versionnum: 1.into(),
            seqno: ag.0.into(),
            length: geometry.ag_len(ag).into(),
            uuid: if geometry.is_v5() { geometry.meta_uuid.0 } else { [0; 16] },
            ..Self::new_zeroed()
        }
    }

    pub fn encode(&self, geometry: &Geometry) -> Vec<u8> {
        encode_header(self, offset_of!(Self, crc), geometry)
    }
}

impl Agi {
    pub fn decode(sector: &[u8], ag: AgNumber, geometry: &Geometry) -> Result<Self> {
        let agi: &Self = view(sector, 0)?;
        expect_magic(magic(b"XAGI"), agi.magicnum.get())?;
        verify_identity(sector, offset_of!(Self, crc), (agi.uuid, agi.seqno), ag, geometry)?;
        expect_eq("version", 1, agi.versionnum.get())?;
        expect_eq("length of the AG", geometry.ag_len(ag), agi.length.get())?;
        Ok(*agi)
    }

    pub fn encode(&self, geometry: &Geometry) -> Vec<u8> {
        encode_header(self, offset_of!(Self, crc), geometry)
    }
}

/// The decoded AG free list: blocks set aside so that the bnobt, cntbt and rmapbt can split without
/// allocating. On disk it is a ring of slots, whose ends the AGF gives.
pub(crate) struct Agfl {
    pub blocks: Vec<AgBlock>,
    /// The ring wraps one slot early, as the first 64-bit v5 kernels wrote it.
    pub short_ring: bool,
    /// The LSN of its last write; 0 on v4.
    pub lsn: u64,
}

impl Agfl {
    /// The sector with `blocks` in its first slots.
    pub fn encode(blocks: &[AgBlock], ag: AgNumber, geometry: &Geometry) -> Vec<u8> {
        let mut sector = vec![0xff; geometry.sector_size as usize];
        let start = if geometry.is_v5() { size_of::<AgflHeader>() } else { 0 };
        for (slot, block) in blocks.iter().enumerate() {
            put(&mut sector, start + slot * size_of::<Be32>(), &Be32::new(block.0));
        }
        if geometry.is_v5() {
            let (magicnum, seqno, uuid) = (magic(b"XAFL").into(), ag.0.into(), geometry.meta_uuid.0);
            put(&mut sector, 0, &AgflHeader { magicnum, seqno, uuid, ..AgflHeader::new_zeroed() });
            checksum::seal(&mut sector, offset_of!(AgflHeader, crc));
        }
        sector
    }

    pub fn decode(sector: &[u8], agf: &Agf, ag: AgNumber, geometry: &Geometry) -> Result<Self> {
        let (mut start, mut lsn) = (0, 0);
        if geometry.is_v5() {
            let header: &AgflHeader = view(sector, 0)?;
            expect_magic(magic(b"XAFL"), header.magicnum.get())?;
            verify_identity(sector, offset_of!(AgflHeader, crc), (header.uuid, header.seqno), ag, geometry)?;
            (start, lsn) = (size_of::<AgflHeader>(), header.lsn.get());
        }
        let slots: &[Be32] = array(sector, start, (sector.len() - start) / size_of::<Be32>())?;
        let [first, last, count] = [agf.flfirst, agf.fllast, agf.flcount].map(|field| field.get() as usize);
        expect_within("first slot of the free list", 0, slots.len() - 1, first)?;
        expect_within("last slot of the free list", 0, slots.len() - 1, last)?;

        let spanned = (last + slots.len() - first) % slots.len() + 1;
        let short_ring = geometry.is_v5() && count > 0 && last < first && spanned == count + 1;
        if count > 0 && !short_ring {
            expect_eq("blocks on the free list", spanned, count)?;
        }
        let ring = &slots[..slots.len() - usize::from(short_ring)];
        let block = |index: usize| {
            let block = AgBlock(ring[(first + index) % ring.len()].get());
            geometry.expect_in_ag("block on the free list", ag, block, 1).map(|()| block)
        };
        Ok(Self { blocks: (0..count).map(block).collect::<Result<_>>()?, short_ring, lsn })
    }
}
