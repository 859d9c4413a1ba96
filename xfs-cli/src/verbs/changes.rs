use std::ops::Range;

use xfs_core::{Change, ChangeKind, ChangeOptions, Differences};

use crate::args::PairArgs;
use crate::console::Console;
use crate::failure::Result;
use crate::output::{Output, Value, human_size};

/// List what changed between two states of one filesystem
#[derive(clap::Args)]
#[command(
    after_help = "Each name that changed is added, removed, renamed, modified (its contents) or metadata (the rest).
A renamed directory is one row. The exit status is 0 whether or not anything changed.

Examples:
  xfslens changes monday.img tuesday.img
  xfslens changes base.qcow2 overlay.qcow2 --ranges --json
  xfslens changes /dev/sdb /dev/sdb --old-volume vg/monday --new-volume vg/tuesday"
)]
pub struct Args {
    /// List the bytes of each file that an incremental backup must copy, in whole blocks
    #[arg(long)]
    ranges: bool,

    /// Compare the contents of every file, even if its inode has not changed
    #[arg(long)]
    all_contents: bool,

    #[command(flatten)]
    images: PairArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let [old, new] = args.images.open(console)?;
    let options = ChangeOptions::new().ranges(args.ranges).all_contents(args.all_contents);
    let changes = console.ask(|monitor| old.changes(&new, options, monitor))?;
    changes.iter().try_for_each(|change| write_row(change, &mut console.out))?;

    let to_copy: u64 = changes
        .iter()
        .flat_map(|change| &change.ranges)
        .fold(0, |sum, ranges| sum.saturating_add(ranges.bytes()));
    match changes.len() {
        0 if console.is_partial() => Ok(()),
        0 => console.out.line("Nothing has changed."),
        _ if args.ranges => console.out.line(format_args!("{} to copy.", human_size(to_copy))),
        _ => Ok(()),
    }
}

fn write_row(change: &Change, out: &mut Output) -> Result {
    let Differences { contents, mode, owner, mtime, nlink, flags, xattrs, .. } = change.differences;
    let differences = [
        ("contents", contents),
        ("mode", mode),
        ("owner", owner),
        ("mtime", mtime),
        ("nlink", nlink),
        ("flags", flags),
        ("xattrs", xattrs),
    ];
    let is_in_both = !matches!(change.kind, ChangeKind::Added | ChangeKind::Removed);
    let ranges = change.ranges.as_ref().map(|ranges| ranges.as_slice().iter());
    let in_text = ranges.clone().filter(|_| !out.is_json()).map(|ranges| {
        let words: Vec<_> =
            ranges.map(|bytes| format!("{}+{}", bytes.start, bytes.end - bytes.start)).collect();
        words.join(" ")
    });
    let in_json = |bytes: &Range<u64>| {
        Value::Object(vec![("offset", bytes.start.into()), ("len", (bytes.end - bytes.start).into())])
    };
    let ranges = match &in_text {
        Some(text) => Value::Text(text),
        None => Value::or_absent(ranges.map(|ranges| Value::List(ranges.map(in_json).collect()))),
    };
    out.row(&[
        ("change", change.kind.name().into()),
        ("type", change.file_type.name().into()),
        ("ino", change.ino.into()),
        ("size", Value::or_absent(out.is_json().then_some(change.size))),
        ("path", Value::Bytes(&change.path)),
        ("from", Value::or_absent(change.from.as_deref())),
        ("differences", Value::or_absent(is_in_both.then(|| Value::flags(differences)))),
        ("uncertain", Value::or_absent(change.uncertain.then_some(true))),
        ("ranges", ranges),
    ])
}
