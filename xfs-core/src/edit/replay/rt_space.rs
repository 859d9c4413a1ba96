//! The space of one realtime group while a replay changes it. A section without groups counts as one.
//!
//! A replay allocates no realtime blocks. It changes their counts, and frees them.

use std::ops::Range;

use crate::addr::{BlockAddr, Ino, RtGroupNumber};
use crate::edit::refcounts::Refcounts;
use crate::edit::runs::Runs;
use crate::error::{Error, Place, Result, Structure};
use crate::format::features::Feature;
use crate::format::realtime::GroupFile;
use crate::format::realtime_files::ByteOrder;
use crate::fs::{Filesystem, Inode};

/// One rtgroup's free space and reference counts. Blocks are numbered as by `Geometry::position`.
pub(super) struct RtSpace {
    pub number: RtGroupNumber,
    span: Range<u64>,
    pub refcounts: Refcounts,
    /// What the bitmap has free, and what has been freed since. A zone has no bitmap.
    free: Runs<()>,
    pub freed_blocks: u64,
}

impl RtSpace {
    pub fn read(fs: &Filesystem, number: RtGroupNumber) -> Result<Self> {
        let (geometry, blocks) = (fs.geometry(), fs.geometry().realtime.group(number.0));
        let [start, end] =
            [blocks.start, blocks.end].map(|block| geometry.position(BlockAddr::Realtime(block)));
        let records = match geometry.rt_group_count > 0 && geometry.has(Feature::Reflink) {
            true => fs.rt_group(number)?.refcount()?.scan().collect::<Result<_>>()?,
            false => Vec::new(),
        };
        let (unit, mut free) = (u64::from(geometry.rt_extent_blocks), Runs::default());
        if !geometry.has(Feature::Zoned) {
            for run in free_runs(fs, number)? {
                free.set(start + run.start * unit..start + run.end * unit, Some(()));
            }
        }
        Ok(Self {
            number,
            span: start..end,
            refcounts: Refcounts::new(start, records),
            free,
            freed_blocks: 0,
        })
    }

    /// Damage, if any of `blocks` is free.
    pub fn expect_in_use(&self, blocks: Range<u64>, fs: &Filesystem) -> Result<()> {
        let Some((free, ())) = self.free.within(blocks).next() else { return Ok(()) };
        let what = format_args!("blocks {}+{}", fs.geometry().at_position(free.start), free.end - free.start);
        Err(Error::damaged(what, "them in use", "them free").at(Place::of(Structure::RealtimeBitmap)))
    }

    /// Takes a mapping from each of `blocks`, and frees those that had no other.
    pub fn release(&mut self, blocks: Range<u64>) {
        for piece in self.refcounts.decrease(blocks) {
            self.freed_blocks += piece.end - piece.start;
            self.free.set(piece, Some(()));
        }
    }

    /// The runs of free realtime extents, each of `unit` blocks. A file lets go of an extent as a whole.
    pub fn free_extents(&self, unit: u64) -> Runs<()> {
        let mut extents = Runs::default();
        for (blocks, ()) in self.free.iter() {
            let [start, end] = [blocks.start, blocks.end].map(|position| position - self.span.start);
            extents.set(start / unit..end.div_ceil(unit), Some(()));
        }
        extents
    }
}

/// Without groups the words have the byte order of the machine, and only little-endian logs are replayed.
pub(super) fn byte_order(fs: &Filesystem) -> ByteOrder {
    if fs.geometry().rt_group_count > 0 { ByteOrder::Big } else { ByteOrder::Little }
}

/// A group's bitmap or summary.
pub(super) fn words_file(fs: &Filesystem, group: RtGroupNumber, kind: GroupFile) -> Result<Inode<'_>> {
    let sb = &fs.geometry().superblock;
    match kind {
        _ if fs.geometry().rt_group_count > 0 => fs.rt_group(group)?.file(kind),
        GroupFile::Bitmap => fs.linked_inode(Ino(sb.rbmino.get())),
        _ => fs.linked_inode(Ino(sb.rsumino.get())),
    }
}

/// The runs of free realtime extents that a group's bitmap has.
pub(super) fn free_runs(fs: &Filesystem, group: RtGroupNumber) -> Result<Vec<Range<u64>>> {
    let blocks = fs.geometry().realtime.group(group.0);
    let extents = (blocks.end - blocks.start) / u64::from(fs.geometry().rt_extent_blocks);
    words_file(fs, group, GroupFile::Bitmap)?.bitmap_reader(byte_order(fs)).free_runs(0..extents)
}
