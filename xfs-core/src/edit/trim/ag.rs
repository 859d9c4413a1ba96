//! An AG's four header sectors and its trees. The blocks on the free list (AGFL) are not copied.

use std::mem::offset_of;

use super::copier::Copier;
use crate::addr::{AgBlock, AgNumber};
use crate::btree::TreeKind;
use crate::error::Result;
use crate::format::ag::{AGF_SECTOR, AGFL_SECTOR, AGI_SECTOR, Agf, AgflHeader, Agi};
use crate::format::btree::Pointers;
use crate::format::bytes::{Be32, Be64, put};
use crate::format::features::Feature;
use crate::format::superblock::{self, Superblock};
use crate::fs::Ag;
use crate::monitor::Monitor;
use crate::trees::free_space::{Bno, Cnt};
use crate::trees::inodes::{Finobt, Inobt};
use crate::trees::refcount::Refcount;
use crate::trees::rmap::Rmap;

impl Copier<'_> {
    /// `superblock_lsn` replaces the sequence number of the primary superblock.
    pub fn copy_ags(&self, superblock_lsn: Option<u64>, monitor: &mut Monitor<'_>) -> Result<()> {
        let copy = |(): &mut (), unit: usize| {
            self.attempt(|| {
                let ag = self.fs.ag(AgNumber(unit as u32))?;
                self.copy_headers(ag, superblock_lsn.filter(|_| unit == 0))?;
                self.copy_trees(ag)
            });
        };
        let ags = self.fs.geometry().ag_count as usize;
        self.fs.thread_pool(monitor).fold("copying AG structures", ags, || (), copy)?;
        self.outcome()
    }

    fn copy_headers(&self, ag: Ag<'_>, superblock_lsn: Option<u64>) -> Result<()> {
        let geometry = self.fs.geometry();
        // Copies the first `len` bytes of a sector, and lets `mend` change the copy.
        let copy = |sector: u32, len: usize, checksum_at: usize, mend: &dyn Fn(&mut [u8])| {
            let offset = geometry.byte_of(ag.number(), AgBlock(0)) + u64::from(sector * geometry.sector_size);
            let mut kept = self.fs.volume.read(offset, geometry.sector_size)?;
            kept[len..].fill(0);
            mend(&mut kept);
            self.seal(&mut kept, checksum_at);
            self.write(offset, &kept)
        };
        let (superblock_len, agf_len, agi_len) = match (geometry.is_v5(), geometry.has(Feature::Metadir)) {
            (true, true) => (size_of::<Superblock>(), size_of::<Agf>(), size_of::<Agi>()),
            (true, false) => (offset_of!(Superblock, metadirino), size_of::<Agf>(), size_of::<Agi>()),
            (false, _) => {
                (offset_of!(Superblock, features_compat), offset_of!(Agf, uuid), offset_of!(Agi, uuid))
            }
        };
        copy(0, superblock_len, superblock::CHECKSUM_AT, &|sector| {
            superblock_lsn
                .into_iter()
                .for_each(|lsn| put(sector, offset_of!(Superblock, lsn), &Be64::new(lsn)));
        })?;
        copy(AGF_SECTOR, agf_len, offset_of!(Agf, crc), &|_| {})?;
        copy(AGI_SECTOR, agi_len, offset_of!(Agi, crc), &|_| {})?;

        let (list, first) = (ag.free_list()?, ag.agf()?.flfirst.get() as usize);
        let start = if geometry.is_v5() { size_of::<AgflHeader>() } else { 0 };
        copy(AGFL_SECTOR, start, offset_of!(AgflHeader, crc), &|sector| {
            let slots = &mut sector[start..];
            let ring = slots.len() / size_of::<Be32>() - usize::from(list.short_ring);
            slots.fill(0xff);
            for (slot, block) in (first..).zip(&list.blocks) {
                put(slots, slot % ring * size_of::<Be32>(), &Be32::new(block.0));
            }
        })
    }

    fn copy_trees(&self, ag: Ag<'_>) -> Result<()> {
        let has = |feature| self.fs.geometry().has(feature);
        self.copy_tree::<Bno>(ag)?;
        self.copy_tree::<Cnt>(ag)?;
        self.copy_tree::<Inobt>(ag)?;
        if has(Feature::Finobt) {
            self.copy_tree::<Finobt>(ag)?;
        }
        if has(Feature::Rmap) {
            self.copy_tree::<Rmap>(ag)?;
        }
        if has(Feature::Reflink) { self.copy_tree::<Refcount>(ag) } else { Ok(()) }
    }

    fn copy_tree<K: TreeKind>(&self, ag: Ag<'_>) -> Result<()> {
        let mut walk = ag.walk::<K>()?;
        while let Some(step) = walk.next_step() {
            step?
                .block
                .into_iter()
                .try_for_each(|block| self.copy_tree_block::<K>(block, Pointers::Short))?;
        }
        Ok(())
    }
}
