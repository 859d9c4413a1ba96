//! A device together with the geometry that gives its bytes meaning.

use std::sync::Arc;

use super::budget::Budget;
use super::cache::Cache;
use super::claims::Claims;
use super::confirmed::Confirmed;
use super::kind::{Scope, TreeKind, TreeOwner};
use super::verify::Link;
use crate::addr::{AgBlock, AgNumber};
use crate::device::{Device, read_at};
use crate::error::Result;
use crate::format::geometry::Geometry;

/// What all the trees of one filesystem share.
pub(crate) struct Volume {
    /// Starts with the primary superblock.
    pub device: Arc<dyn Device>,
    pub geometry: Geometry,
    /// The most that one call may use.
    pub threads: usize,
    pub budget: Budget,
    pub(super) cache: Cache,
    /// Where the rmap nodes lie whose children all agree with their keys.
    pub(super) confirmed_nodes: Confirmed<u64>,
    claims: Claims,
}

impl Volume {
    pub fn new(device: Arc<dyn Device>, geometry: Geometry, threads: usize, cache_bytes: usize) -> Self {
        // No cache is of use beyond the size of the filesystem, and "unlimited" must not cost memory.
        let size = geometry.blocks.saturating_mul(geometry.block_size.into());
        let budget = Budget::new(cache_bytes.min(size.try_into().unwrap_or(usize::MAX)));
        Self {
            cache: Cache::new(budget.for_nodes(), geometry.block_size as usize),
            confirmed_nodes: Confirmed::new(&budget),
            claims: Claims::new(budget.entries_for_claims()),
            device,
            geometry,
            threads,
            budget,
        }
    }

    /// Reads `len` bytes, a size that the geometry bounds.
    pub fn read(&self, offset: u64, len: u32) -> Result<Vec<u8>> {
        let mut bytes = vec![0; len as usize];
        read_at(&*self.device, &mut bytes, offset)?;
        Ok(bytes)
    }

    /// The bytes of the block that `link` points at, unverified.
    pub(super) fn read_tree_block<K: TreeKind>(
        &self,
        tree_owner: TreeOwner,
        link: &Link<K>,
    ) -> Result<Vec<u8>> {
        let (scope, len) = (self.scope(tree_owner), self.geometry.block_size);
        let claimed = self.claim(tree_owner, (link.ag, link.block), len as usize);
        claimed
            .and_then(|()| self.read(link.bytes(scope).start, len))
            .map_err(|error| error.at(link.place(scope)))
    }

    /// Stands in for the owner that a v4 block does not record. The block starts `len` bytes of metadata.
    #[inline]
    pub fn claim(&self, tree_owner: TreeOwner, (ag, block): (AgNumber, AgBlock), len: usize) -> Result<()> {
        match tree_owner {
            TreeOwner::Inode { ino, .. } if !self.geometry.is_v5() => {
                self.claims.add(self.geometry.fsblock(ag, block), len, ino)
            }
            _ => Ok(()),
        }
    }

    #[inline]
    pub fn scope(&self, tree_owner: TreeOwner) -> Scope<'_> {
        Scope { geometry: &self.geometry, tree_owner }
    }
}
