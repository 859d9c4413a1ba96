//! The owners of whole devices, a record at a time.
//!
//! No record may be handed out before its group's rmap tree is known to be sound, and holding the
//! records until then would cost memory for each. So such a tree is read twice: first to verify it,
//! and again as the caller iterates. Only the rest is kept, and the two sorted streams are merged:
//!
//! ```text
//!             AG 0              AG 1: its rmap is damaged     AG 2
//!  rmap       r r r . r r . r                                 r . r r     read again
//!  kept             f     f     d d f d d d f d                 f         free, or derived
//! ```

use std::fmt;
use std::iter::{FusedIterator, Peekable};
use std::vec;

use super::block_set::BlockSet;
use super::group_owners::WholeGroups;
use super::inode_set::InodeSet;
use super::mapping::Mapping;
use super::packed_mapping::PackedMapping;
use crate::addr::{GroupNumber, Ino};
use crate::answer::Answer;
use crate::btree::Scan;
use crate::error::Result;
use crate::fs::Filesystem;
use crate::monitor::Monitor;
use crate::trees::rmap::Rmap;

/// The mappings that [`Filesystem::owners`] gives, one after another.
///
/// It yields an error where an rmap tree that was sound cannot be read a second time. The rest of
/// that tree is then missing, and the scan goes on.
pub struct OwnerScan<'fs> {
    fs: &'fs Filesystem,
    kept: Peekable<vec::IntoIter<PackedMapping>>,
    /// The groups whose rmap trees are still to be read, the tree being read, and its next record.
    groups: vec::IntoIter<GroupNumber>,
    tree: Option<(GroupNumber, Scan<'fs, Rmap>)>,
    record: Option<Mapping>,
    inodes: InodeSet,
}

impl Filesystem {
    /// Like [`owners`](Self::owners), without holding the answer. All gaps and warnings are known at once.
    ///
    /// The records of a group that is asked about as a whole, and has a sound rmap tree, take no
    /// memory. Other mappings take 32 bytes each.
    pub fn scan_owners(
        &self,
        blocks: &BlockSet<'_>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<OwnerScan<'_>>> {
        let (found, caveats) = self.current_owners(blocks, WholeGroups::Verify, monitor)?.into_parts();
        let mut inodes = found.inodes_in_rmap;
        found.mappings.iter().filter_map(|mapping| mapping.owner().ino()).for_each(|ino| inodes.insert(ino));
        let scan = OwnerScan {
            fs: self,
            kept: found.mappings.into_iter().peekable(),
            groups: found.in_rmap.into_iter(),
            tree: None,
            record: None,
            inodes: inodes.finish(),
        };
        Ok(Answer::new(scan, caveats))
    }
}

impl OwnerScan<'_> {
    /// The inodes among all its owners, in order of their numbers: those to ask [`Filesystem::name_index`] about.
    pub fn inodes(&self) -> impl Iterator<Item = Ino> {
        self.inodes.iter()
    }

    #[inline]
    fn next_record(&mut self) -> Result<Option<Mapping>> {
        loop {
            if let Some((group, scan)) = &mut self.tree
                && let Some(record) = scan.next().transpose()?
            {
                let start = self.fs.geometry().block_addr(*group, record.start);
                return Ok(Some(Mapping::of_record_at(start, &record)));
            }
            self.tree = None;
            let Some(group) = self.groups.next() else { return Ok(None) };
            self.tree = Some((group, self.fs.group(group)?.rmap()?.scan()));
        }
    }
}

impl Iterator for OwnerScan<'_> {
    type Item = Result<Mapping>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.record.is_none() {
            match self.next_record() {
                Ok(record) => self.record = record,
                Err(error) => return Some(Err(error)),
            }
        }
        // All that is kept of a tree's own group is free space, which sorts last among equal starts.
        let geometry = self.fs.geometry();
        let position = self.record.map_or(u64::MAX, |record| geometry.position(record.start));
        let kept = self.kept.next_if(|kept| kept.span().start < position);
        kept.map(|kept| kept.unpack(geometry)).or_else(|| self.record.take()).map(Ok)
    }
}

impl FusedIterator for OwnerScan<'_> {}

impl fmt::Debug for OwnerScan<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwnerScan").finish_non_exhaustive()
    }
}
