//! The bytes of the image that a faithful copy needs.

use crate::addr::AgBlock;
use crate::answer::{Answer, WarningKind};
use crate::device::ByteRanges;
use crate::error::Result;
use crate::fs::Filesystem;

impl Filesystem {
    /// All of the image but what holds only this filesystem's free space. It includes the image's last block.
    ///
    /// Partition tables, other volumes and their metadata are kept. So is free space that parity covers or
    /// that a snapshot may share. `ignore_log` is as for [`used_blocks`](Self::used_blocks).
    pub fn used_bytes(&self, ignore_log: bool) -> Result<Answer<ByteRanges>> {
        let (geometry, stack) = (self.geometry(), &self.attachments.stack);
        let mut blocks = self.used_blocks(ignore_log);
        let byte = |ag, block: AgBlock| geometry.byte_of(ag, block);
        let used = blocks.by_ref().map(|used| byte(used.ag, used.start)..byte(used.ag, used.start + used.len));
        let free = ByteRanges::from_iter(Some(0..geometry.bytes())).without(&used.collect());
        let mut caveats = blocks.caveats().clone();
        if !stack.exclusive {
            let message = "parity or a snapshot may depend on free space, so every block counts as used";
            caveats.warn(WarningKind::PresumedUsed, message);
        }
        let spare = stack.in_image(free.as_slice().iter().filter(|_| stack.exclusive).cloned())?;

        // A copy ends with the last byte that was asked for, and a short filesystem does not mount.
        let end = self.image_end()?;
        let last_block = end.saturating_sub(geometry.block_size.into())..end;
        let kept = ByteRanges::from_iter(Some(0..end)).without(&spare);
        Ok(Answer::new(kept.as_slice().iter().cloned().chain([last_block]).collect(), caveats))
    }
}
