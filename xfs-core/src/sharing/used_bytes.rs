//! The bytes of the image that a faithful copy needs: the blocks of `used`, followed down to the disk.

use std::ops::Range;

use crate::addr::AgBlock;
use crate::answer::{Answer, Caveats, WarningKind};
use crate::device::ByteRanges;
use crate::error::Result;
use crate::fs::Filesystem;
use crate::monitor::Monitor;
use crate::trees::owner::Owner;

impl Filesystem {
    /// All of the image but what holds only this filesystem's free space. It includes the image's last block.
    ///
    /// Partition tables, other volumes and their metadata are kept. So is free space that parity covers or
    /// that a snapshot may share. `ignore_log` is as for [`used_blocks`](Self::used_blocks).
    pub fn used_bytes(&self, ignore_log: bool) -> Result<Answer<ByteRanges>> {
        let (geometry, stack) = (self.geometry(), &self.attachments.stack);
        let mut blocks = self.used_blocks(ignore_log);
        let byte = |ag, block: AgBlock| geometry.byte_of(ag, block);
        let used =
            blocks.by_ref().map(|used| byte(used.ag, used.start)..byte(used.ag, used.start + used.len));
        let free = ByteRanges::from_iter(Some(0..geometry.bytes())).without(&used.collect());
        let mut caveats = blocks.caveats().clone();
        let internal = geometry.rt_start.filter(|_| blocks.trust_free_space);
        let free_realtime = internal.map(|start| self.free_rt_bytes(start, &mut caveats)).transpose()?;
        let free = free.union(&free_realtime.into_iter().flatten().collect());
        if !stack.exclusive {
            let message = "parity or a snapshot may depend on free space, so every block counts as used";
            caveats.warn(WarningKind::PresumedUsed, message);
        }
        let spare = stack.in_image(free.as_slice().iter().filter(|_| stack.exclusive).cloned())?;

        Ok(Answer::new(self.all_but(&spare, self.image_end()?), caveats))
    }

    /// The same for a realtime device of its own, in its bytes. The device need not have been given.
    ///
    /// [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported) if the filesystem has none.
    pub fn rt_used_bytes(&self, ignore_log: bool) -> Result<Answer<ByteRanges>> {
        let (end, blocks) = (self.rt_device_end()?, self.used_blocks(ignore_log));
        let mut caveats = blocks.caveats().clone();
        let free = if blocks.trust_free_space { self.free_rt_bytes(0, &mut caveats)? } else { Vec::new() };
        Ok(Answer::new(self.all_but(&free.into_iter().collect(), end), caveats))
    }

    /// A copy ends with the last byte that was asked for, and a short device does not mount, so the last block stays.
    fn all_but(&self, spare: &ByteRanges, end: u64) -> ByteRanges {
        let last_block = end.saturating_sub(self.geometry().block_size.into())..end;
        let kept = ByteRanges::from_iter(Some(0..end)).without(spare);
        kept.as_slice().iter().cloned().chain([last_block]).collect()
    }

    /// The bytes of a realtime section at block `start` that are free and have no owner. None are, after any doubt.
    fn free_rt_bytes(&self, start: u64, caveats: &mut Caveats) -> Result<Vec<Range<u64>>> {
        let (mappings, doubts) =
            self.owners(self.block_set().add_realtime_section(), &mut Monitor::none())?.into_parts();
        let gap = doubts.gaps().first().map(ToString::to_string);
        if let Some(doubt) = gap.or(doubts.warnings().first().map(ToString::to_string)) {
            let message = format_args!("{doubt}; all of the realtime section counts as used");
            caveats.warn(WarningKind::PresumedUsed, message);
            return Ok(Vec::new());
        }
        let byte = |block: u64| (start + block) << self.geometry().block_log;
        let bytes = |free: bool| -> ByteRanges {
            let chosen = mappings.iter().filter(|mapping| (mapping.owner == Owner::Free) == free);
            chosen
                .map(|mapping| byte(mapping.start.block())..byte(mapping.start.block() + mapping.len))
                .collect()
        };
        Ok(bytes(true).without(&bytes(false)).as_slice().to_vec())
    }
}
