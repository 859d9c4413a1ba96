//! An inode that intents change, held in memory with editable fork maps until `inodes.rs` writes it.

use crate::edit::fork_map::ForkMap;
use crate::format::inode::Fork;
use crate::fs::Inode;
use crate::log::step::AttrChange;

pub(super) struct ChangedInode {
    /// Its size and flags are kept up to date; the forks wait.
    pub bytes: Vec<u8>,
    /// The maps of the forks that change.
    pub maps: [Option<ForkMap>; 2],
    pub attr_changes: Vec<AttrChange>,
    realtime: bool,
}

impl ChangedInode {
    pub fn new(inode: &Inode<'_>) -> Self {
        let (bytes, realtime) = (inode.bytes().to_vec(), inode.is_realtime());
        Self { bytes, maps: [None, None], attr_changes: Vec::new(), realtime }
    }

    pub fn is_realtime(&self, fork: Fork) -> bool {
        self.realtime && fork == Fork::Data
    }
}
