//! Finding all the leaves of an attribute fork, even when its dabtree is damaged.
//!
//! There are two ways to each leaf: from its parent, and from its siblings. The dabtree is walked first, then
//! any sibling that it did not lead to. If every sibling that a leaf names has been read, no leaf is missing,
//! and the failures on the way are not reported.

use std::collections::{HashSet, VecDeque};

use super::dabtree::DaBtree;
use super::inode::Inode;
use crate::addr::FileBlock;
use crate::error::{Error, Place, Result, Structure};
use crate::format::dabtree::{DaBlock, Role};
use crate::format::inode::Fork;

/// How far into the fork a first leaf is sought when the dabtree leads to none. Only remote values lie before
/// it.
const MAX_SOUGHT_BLOCKS: u64 = 1024;

/// Visits each leaf once: in hash order if the dabtree is sound.
pub(super) struct AttrLeaves<'a> {
    inode: &'a Inode<'a>,
    index: DaBtree<'a>,
    /// The leaves that were read. A sole leaf, which is the usual case, is not recorded.
    found: HashSet<FileBlock>,
    has_leaf: bool,
    /// Blocks that those leaves name as siblings, and that are still to be considered.
    siblings: Vec<FileBlock>,
    lacks_a_sibling: bool,
    /// What went wrong in the index.
    failures: VecDeque<Error>,
    sought: u64,
}

impl<'a> AttrLeaves<'a> {
    pub fn new(inode: &'a Inode<'a>) -> Self {
        Self {
            inode,
            index: DaBtree::new(inode, Fork::Attr, None),
            found: HashSet::new(),
            has_leaf: false,
            siblings: Vec::new(),
            lacks_a_sibling: false,
            failures: VecDeque::new(),
            sought: 0,
        }
    }

    /// Calls `read` on the next leaf. Failures that may have cost a leaf come last.
    pub fn next<T>(&mut self, mut read: impl FnMut(&DaBlock<'_>, Place) -> T) -> Option<Result<T>> {
        while let Some(outcome) = self.index.next_block(|block, child, place| {
            Ok((block.level() == 0).then(|| (child.offset, siblings_of(block), read(block, place))))
        }) {
            match outcome {
                Ok(Some(leaf)) => return Some(Ok(self.note(leaf))),
                Ok(None) => {}
                Err(error) => self.failures.push_back(error),
            }
        }
        while let Some(offset) = self.siblings.pop() {
            if !self.found.contains(&offset) {
                match self.read_leaf(offset, &mut read) {
                    Ok(value) => return Some(Ok(value)),
                    Err(_) => self.lacks_a_sibling = true,
                }
            }
        }
        while !self.has_leaf && self.sought < MAX_SOUGHT_BLOCKS {
            self.sought += 1;
            if let Ok(value) = self.read_leaf(FileBlock(self.sought), &mut read) {
                return Some(Ok(value));
            }
        }
        let is_whole = self.has_leaf && !self.lacks_a_sibling;
        self.failures.pop_front().filter(|_| !is_whole).map(Err)
    }

    fn read_leaf<T>(&mut self, offset: FileBlock, read: impl FnOnce(&DaBlock<'_>, Place) -> T) -> Result<T> {
        self.index.enter(offset)?;
        let mut buffer = Vec::new();
        let source = self.inode.read_metadata(Structure::Attribute, Fork::Attr, (offset, 1), &mut buffer)?;
        let leaf = DaBlock::decode(&buffer, &[Role::AttrLeaf], source.origin, self.inode.geometry())?;
        Ok(self.note((offset, siblings_of(&leaf), read(&leaf, source.place))))
    }

    fn note<T>(&mut self, (offset, siblings, value): (FileBlock, [u32; 2], T)) -> T {
        self.has_leaf = true;
        if offset.0 != 0 {
            self.found.insert(offset);
            self.siblings.extend(siblings.into_iter().filter(|&to| to != 0).map(|to| FileBlock(to.into())));
        }
        value
    }
}

fn siblings_of(leaf: &DaBlock<'_>) -> [u32; 2] {
    [leaf.info.back.get(), leaf.info.forw.get()]
}
