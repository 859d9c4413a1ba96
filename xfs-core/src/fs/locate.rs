//! The step of opening that goes from a chosen volume to the filesystem in it: unwrap a metadump, mask
//! unrescued bytes, and read the primary superblock or else a secondary.

use std::sync::Arc;

use super::origin::Origin;
use super::secondary::{Secondary, find_secondary, secondary_from};
use super::superblocks::read_superblock;
use super::volumes::{Chosen, Survey};
use crate::addr::AgNumber;
use crate::answer::{Warning, WarningKind};
use crate::device::{Content, Device, Masked, Metadump, Window, identify_by_end, size_of_device};
use crate::error::{ErrorKind, Result};
use crate::format::geometry::Geometry;

/// A filesystem as it was found. Its devices start where it does.
pub(super) struct Located {
    pub geometry: Geometry,
    pub origin: Origin,
    /// For structures that are verified when read.
    pub metadata: Arc<dyn Device>,
    /// For file contents and the log, in which zeros from a failed rescue would not be noticed.
    pub contents: Arc<dyn Device>,
    pub external_log: Option<Arc<dyn Device>>,
    pub warnings: Vec<Warning>,
}

pub(super) fn locate(survey: &Survey<'_>, chosen: &Chosen) -> Result<Located> {
    let ((image, bytes), mut warnings) = (&chosen.container, chosen.warnings.clone());
    let cut = |device: Arc<dyn Device>| -> Arc<dyn Device> {
        if *bytes == (0..u64::MAX) { device } else { Arc::new(Window::new(device, bytes.clone())) }
    };
    let masked = |verified| cut(Masked::over(image, &chosen.lost, verified));
    let is_foreign = matches!(chosen.content, Some(Content::Foreign(_)));
    if is_foreign && !chosen.insisted {
        return Err(survey.refuse(chosen));
    }
    if chosen.content == Some(Content::Metadump) {
        // Unreadable ranges are places on the disk, not in the file that the dump is.
        return in_metadump(Metadump::open(cut(image.clone()))?);
    }

    let device = masked(true);
    let size = size_of_device(&*device)?;
    let search = || match chosen.secondary {
        Some(offset) => secondary_from(&*device, offset),
        None => find_secondary(&*device, size),
    };
    let (superblock_ag, geometry) = match any_superblock(&*device, search, &mut warnings) {
        // A device that cannot be read may well hold XFS.
        Err(error)
            if (chosen.content.is_none() || is_foreign) && (error.kind() != ErrorKind::Io || size < 512) =>
        {
            return Err(survey.refuse(chosen));
        }
        found => found?,
    };
    if size < geometry.bytes() {
        // One stripe of an array starts like the whole, and would give wrong answers further on.
        if identify_by_end(&*device).is_some() {
            return Err(survey.refuse(chosen));
        }
        let whole = geometry.bytes();
        let message =
            format_args!("the image is truncated: it holds {size} of the filesystem's {whole} bytes");
        warnings.push(Warning::new(WarningKind::Truncated, message));
    }
    let origin = Origin {
        offset: bytes.start,
        partition: chosen.partition,
        image_size: size_of_device(&**image)?,
        metadump: false,
        obfuscated: false,
        superblock_ag,
    };
    // Without checksums, nothing tells a block that is partly zeros from a sound one.
    let contents = masked(false);
    let metadata = if geometry.is_v5() { device } else { contents.clone() };
    Ok(Located { geometry, origin, metadata, contents, external_log: None, warnings })
}

fn in_metadump(dump: Metadump) -> Result<Located> {
    let mut warnings = Vec::new();
    // The dump has a secondary superblock where the AG headers say, or nowhere: there is nothing to search.
    let (superblock_ag, geometry) =
        any_superblock(&dump.data, || find_secondary(&dump.data, 0), &mut warnings)?;
    if dump.obfuscated != Some(false) {
        let verb = if dump.obfuscated.is_some() { "are" } else { "may be" };
        let message = format_args!("names in this metadump {verb} obfuscated; `xfs_metadump -o` keeps them");
        warnings.push(Warning::new(WarningKind::Obfuscated, message));
    }
    if dump.dirty_log && dump.external_log.is_none() && geometry.internal_log().is_none() {
        let message = "the log was dirty when this metadump was made: answers may be out of date";
        warnings.push(Warning::new(WarningKind::DirtyLog, message));
    }
    let origin = Origin {
        offset: 0,
        partition: None,
        image_size: geometry.bytes(),
        metadump: true,
        obfuscated: dump.obfuscated == Some(true),
        superblock_ag,
    };
    let device: Arc<dyn Device> = Arc::new(dump.data);
    let external_log = dump.external_log.map(|log| Arc::new(log) as _);
    Ok(Located { geometry, origin, metadata: device.clone(), contents: device, external_log, warnings })
}

/// The primary superblock or else the secondary one that `search` finds.
fn any_superblock(
    device: &dyn Device,
    search: impl FnOnce() -> Option<Secondary>,
    warnings: &mut Vec<Warning>,
) -> Result<(AgNumber, Geometry)> {
    let failure = match read_superblock(device, 0) {
        Ok(geometry) => return Ok((AgNumber(0), geometry)),
        // A secondary that lacks an unknown feature's bit is stale, not better.
        Err(error) if error.kind() == ErrorKind::Unsupported => return Err(error),
        Err(error) => error,
    };
    let Some(Secondary { ag, geometry, rivals }) = search() else { return Err(failure) };
    let message =
        format_args!("{failure}; using the secondary superblock of AG {ag}, which may be out of date");
    warnings.push(Warning::new(WarningKind::SecondarySuperblock, message));
    for rival in rivals {
        let message =
            format_args!("filesystem {rival} has superblocks here too, and seems to be the older one");
        warnings.push(Warning::new(WarningKind::SecondarySuperblock, message));
    }
    Ok((ag, geometry))
}
