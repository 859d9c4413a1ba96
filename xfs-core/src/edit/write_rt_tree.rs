//! Writing a realtime group's rmap or refcount tree: its root in the metadata file, its blocks in the AGs.

use super::file::core_mut;
use super::space::no_space;
use super::writer::{Sink, Writer};
use crate::addr::{Ino, RtGroupNumber};
use crate::btree::{Blueprint, TreeOwner, load, write_leaf_root};
use crate::error::Result;
use crate::format::inode::Fork;
use crate::trees::RealtimeTree;

impl<S: Sink> Writer<'_, S> {
    /// Replaces a tree that had `blocks_before`, which are free already.
    pub(super) fn write_rt_tree<K: RealtimeTree>(
        &mut self,
        group: RtGroupNumber,
        (ino, inode): (Ino, &mut [u8]),
        records: &[K::Record],
        blocks_before: u64,
    ) -> Result<()> {
        let (geometry, mut mappings) = (self.fs.geometry(), Vec::new());
        let range = core_mut(inode).fork_range(Fork::Data, geometry);
        let root = &mut inode[range];
        if !write_leaf_root::<K>(records, root, geometry) {
            let blueprint = Blueprint::rooted_in_fork::<K>(records.len(), root.len(), geometry)
                .ok_or_else(|| no_space("the root of a realtime group's tree"))?;
            let places = self.allocate_fork_tree(ino, Fork::Data, &blueprint, &mut mappings)?;
            let scope = self.fs.volume.scope(TreeOwner::RtGroup { group, ino });
            let write = |offset, block: &[u8]| self.new_image.write(offset, block);
            load::<K>(records, &blueprint, &places, scope, write)?.write_fork_root(root);
        }
        self.account(ino, inode, mappings, blocks_before)
    }
}
