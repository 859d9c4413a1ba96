//! Which blocks does a faithful copy of the data device need? All that are not known to be free.
//!
//! `used_bytes` turns the answer into bytes of the image, for an imaging tool.

use std::fmt;
use std::iter::FusedIterator;

use crate::addr::{AgBlock, AgNumber};
use crate::answer::{Caveats, WarningKind};
use crate::error::{Error, Place, Result, Structure, expect_eq};
use crate::format::features::Feature;
use crate::fs::{Ag, Filesystem, LogState};
use crate::trees::free_space::FreeExtent;

/// A run of an AG's blocks that are not known to be free.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct UsedExtent {
    /// The AG.
    pub ag: AgNumber,
    /// The first block.
    pub start: AgBlock,
    /// The number of blocks.
    pub len: u32,
    /// Whether this is a whole AG whose free space cannot be trusted.
    pub presumed: bool,
}

/// The blocks of the data device that are in use, in disk order.
///
/// It never fails and never leaves out a block that may matter. An AG counts as used throughout if
/// its free-space trees are unreadable or disagree, and so does every AG unless the log is known to be
/// clean: replay claims blocks that the trees still list as free. [`caveats`](Self::caveats) says why.
pub struct UsedBlocks<'fs> {
    fs: &'fs Filesystem,
    next_ag: AgNumber,
    ready: std::vec::IntoIter<UsedExtent>,
    pub(super) trust_free_space: bool,
    caveats: Caveats,
}

impl Filesystem {
    /// The blocks that an imaging tool has to copy. It reads the free-space trees, an AG at a time.
    ///
    /// With `ignore_log`, the trees are believed whatever the state of the log. A copy may then lack
    /// what was written shortly before a crash.
    ///
    /// The last blocks are usually free. A copy mounts only if it is as long as the filesystem all the same.
    pub fn used_blocks(&self, ignore_log: bool) -> UsedBlocks<'_> {
        let doubt = match self.log_state() {
            _ if self.geometry().has(Feature::NeedsRepair) => Some("a repair was interrupted"),
            _ if self.is_mounted() && !ignore_log => {
                Some("the kernel may be using blocks that are listed as free")
            }
            LogState::Dirty if !ignore_log => {
                Some("replaying the log may claim blocks that are listed as free")
            }
            LogState::Unknown if !ignore_log => {
                Some("the log was not read, and may claim blocks that are listed as free")
            }
            _ => None,
        };
        let mut caveats = Caveats::default();
        if let Some(doubt) = doubt {
            caveats.warn(WarningKind::PresumedUsed, format_args!("{doubt}, so every block counts as used"));
        }
        let ready = Vec::new().into_iter();
        UsedBlocks { fs: self, next_ag: AgNumber(0), ready, trust_free_space: doubt.is_none(), caveats }
    }
}

impl UsedBlocks<'_> {
    /// Why any of the AGs so far were presumed to be in use.
    pub fn caveats(&self) -> &Caveats {
        &self.caveats
    }

    fn read(&mut self, ag: Ag<'_>) -> Vec<UsedExtent> {
        let extent = |start: AgBlock, end: AgBlock, presumed| UsedExtent {
            ag: ag.number(),
            start,
            len: end - start,
            presumed,
        };
        let end = AgBlock(ag.blocks());
        match self.trust_free_space.then(|| agreed_free_space(ag)) {
            Some(Ok(free)) => {
                let starts = [AgBlock(0)].into_iter().chain(free.iter().map(|free| free.start + free.len));
                let ends = free.iter().map(|free| free.start).chain([end]);
                let between = starts.zip(ends).filter(|(start, end)| start < end);
                return between.map(|(start, end)| extent(start, end, false)).collect();
            }
            Some(Err(error)) => {
                let message = format_args!("{error}; all of AG {} counts as used", ag.number());
                self.caveats.warn(WarningKind::PresumedUsed, message);
            }
            None => {}
        }
        vec![extent(AgBlock(0), end, true)]
    }
}

/// An AG's free extents in disk order, if both of its trees and its header tell the same.
fn agreed_free_space(ag: Ag<'_>) -> Result<Vec<FreeExtent>> {
    let by_block: Vec<FreeExtent> = ag.bno()?.scan().collect::<Result<_>>()?;
    let mut by_size: Vec<FreeExtent> = ag.cnt()?.scan().collect::<Result<_>>()?;
    by_size.sort_unstable_by_key(|free| free.start);
    let at = |structure| move |error: Error| error.at(Place::of(structure).in_ag(ag.number()));
    if by_block != by_size {
        return Err(Error::damaged("extents", "those of the tree by block", "others"))
            .map_err(at(Structure::CntTree));
    }
    let listed: u64 = by_block.iter().map(|free| u64::from(free.len)).sum();
    expect_eq("free blocks", listed, ag.agf()?.freeblks.get().into()).map_err(at(Structure::Agf))?;
    Ok(by_block)
}

impl Iterator for UsedBlocks<'_> {
    type Item = UsedExtent;

    fn next(&mut self) -> Option<UsedExtent> {
        if self.ready.as_slice().is_empty() {
            // An AG's headers are in use, so each AG gives at least one extent.
            self.ready = self.read(self.fs.ag(self.next_ag).ok()?).into_iter();
            self.next_ag = self.next_ag + 1;
        }
        self.ready.next()
    }
}

impl FusedIterator for UsedBlocks<'_> {}

impl fmt::Debug for UsedBlocks<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UsedBlocks").field("next_ag", &self.next_ag.0).finish_non_exhaustive()
    }
}
