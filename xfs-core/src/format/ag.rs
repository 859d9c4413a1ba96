//! The headers after each AG's superblock: free space (AGF), inodes (AGI) and the free list (AGFL).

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
    struct Agf: 224 {
        magicnum: Be32,
        versionnum: Be32,
        seqno: Be32,
        length: Be32,
        bno_root: Be32,
        cnt_root: Be32,
        rmap_root: Be32,
        bno_level: Be32,
        cnt_level: Be32,
        rmap_level: Be32,
        flfirst: Be32,
        fllast: Be32,
        flcount: Be32,
        freeblks: Be32,
        longest: Be32,
        btreeblks: Be32,
        uuid: [u8; 16],
        rmap_blocks: Be32,
        refcount_blocks: Be32,
        refcount_root: Be32,
        refcount_level: Be32,
        spare64: [Be64; 14],
        lsn: Be64,
        crc: Le32,
        spare2: Be32,
    }
}

layout! {
    struct Agi: 344 {
        magicnum: Be32,
        versionnum: Be32,
        seqno: Be32,
        length: Be32,
        count: Be32,
        root: Be32,
        level: Be32,
        freecount: Be32,
        newino: Be32,
        dirino: Be32,
        unlinked: [Be32; 64],
        uuid: [u8; 16],
        crc: Le32,
        pad32: Be32,
        lsn: Be64,
        free_root: Be32,
        free_level: Be32,
        iblocks: Be32,
        fblocks: Be32,
    }
}

layout! {
    /// On v4 the slots start at once, without this header.
    struct AgflHeader: 36 {
        magicnum: Be32,
        seqno: Be32,
        uuid: [u8; 16],
        lsn: Be64,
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

/// The blocks that an AG holds in reserve for its own trees.
pub(crate) struct Agfl {
    pub blocks: Vec<AgBlock>,
    /// The ring wraps one slot early, as the first 64-bit v5 kernels wrote it.
    pub short_ring: bool,
    /// 0 on v4.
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
