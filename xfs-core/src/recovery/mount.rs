//! From a filesystem as it is on disk to the same filesystem as a mount would leave it: replay the log, seal
//! discontiguous directory blocks, then finish intents and free unlinked inodes and leftover CoW staging
//! extents.
//!
//! Each stage reads through a `Filesystem` of its own, on a snapshot of the overlay, so that nothing cached
//! outlives a change. If any stage fails, all of them are thrown away.

use std::sync::Arc;

use super::fragments::seal_fragments;
use crate::addr::AgNumber;
use crate::answer::{Warning, WarningKind};
use crate::device::read_at;
use crate::error::{Error, Place, Result, Structure};
use crate::format::geometry::Geometry;
use crate::fs::{Filesystem, LogState, Recovery};
use crate::log::{self, Replayed};

impl Filesystem {
    /// This filesystem with its log replayed, if that is dirty and can be.
    pub(crate) fn recovered(mut self) -> Self {
        if self.log_state() != LogState::Dirty {
            return self;
        }
        match self.replay_log() {
            Ok(Replayed { overlay, geometry, warnings, .. }) => {
                let mut fs = self.over(&overlay, geometry);
                fs.attachments.warnings.extend(warnings);
                fs.recovery = Recovery::Replayed { overlay: Arc::new(overlay), on_disk: Box::new(self) };
                fs
            }
            Err(cause) => {
                self.recovery = Recovery::Failed(cause.at(Place::of(Structure::Log)));
                self
            }
        }
    }

    fn replay_log(&self) -> Result<Replayed> {
        let ring = self.log_ring().ok_or_else(|| Error::damaged("device", "one", "none"))?;
        let mut replayed =
            log::replay(ring, self.log_status().head, self.attachments.contents_device.clone())?;
        if !replayed.fragments.starts.is_empty() {
            let fs = self.over(&replayed.overlay, replayed.geometry.clone());
            seal_fragments(&fs, &replayed.fragments, &mut replayed.overlay)?;
        }
        let fs = self.over(&replayed.overlay, replayed.geometry.clone());
        if let Some(obstacle) = fs.finish_replay(&replayed.intents, &mut replayed.overlay)? {
            let message =
                "the log was replayed, but unlinked inodes and leftovers of copies on write were not freed";
            replayed.warnings.push(Warning::new(WarningKind::Replay, format_args!("{message}: {obstacle}")));
        }
        if self.origin().metadump {
            let message = "the log was replayed, but a metadump lacks the blocks that only its log leads to: \
                           those read as damaged";
            replayed.warnings.push(Warning::new(WarningKind::Replay, message));
        }
        if self.origin().superblock_ag == AgNumber(0) {
            let mut superblock = vec![0; replayed.geometry.sector_size as usize];
            read_at(&replayed.overlay, &mut superblock, 0)?;
            replayed.geometry = Geometry::decode(&superblock)?;
        }
        Ok(replayed)
    }
}
