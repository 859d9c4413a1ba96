//! Self-describing metadata. Every v5 block records a checksum, the filesystem's UUID, its own daddr, its
//! owner and the LSN of its last write. Each kind of block keeps them at other offsets, so its decoder
//! gathers them into a [`V5Header`], and one check finds a torn, misplaced or foreign block.

use super::checksum;
use super::geometry::Geometry;
use super::uuid::Uuid;
use crate::error::{Result, expect_eq};

/// The self-describing fields of a v5 block, wherever its header keeps them.
#[derive(Clone, Copy)]
pub(crate) struct V5Header {
    pub checksum_at: usize,
    pub uuid: [u8; 16],
    pub daddr: u64,
    pub owner: u64,
    pub lsn: u64,
}

/// Where a block was read, and for whom: an AG number or an inode number.
#[derive(Clone, Copy)]
pub(crate) struct BlockIdentity {
    pub daddr: u64,
    pub owner: u64,
}

impl V5Header {
    /// For a block that was never logged. Its LSN is 0, so that any later replay applies to it.
    pub fn fresh(daddr: u64, owner: u64, geometry: &Geometry) -> Self {
        Self { checksum_at: 0, uuid: geometry.meta_uuid.0, daddr, owner, lsn: 0 }
    }

    /// Checks `block`, and returns the LSN of its last write.
    pub fn verify(self, block: &[u8], origin: BlockIdentity, geometry: &Geometry) -> Result<u64> {
        checksum::verify(block, self.checksum_at)?;
        expect_eq("UUID", geometry.meta_uuid, Uuid(self.uuid))?;
        expect_eq("own address", origin.daddr, self.daddr)?;
        expect_eq("owner", origin.owner, self.owner)?;
        Ok(self.lsn)
    }
}
