//! Warning that the filesystem is mounted read-write, so that the disk lags behind what the kernel knows.
//! This picks the bytes that identify it; `device/mounts.rs` looks for the mount.

use std::mem::offset_of;

use super::filesystem::Filesystem;
use super::locate::Located;
use crate::addr::AgBlock;
use crate::answer::{Warning, WarningKind};
use crate::device::{Device, Fingerprint, read_write_mount};
use crate::format::superblock::Superblock;

/// How much is compared to tell a copy from the mounted original.
const MAX_AGS: usize = 16;
const MAX_LOG_BYTES: u64 = 64 << 20;

/// The warning for the filesystem that was `located` in `image`, if it is mounted read-write.
pub(super) fn mounted_warning(image: &dyn Device, located: &Located) -> Option<Warning> {
    if located.origin.metadump {
        return None;
    }
    let geometry = &located.geometry;
    let headers = geometry.ag_numbers().take(MAX_AGS).map(|ag| {
        let start = geometry.byte_of(ag, AgBlock(0));
        start..start + 4 * u64::from(geometry.sector_size)
    });
    let log = geometry.internal_log().map(|(ag, block, len)| {
        let start = geometry.byte_of(ag, block);
        start..start + MAX_LOG_BYTES.min(u64::from(len) << geometry.block_log)
    });
    let uuid = offset_of!(Superblock, uuid) as u64;
    let ours = Fingerprint {
        device: &*located.contents,
        size: geometry.blocks << geometry.block_log,
        uuid: (geometry.uuid.to_string(), uuid..uuid + 16),
        busiest: headers.chain(log).collect(),
    };
    let mount = read_write_mount(image, located.origin.offset, &ours)?;
    Some(Warning::new(WarningKind::Mounted, format_args!("{mount}: answers may be stale or inconsistent")))
}

impl Filesystem {
    /// Whether it was mounted read-write when it was opened. What the disk lists as free may then be in use.
    pub(crate) fn is_mounted(&self) -> bool {
        self.attachments.warnings.iter().any(|warning| warning.kind() == WarningKind::Mounted)
    }
}
