//! Replaying dquot items, each of which carries one whole dquot. As with inodes, an item is skipped if the v5
//! dquot on disk has a later LSN.

use std::mem::offset_of;

use super::item::Item;
use super::replay::Replay;
use crate::device::read_at;
use crate::error::{Result, expect_eq, expect_within};
use crate::format::bytes::{Be64, expect_magic, put, slice, view};
use crate::format::checksum;
use crate::format::log::DquotFormat;
use crate::format::quota::QuotaRecord;

const MAGIC: u16 = u16::from_be_bytes(*b"DQ");
/// The logged part of a record, `struct xfs_disk_dquot` in the kernel, ends four bytes before the checksum.
const LOGGED_BYTES: usize = offset_of!(QuotaRecord, crc) - 4;
const SIZE: usize = size_of::<QuotaRecord>();

impl Replay<'_> {
    pub(super) fn apply_dquot(&mut self, item: Item<'_>) -> Result<()> {
        let format: &DquotFormat = view(item.format(), 0)?;
        let logged = slice(item.region(1)?, 0, LOGGED_BYTES)?;
        let sectors = self.geometry.block_size / 512;
        let buffer = (format.blkno.get(), sectors);
        if logged[offset_of!(QuotaRecord, kind)] & self.cancelled.quotas_off != 0 || self.is_cancelled(buffer)
        {
            return Ok(());
        }
        let (block, offset) = (self.claim(buffer)?, format.boffset.get());
        expect_within("offset of a quota record", 0, self.geometry.block_size - SIZE as u32, offset)?;
        let (byte, mut bytes) = (block.start + u64::from(offset), [0; SIZE]);
        read_at(&self.overlay, &mut bytes, byte)?;

        let on_disk: &QuotaRecord = view(&bytes, 0)?;
        expect_magic(MAGIC, on_disk.magic.get())
            .map_err(|error| error.concerning(format_args!("on disk, at byte {byte}")))?;
        // An equal number may be that of another transaction that starts in the same record.
        if self.geometry.is_v5() && (self.lsn.0 + 1..u64::MAX).contains(&on_disk.lsn.get()) {
            return Ok(());
        }
        bytes[..LOGGED_BYTES].copy_from_slice(logged);
        let record: &QuotaRecord = view(&bytes, 0)?;
        expect_magic(MAGIC, record.magic.get())?;
        expect_eq("ID of a quota record", format.id.get(), record.id.get())?;
        if self.geometry.is_v5() {
            put(&mut bytes, offset_of!(QuotaRecord, lsn), &Be64::new(self.lsn.0));
            checksum::seal(&mut bytes, offset_of!(QuotaRecord, crc));
        }
        self.overlay.write(byte, &bytes)
    }
}
