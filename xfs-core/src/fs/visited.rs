//! Keeping a pass over a directory or an attribute fork from reading one block many times.

use std::collections::HashSet;

use super::inode::Inode;
use crate::addr::{AgBlock, AgNumber, FileBlock};
use crate::error::{Error, Result, Structure};
use crate::format::inode::Fork;

/// The blocks that a pass has come to.
///
/// No block records its offset in the fork, so one that many extents or pointers name would pass
/// verification each time, and a few kilobytes could pose as gigabytes of entries.
#[derive(Default)]
pub(crate) struct Visited(HashSet<(AgNumber, AgBlock)>);

impl Visited {
    /// Notes the disk block at `offset` of the fork. It is damage if this pass has met it before.
    pub fn enter(&mut self, inode: &Inode<'_>, fork: Fork, offset: FileBlock) -> Result<()> {
        let structure = if fork == Fork::Data { Structure::Directory } else { Structure::Attribute };
        let (ag, block, _) = inode.metadata_run(fork, offset, structure)?;
        if self.0.insert((ag, block)) {
            return Ok(());
        }
        Err(Error::damaged("pointers to this block", 1, "more")
            .at(inode.place(structure).in_block(ag, block)))
    }
}
