//! What a filesystem knows of its log: the state on disk, and whether answers include what it holds.

use std::sync::Arc;

use super::filesystem::{Attachments, Filesystem};
use crate::answer::{Warning, WarningKind};
use crate::btree::Volume;
use crate::error::Error;
use crate::format::geometry::Geometry;
use crate::log::{LogState, LogStatus, Overlay, Ring};

/// What became of a dirty log.
pub(crate) enum Recovery {
    /// The log is not dirty, or was to be left alone.
    NotTried,
    /// Answers come from the state on disk, for this reason.
    Failed(Error),
    /// Answers come from `overlay`, which lies over the data device of `on_disk`.
    Replayed { overlay: Arc<Overlay>, on_disk: Box<Filesystem> },
}

impl Filesystem {
    /// The state of the log on disk, which a replay does not change.
    ///
    /// Finding it reads a few megabytes: at open, or with [`no_replay`](crate::OpenOptions::no_replay) here.
    pub fn log_state(&self) -> LogState {
        self.log_status().state
    }

    /// Whether the log is dirty and was replayed in memory, so that answers are those of a mount.
    pub fn replayed(&self) -> bool {
        matches!(self.recovery, Recovery::Replayed { .. })
    }

    /// Whether the log is dirty and answers lack what it holds.
    pub(crate) fn awaits_replay(&self) -> bool {
        self.log_state() == LogState::Dirty && !self.replayed()
    }

    /// What the replay changed, if there was one.
    pub(crate) fn overlay(&self) -> Option<&Overlay> {
        match &self.recovery {
            Recovery::Replayed { overlay, .. } => Some(overlay),
            _ => None,
        }
    }

    /// The filesystem without the replay.
    pub(crate) fn on_disk(&self) -> &Self {
        match &self.recovery {
            Recovery::Replayed { on_disk, .. } => on_disk,
            _ => self,
        }
    }

    /// `None` if the log is external and was not given.
    pub(crate) fn log_ring(&self) -> Option<Ring<'_>> {
        let Attachments { contents_device, log_device, .. } = &self.on_disk().attachments;
        Ring::new(self.on_disk().geometry(), &**contents_device, log_device.as_deref())
    }

    pub(crate) fn log_status(&self) -> &LogStatus {
        self.log.get_or_init(|| LogStatus::of(self.log_ring()))
    }

    /// This filesystem as it reads under a snapshot of `overlay`, with caches of its own.
    pub(crate) fn over(&self, overlay: &Overlay, geometry: Geometry) -> Self {
        let mut attachments = self.attachments.clone();
        attachments.contents_device = Arc::new(overlay.over(attachments.contents_device));
        let metadata = Arc::new(overlay.over(self.volume.device.clone()));
        let volume = Volume::new(metadata, geometry, self.volume.threads, attachments.cache_bytes);
        let fs = Self::new(volume, attachments);
        fs.log.get_or_init(|| self.log_status().clone());
        fs
    }

    pub(super) fn log_warning(&self) -> Option<Warning> {
        const DIRTY: &str = "the log is dirty: answers may be out of date until a mount replays it";
        let status = self.log_status();
        let (kind, message) = match (status.state, &self.recovery) {
            (LogState::Dirty, Recovery::Replayed { .. }) => return None,
            (LogState::Dirty, Recovery::NotTried) => (WarningKind::DirtyLog, DIRTY.into()),
            (LogState::Dirty, Recovery::Failed(cause)) => {
                (WarningKind::DirtyLog, format!("{DIRTY}; it could not be replayed in memory: {cause}"))
            }
            (LogState::Unknown, _) => (
                WarningKind::UnreadableLog,
                format!("the log may be dirty, so answers may be out of date: {}", status.failure.as_ref()?),
            ),
            (LogState::Clean, _) if status.head_lsn.is_none() && self.geometry().internal_log().is_none() => {
                let message =
                    "the external log is blank, so it may not be this filesystem's, which may be dirty";
                (WarningKind::UnreadableLog, message.into())
            }
            (LogState::Clean, _) => return None,
        };
        Some(Warning::new(kind, message))
    }
}
