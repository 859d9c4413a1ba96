//! Checking a filesystem against itself.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;

use xfs_core::{Finding, Severity, Verdict};

use crate::boundary::{Constants, Loans, give, required};
use crate::error::{guard, xfslens_place};
use crate::iter::{next, xfslens_iter};
use crate::monitor::{monitor_of, xfslens_monitor};
use crate::open::xfslens_fs;

/// Nothing is damaged.
pub const XFSLENS_VERDICT_CLEAN: u32 = 0;
/// Something is damaged.
pub const XFSLENS_VERDICT_DAMAGED: u32 = 1;
/// Some metadata could not be read, and the rest proves no damage.
pub const XFSLENS_VERDICT_INCOMPLETE: u32 = 2;
/// The log is dirty and was not replayed. Replaying it may put right any damage that was found, or bring more.
pub const XFSLENS_VERDICT_PROVISIONAL: u32 = 3;

static VERDICTS: Constants<u32, Verdict> = Constants::new(&[
    (XFSLENS_VERDICT_CLEAN, Verdict::Clean),
    (XFSLENS_VERDICT_DAMAGED, Verdict::Damaged),
    (XFSLENS_VERDICT_INCOMPLETE, Verdict::Incomplete),
    (XFSLENS_VERDICT_PROVISIONAL, Verdict::Provisional),
]);

/// The metadata contradicts the format or itself.
pub const XFSLENS_SEVERITY_DAMAGE: u32 = 1;
/// The finding is worth knowing, and says nothing against the filesystem.
pub const XFSLENS_SEVERITY_NOTICE: u32 = 2;

static SEVERITIES: Constants<u32, Severity> = Constants::new(&[
    (XFSLENS_SEVERITY_DAMAGE, Severity::Damage),
    (XFSLENS_SEVERITY_NOTICE, Severity::Notice),
]);

/// One thing that a check has to say.
#[repr(C)]
pub struct xfslens_finding {
    /// What it is about, such as "cross-link". A code keeps its meaning and severity for good.
    pub code: *const c_char,
    /// One line for people, with the place and both values. Its wording may change.
    pub message: *const c_char,
    /// What the format or the other metadata calls for, or NULL.
    pub expected: *const c_char,
    /// What is there instead, or NULL.
    pub found: *const c_char,
    /// The structure that is wrong; of two that disagree, the one that can be rebuilt from the other.
    pub place: xfslens_place,
    /// The inodes affected, in order. Of the many that can share a block, only the first few.
    pub inodes: *const u64,
    /// The paths of those inodes, as far as the directories still tell them, and then NULL.
    pub paths: *const *const c_char,
    /// How many more findings like this one follow it and are not listed.
    pub omitted: u64,
    /// The number of inodes.
    pub inode_count: u32,
    /// The number of paths.
    pub path_count: u32,
    /// An `XFSLENS_SEVERITY_` constant.
    pub severity: u32,
    /// Zero.
    pub reserved: [u32; 9],
}

impl xfslens_finding {
    fn new(finding: Finding, loans: &mut Loans) -> Self {
        Self {
            inode_count: finding.inodes.len() as u32,
            path_count: finding.paths.len() as u32,
            code: loans.lend(finding.code.name()),
            message: loans.lend(finding.message),
            expected: loans.lend_if_any(finding.expected),
            found: loans.lend_if_any(finding.found),
            place: xfslens_place::new(Some(finding.place), loans),
            inodes: loans.lend_array(finding.inodes.iter().map(|ino| ino.0).collect()),
            paths: loans.lend_list(finding.paths),
            omitted: finding.omitted,
            severity: SEVERITIES.number(finding.severity),
            reserved: [0; 9],
        }
    }
}

/// Verifies every metadata block and cross-references them. Damage is a result, not a failure.
///
/// `*verdict` becomes an `XFSLENS_VERDICT_` constant. `findings`, for `xfslens_next_findings()`, has
/// damage before notices, and likely causes before likely consequences.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_check(
    fs: Option<&xfslens_fs>,
    monitor: *const xfslens_monitor,
    verdict: Option<&mut MaybeUninit<u32>>,
    findings: Option<&mut MaybeUninit<Box<xfslens_iter>>>,
) -> c_int {
    let check = || {
        let verdict = required(verdict, "verdict")?;
        // SAFETY: the header's contract.
        let report = required(fs, "fs")?.0.check(&mut unsafe { monitor_of(monitor) }?)?;
        verdict.write(VERDICTS.number(report.verdict()));
        Ok(xfslens_iter::over(report.findings().to_vec(), xfslens_finding::new))
    };
    guard(|| give(findings, "findings", check))
}

/// Reads findings.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xfslens_next_findings(
    iter: Option<&mut xfslens_iter>,
    records: *mut xfslens_finding,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { next(iter, records, capacity) }
}

/// What `xfslens check` calls an `XFSLENS_VERDICT_` constant, such as "clean". NULL for any other value.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_verdict_name(verdict: u32) -> *const c_char {
    VERDICTS.name(verdict, Verdict::name)
}

/// What `xfslens check` calls an `XFSLENS_SEVERITY_` constant, such as "damage". NULL for any other value.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_severity_name(severity: u32) -> *const c_char {
    SEVERITIES.name(severity, Severity::name)
}
