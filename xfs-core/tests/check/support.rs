//! Running a check, and reading its report.

use std::fs::File;
use std::path::Path;

use xfs_core::{Monitor, OpenOptions, Report, Result};
use xfs_testkit::Image;

pub const MANUAL: &str = include_str!("../../../docs/check.md");

pub fn check_with(options: OpenOptions, path: impl AsRef<Path>) -> Result<Report> {
    options.open(path)?.check(&mut Monitor::none())
}

pub fn check(path: impl AsRef<Path>) -> Report {
    check_with(OpenOptions::new(), path).unwrap()
}

/// The options that attach an image's external log.
pub fn options_for(image: &Image) -> OpenOptions {
    image
        .logdev()
        .into_iter()
        .fold(OpenOptions::new(), |options, log| options.logdev(File::open(log).unwrap()))
}

/// The names of the codes in a report, each once and in its order.
pub fn codes(report: &Report) -> Vec<&'static str> {
    let mut codes: Vec<_> = report.findings().iter().map(|finding| finding.code.name()).collect();
    codes.dedup();
    codes
}

pub fn messages(report: &Report) -> String {
    report.findings().iter().map(|finding| format!("\n  [{}] {finding}", finding.code.name())).collect()
}
