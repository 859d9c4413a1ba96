//! `shared`: the files that share blocks with one, from an image or a mount, as rows.

use std::cmp::Reverse;

use xfs_core::{Filesystem, SharedRange};

use crate::args::{FileArg, Source, SourceArgs};
use crate::console::Console;
use crate::failure::Result;
use crate::live;
use crate::measured::{NamedSharers, with_names};
use crate::output::Value;

/// Tell which other files share blocks with a file, and how much
#[derive(clap::Args)]
#[command(
    override_usage = "xfslens shared [OPTIONS] <IMAGE> <FILE>\n       xfslens shared [OPTIONS] --live <FILE>"
)]
#[command(after_help = "Those that share most come first. Each common block counts once.

Examples:
  xfslens shared disk.img /backups/monday.img
  xfslens shared --live /vms/base.img --ranges")]
pub struct Args {
    /// List the byte ranges of FILE that each shares, and where it has them
    #[arg(long)]
    ranges: bool,

    /// Print inode numbers only, which spares a pass over the directories
    #[arg(long)]
    no_paths: bool,

    /// Print exact numbers of bytes instead of sizes like 1.5 GiB
    #[arg(short, long)]
    bytes: bool,

    #[command(flatten)]
    source: SourceArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let wanted = (args.ranges, !args.no_paths);
    let mut sharers = match args.source.open(Some(1), console)? {
        Source::Image(fs, files) => in_image(&fs, &files[0], wanted, console)?,
        Source::Live(options, paths) => live::sharers(&paths[0], wanted, options, console)?,
    };
    sharers.sort_by_key(|(.., sharer)| Reverse(sharer.bytes));

    let size = if args.bytes { Value::Number } else { Value::Size };
    let place = |range: &SharedRange| {
        [
            ("offset", range.offset.into()),
            ("len", range.len.into()),
            ("other_offset", range.other_offset.into()),
        ]
    };
    for (paths, label, sharer) in &sharers {
        let mut row = vec![
            ("ino", sharer.ino.into()),
            ("bytes", size(sharer.bytes)),
            ("label", Value::or_absent(label.map(|label| label.name()))),
            ("paths", Value::or_absent(paths.as_deref().map(Value::paths))),
        ];
        if args.ranges && !console.out.is_json() {
            // For people, each range is a line of the table.
            sharer
                .ranges
                .iter()
                .try_for_each(|range| console.out.row(&[&row[..1], &place(range), &row[2..]].concat()))?;
            continue;
        }
        if args.ranges {
            row.push((
                "ranges",
                Value::List(sharer.ranges.iter().map(|range| Value::Object(place(range).into())).collect()),
            ));
        }
        console.out.row(&row)?;
    }
    Ok(())
}

fn in_image(
    fs: &Filesystem,
    file: &FileArg,
    (with_ranges, with_paths): (bool, bool),
    console: &mut Console,
) -> Result<NamedSharers> {
    let inode = file.open(fs)?;
    let sharers = console.ask(|monitor| inode.sharers(with_ranges, monitor))?;
    let inodes = sharers.iter().map(|sharer| sharer.ino).filter(|_| with_paths);
    let names = console.ask(|monitor| fs.names(inodes, monitor))?;
    Ok(with_names(sharers, names))
}
