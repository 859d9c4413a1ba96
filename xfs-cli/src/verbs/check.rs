use xfs_core::{Finding, Report, Severity, Verdict};

use crate::args::ImageArgs;
use crate::console::Console;
use crate::failure::{Result, Status};
use crate::output::{Output, Value, escape};

/// The paths that are printed for people under one finding.
const PATHS_SHOWN: usize = 5;

/// Check that the metadata agrees with itself
///
/// Reads every metadata block and cross-references them all. A finding is damage, or a notice of
/// something harmless or skipped; its code is stable. Nothing is repaired.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  xfslens check disk.img
  xfslens check /dev/sdb1 --json

Exit status:
  0  nothing is damaged
  1  something is
  2  some metadata could not be read, and the rest proves no damage
  3  the log is dirty and was not replayed, so the verdict is provisional")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open(console)?;
    let report = console.watch(|monitor| fs.check(monitor))?;
    match report.verdict() {
        Verdict::Clean => {}
        Verdict::Damaged => console.status = Status::Damaged,
        Verdict::Provisional => console.status = Status::Provisional,
        Verdict::Incomplete => console.gap("some metadata could not be read"),
    }
    let print = if console.out.is_json() { print_row } else { print_lines };
    report.findings().iter().try_for_each(|finding| print(&mut console.out, finding))?;
    console.out.line(summary(&report))
}

fn print_row(out: &mut Output, finding: &Finding) -> Result {
    out.row(&[
        ("severity", finding.severity.name().into()),
        ("code", finding.code.name().into()),
        ("message", Value::Text(&finding.message)),
        ("structure", finding.place.structure.name().into()),
        ("ag", finding.place.ag.into()),
        ("group", Value::or_absent(finding.place.rt_group.map(|group| group.0))),
        ("block", finding.place.block.into()),
        ("ino", finding.place.ino.into()),
        ("expected", finding.expected.as_deref().map_or(Value::Null, Value::Text)),
        ("found", finding.found.as_deref().map_or(Value::Null, Value::Text)),
        ("inodes", Value::List(finding.inodes.iter().map(|&ino| ino.into()).collect())),
        ("paths", Value::paths(&finding.paths)),
        ("omitted", finding.omitted.into()),
    ])
}

fn print_lines(out: &mut Output, finding: &Finding) -> Result {
    out.line(format_args!("{} [{}] {finding}", finding.severity.name(), finding.code.name()))?;
    for path in finding.paths.iter().take(PATHS_SHOWN) {
        let mut escaped = Vec::new();
        escape::name(&mut escaped, path);
        out.line(format_args!("    {}", String::from_utf8_lossy(&escaped)))?;
    }
    if finding.paths.len() > PATHS_SHOWN {
        out.line("    and more paths, which --json lists")?;
    }
    if finding.omitted > 0 {
        out.line(format_args!("and {} more [{}]", finding.omitted, finding.code.name()))?;
    }
    Ok(())
}

/// Reads as "damaged: 3 findings of damage, 1 notice".
fn summary(report: &Report) -> String {
    let count = |severity: Severity| -> u64 {
        let findings = report.findings().iter().filter(|finding| finding.severity == severity);
        findings.map(|finding| 1 + finding.omitted).sum()
    };
    let damage = match count(Severity::Damage) {
        0 => "no damage found".to_owned(),
        1 => "1 finding of damage".to_owned(),
        count => format!("{count} findings of damage"),
    };
    let notices = match count(Severity::Notice) {
        0 => String::new(),
        1 => ", 1 notice".to_owned(),
        count => format!(", {count} notices"),
    };
    format!("{}: {damage}{notices}", report.verdict().name())
}
