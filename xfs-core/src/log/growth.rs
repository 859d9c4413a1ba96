//! The geometry after a replay. The superblock is logged like any buffer when the filesystem grows, shrinks,
//! or gains a feature or a label, so it is decoded again once the items have been applied.

use super::replay::Replay;
use crate::error::{Error, Result, expect_eq, expect_within};
use crate::format::geometry::Geometry;

impl Replay<'_> {
    pub(super) fn new_geometry(&mut self) -> Result<Geometry> {
        let (old, sector) = (self.geometry, 0..self.geometry.sector_size.into());
        let new = if self.has_logged_superblock {
            self.read_block(sector)?;
            let decoded = Geometry::decode(&self.scratch).and_then(|new| self.expect_same_filesystem(new));
            decoded.map_err(|error: Error| error.concerning("the logged superblock"))?
        } else {
            old.clone()
        };
        expect_within("end of the changed bytes", 0, old.bytes().max(new.bytes()), self.end)?;
        Ok(new)
    }

    /// Items were placed by the old geometry, which is only right if these fields did not change.
    fn expect_same_filesystem(&self, new: Geometry) -> Result<Geometry> {
        let old = self.geometry;
        expect_eq("version", old.version, new.version)?;
        expect_eq("UUID", old.meta_uuid, new.meta_uuid)?;
        expect_eq("block size", old.block_size, new.block_size)?;
        expect_eq("sector size", old.sector_size, new.sector_size)?;
        expect_eq("inode size", old.inode_size, new.inode_size)?;
        expect_eq("blocks in an AG", old.ag_blocks, new.ag_blocks)?;
        expect_eq("start of the log", old.superblock.logstart, new.superblock.logstart)?;
        expect_eq("blocks in the log", old.superblock.logblocks, new.superblock.logblocks)?;
        Ok(new)
    }
}
