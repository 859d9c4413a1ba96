//! Reading the log's whole history, behind the tail too, as a series of changes to inodes and blocks.
//!
//! Each change has a [`Moment`], which gives the order of events more exactly than any timestamp.

use std::ops::Range;

use crate::addr::{AgBlock, AgNumber, Ino};
use crate::answer::{Caveats, WarningKind};
use crate::error::Result;
use crate::format::bytes::{BASIC_BLOCK, view};
use crate::format::geometry::Geometry;
use crate::format::inode::Dinode;
use crate::format::log::{BufferContent, BufferFormat, IcreateFormat, InodeFormat, decode_logged_core, kind};
use crate::fs::{Filesystem, LogState};
use crate::log::{Item, visit_regions, write_inode};
use crate::monitor::Monitor;

/// A checkpoint's number in the log's history, from 1. All that is older than the log is at 0.
pub(crate) type Moment = u32;
/// After the last transaction.
pub(crate) const NOW: Moment = Moment::MAX;

#[expect(
    clippy::large_enum_variant,
    reason = "it is only passed to a visitor, and a box would cost an allocation an item"
)]
pub(crate) enum Change<'a> {
    Inode(LoggedInode<'a>),
    /// Metadata was put in these blocks, or taken out of them. They count as [`Geometry::position`] does.
    Blocks(Range<u64>),
    /// The new contents of part of the buffer that starts at block `start`.
    Bytes {
        start: u64,
        content: BufferContent,
        at: usize,
        bytes: &'a [u8],
    },
    /// Transactions are missing before this moment.
    Break,
}

/// An inode item: the core, and each fork that changed since the inode was last written back.
pub(crate) struct LoggedInode<'a> {
    pub ino: Ino,
    pub core: Dinode,
    item: Item<'a>,
    format: InodeFormat<'a>,
}

impl LoggedInode<'_> {
    pub fn has_data_fork(&self) -> bool {
        self.format.fields & InodeFormat::DATA_FORK != 0
    }

    pub fn has_attr_fork(&self) -> bool {
        self.format.fields & InodeFormat::ATTR_FORK != 0
    }

    /// Lays it over an earlier state of the whole inode.
    pub fn write_to(&self, bytes: &mut [u8], geometry: &Geometry) -> Result<()> {
        write_inode(bytes, &self.core, self.item, self.format, geometry)
    }
}

/// Visits every change in the log up to the state that `fs` shows. In each transaction the inodes come first.
///
/// A log that is absent or damaged only means less evidence, so it gives a warning and not an error.
pub(crate) fn read_journal(
    fs: &Filesystem,
    monitor: &mut Monitor<'_>,
    mut visit: impl FnMut(Moment, Change<'_>),
) -> Result<Caveats> {
    let (mut caveats, status, geometry) = (Caveats::default(), fs.log_status(), fs.geometry());
    let mut warn = |why: &dyn std::fmt::Display| {
        caveats.warn(WarningKind::UnreadableLog, format_args!("names and sizes may be missing: {why}"));
    };
    let Some(ring) = fs.log_ring() else {
        warn(&"the log is on a device that was not given (logdev)");
        return Ok(caveats);
    };
    let end = match (status.state, &status.failure) {
        (_, Some(failure)) => Err(failure.clone()),
        (LogState::Dirty, _) => ring
            .active(status.head)
            .map(|active| if fs.replayed() { active.positions.end } else { active.positions.start }),
        _ => Ok(status.head),
    };
    let (mut moment, mut failure) = (0, end.clone().err());
    ring.history((status.head, end.unwrap_or(0)), monitor, |transaction| {
        moment += 1;
        let outcome = transaction.and_then(|transaction| {
            transaction.visit_items(|item| visit_inode(item, geometry, |change| visit(moment, change)))?;
            transaction.visit_items(|item| visit_blocks(item, geometry, |change| visit(moment, change)))
        });
        if let Err(error) = outcome {
            visit(moment, Change::Break);
            failure.get_or_insert(error);
        }
    })?;
    failure.iter().for_each(|failure| warn(failure));
    Ok(caveats)
}

fn visit_inode<'a>(item: Item<'a>, geometry: &Geometry, mut visit: impl FnMut(Change<'a>)) -> Result<()> {
    if item.kind == kind::INODE {
        let format = InodeFormat::decode(item.format())?;
        let core = decode_logged_core(item.region(1)?, geometry.is_v5())?;
        let ino = geometry.expect_ino("inode", Ino(format.location.ino.get()))?;
        visit(Change::Inode(LoggedInode { ino, core, item, format }));
    }
    Ok(())
}

fn visit_blocks(item: Item<'_>, geometry: &Geometry, mut visit: impl FnMut(Change<'_>)) -> Result<()> {
    if item.kind == kind::ICREATE {
        let format: &IcreateFormat = view(item.format(), 0)?;
        let (ag, block, len) = (AgNumber(format.ag.get()), AgBlock(format.agbno.get()), format.length.get());
        if ag.0 < geometry.ag_count && geometry.is_in_ag(ag, block, len) {
            visit(Change::Blocks(geometry.linear(ag, block)..geometry.linear(ag, block) + u64::from(len)));
        }
    } else if item.kind == kind::BUFFER {
        let format: &BufferFormat = view(item.format(), 0)?;
        let per_block = u64::from(geometry.block_size) / BASIC_BLOCK;
        let (start, sectors) = (format.blkno.get() / per_block, u64::from(format.len.get()));
        visit(Change::Blocks(start..start.saturating_add(sectors.div_ceil(per_block))));
        if !format.is_cancel() && sectors >= per_block {
            visit_regions(item, format, (sectors * BASIC_BLOCK) as usize, |at, bytes| {
                visit(Change::Bytes { start, content: format.content(), at, bytes });
                Ok(())
            })?;
        }
    }
    Ok(())
}
