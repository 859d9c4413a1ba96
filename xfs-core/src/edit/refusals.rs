//! The preconditions of editing, in one place: which filesystems and files are refused, and why.

use std::fmt::Display;
use std::sync::Arc;

use super::file::File;
use crate::addr::{AgNumber, Ino};
use crate::answer::WarningKind;
use crate::check::{Code, Severity, Verdict};
use crate::device::Device;
use crate::error::{Error, ErrorKind, Result};
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::format::inode::{FLAG_APPEND, FLAG_IMMUTABLE};
use crate::fs::{Filesystem, Inode, LogState, OpenOptions, Recovery};
use crate::monitor::Monitor;

/// Refuses a filesystem that we could not keep consistent, however sound it is.
pub(super) fn expect_editable(fs: &Filesystem) -> Result<()> {
    let geometry = fs.geometry();
    let why = if !geometry.is_v5() {
        "this is a v4 filesystem, and only v5 is written"
    } else if fs.replayed() && geometry.internal_log().is_none() {
        "the external log is dirty: write a replayed copy of the image and the log first"
    } else {
        return expect_copyable(fs, "edit", false);
    };
    Err(Error::new(ErrorKind::Unsupported, format_args!("cannot edit: {why}")))
}

/// Refuses an input of which no whole and current copy can be made. `action` is the verb for the error.
///
/// With `allow_damage`, what was not rescued is copied as it is.
pub(super) fn expect_copyable(fs: &Filesystem, action: &str, allow_damage: bool) -> Result<()> {
    use ErrorKind::{Damaged, NoData, Unsupported};

    let (geometry, origin) = (fs.geometry(), fs.origin());
    let refuse = |kind, why: &dyn Display| Err(Error::new(kind, format_args!("cannot {action}: {why}")));
    let unknown = geometry.features.unknown_read_only;
    let warning = |kind| fs.attachments.warnings.iter().find(|warning| warning.kind() == kind);
    if origin.metadump {
        refuse(Unsupported, &"this is a metadump, which holds no file contents")
    } else if unknown != 0 {
        refuse(Unsupported, &format_args!("unknown read-only compatible feature {unknown:#x}"))
    } else if geometry.has(Feature::NeedsRepair) {
        refuse(Damaged, &"a repair or an upgrade was interrupted (needsrepair): run xfs_repair")
    } else if origin.superblock_ag != AgNumber(0) {
        refuse(
            Damaged,
            &"the primary superblock is damaged: extract the files, or run xfs_repair on a copy and try again",
        )
    } else if let Some(truncated) = warning(WarningKind::Truncated) {
        refuse(Damaged, truncated)
    } else if let Some(mounted) = warning(WarningKind::Mounted) {
        refuse(Unsupported, &format_args!("{mounted}. Unmount it, or use a snapshot"))
    } else if let Some(lost) =
        fs.attachments.lost.within(0..origin.image_size).next().filter(|_| !allow_damage)
    {
        let way_on = "only a replay that allows damage takes such a copy";
        refuse(
            NoData,
            &format_args!("parts of the image were not rescued, from byte {} on: {way_on}", lost.start),
        )
    } else {
        match (fs.log_state(), &fs.log_status().failure) {
            // Neither mkfs nor xfs_repair leaves a log blank.
            (LogState::Clean, _)
                if fs.log_status().head_lsn.is_none() && geometry.internal_log().is_none() =>
            {
                refuse(
                    NoData,
                    &"the external log is blank, so it is not this filesystem's, which may be dirty",
                )
            }
            (LogState::Clean, _) => Ok(()),
            (LogState::Dirty, _) => match &fs.recovery {
                Recovery::Replayed { .. } => Ok(()),
                Recovery::NotTried => {
                    refuse(Unsupported, &"the log is dirty, and its replay is switched off")
                }
                Recovery::Failed(cause) => {
                    refuse(cause.kind(), &format_args!("the log is dirty, and cannot be replayed: {cause}"))
                }
            },
            (LogState::Unknown, None) => {
                refuse(NoData, &"the external log may be dirty, and was not given (logdev)")
            }
            (LogState::Unknown, Some(cause)) => {
                refuse(cause.kind(), &format_args!("the log may be dirty: {cause}"))
            }
        }
    }
}

pub(super) fn expect_reflink(fs: &Filesystem) -> Result<()> {
    let message = "cannot share blocks: this filesystem was made without reflink";
    fs.geometry()
        .has(Feature::Reflink)
        .then_some(())
        .ok_or_else(|| Error::new(ErrorKind::Unsupported, message))
}

/// Checks all of the filesystem that lies in `image` where `fs` lies in its own. `refusal` heads the error.
pub(super) fn expect_sound(
    fs: &Filesystem,
    image: Arc<dyn Device>,
    refusal: &str,
    monitor: &mut Monitor<'_>,
) -> Result<()> {
    expect_sound_with_log(fs, image, fs.attachments.log_device.clone(), refusal, monitor)
}

/// The same with another external log.
pub(super) fn expect_sound_with_log(
    fs: &Filesystem,
    image: Arc<dyn Device>,
    log: Option<Arc<dyn Device>>,
    refusal: &str,
    monitor: &mut Monitor<'_>,
) -> Result<()> {
    expect_no_damage(&reopen(fs, image, log)?, refusal, monitor)
}

/// Opens the filesystem that lies in `image` where `fs` lies in its own.
pub(super) fn reopen(
    fs: &Filesystem,
    image: Arc<dyn Device>,
    log: Option<Arc<dyn Device>>,
) -> Result<Filesystem> {
    let mut options = OpenOptions::new().offset(fs.origin().offset).threads(fs.volume.threads);
    if let Some(log) = log {
        options = options.logdev(log);
    }
    options.open_device(image)
}

/// Checks all of `fs`. `refusal` heads the error.
pub(super) fn expect_no_damage(fs: &Filesystem, refusal: &str, monitor: &mut Monitor<'_>) -> Result<()> {
    let report = fs.check(monitor)?;
    let findings = report.findings();
    // An edit neither relies on these nor makes them worse.
    let is_harmless = |code: Code| matches!(code, Code::StrayField | Code::LeftOver);
    let damage =
        findings.iter().find(|finding| finding.severity == Severity::Damage && !is_harmless(finding.code));
    let cause = damage.or(findings.iter().find(|finding| finding.code == Code::Unreadable));
    if cause.is_none() && report.verdict() != Verdict::Provisional {
        return Ok(());
    }
    let cause = cause.map_or_else(|| report.verdict().name().into(), ToString::to_string);
    let kind = if damage.is_some() { ErrorKind::Damaged } else { ErrorKind::Io };
    Err(Error::new(kind, format_args!("{refusal}: {cause}")))
}

/// Refuses all but a user's regular file on the data device.
pub(super) fn expect_plain_file(inode: &Inode<'_>) -> Result<()> {
    inode.expect_type(FileType::File)?;
    if inode.is_realtime() {
        Err(refuse_file(
            ErrorKind::Unsupported,
            inode.ino(),
            "it is a realtime file, and only files on the data device are edited",
        ))
    } else if inode.is_internal() {
        Err(refuse_file(ErrorKind::InvalidInput, inode.ino(), "the filesystem keeps it for itself"))
    } else {
        Ok(())
    }
}

/// Refuses what the kernel would: any change to an immutable file, and all but appending to an append-only one.
pub(super) fn expect_writable(file: &File, appending: bool) -> Result<()> {
    let flags = file.core().flags.get();
    if flags & FLAG_IMMUTABLE != 0 {
        Err(refuse_file(ErrorKind::InvalidInput, file.ino, "it is immutable"))
    } else if flags & FLAG_APPEND != 0 && !appending {
        Err(refuse_file(ErrorKind::InvalidInput, file.ino, "it is append-only"))
    } else {
        Ok(())
    }
}

/// The end of `len` bytes at `offset`, unless no file can be that long.
pub(super) fn end_of(offset: u64, len: u64) -> Result<u64> {
    let too_far = || {
        let error = Error::new(ErrorKind::OutOfRange, "range past the end of the largest file");
        error.comparing(format_args!("bytes below {}", i64::MAX), format_args!("{offset}+{len}"))
    };
    offset.checked_add(len).filter(|&end| end <= i64::MAX as u64).ok_or_else(too_far)
}

fn refuse_file(kind: ErrorKind, ino: Ino, why: &str) -> Error {
    Error::new(kind, format_args!("cannot edit inode {ino}: {why}"))
}
