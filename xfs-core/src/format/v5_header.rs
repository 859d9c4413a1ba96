//! What every v5 block says about itself, and the check that it is the block that was wanted.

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
    /// For a block that was never logged. Its sequence number is 0, so that any later replay applies to it.
    pub fn fresh(daddr: u64, owner: u64, geometry: &Geometry) -> Self {
        Self { checksum_at: 0, uuid: geometry.meta_uuid.0, daddr, owner, lsn: 0 }
    }

    /// Returns the log sequence number of the block's last write.
    pub fn verify(self, block: &[u8], origin: BlockIdentity, geometry: &Geometry) -> Result<u64> {
        checksum::verify(block, self.checksum_at)?;
        expect_eq("UUID", geometry.meta_uuid, Uuid(self.uuid))?;
        expect_eq("own address", origin.daddr, self.daddr)?;
        expect_eq("owner", origin.owner, self.owner)?;
        Ok(self.lsn)
    }
}
