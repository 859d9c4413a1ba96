//! `du`: the usage of files and directories, from an image or a mount, as rows.

use std::cmp::Reverse;
use std::ffi::OsString;

use xfs_core::{Filesystem, RefcountBytes, Subject, Usage, UsageOptions};

use crate::args::{FileArg, Source, SourceArgs};
use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::live;
use crate::measured::{Measured, Missing};
use crate::output::{Output, Value};

/// Tell what files and directories use, and what deleting them would free
#[derive(clap::Args)]
#[command(
    override_usage = "xfslens du [OPTIONS] <IMAGE> [FILE]...\n       xfslens du [OPTIONS] --live <FILE>..."
)]
#[command(after_help = "The figures are bytes of regular files' data:
  total      all mappings added up, a hard-linked file once
  distinct   each block once
  exclusive  what deleting would free: the blocks that no surviving file maps
  shared     the distinct blocks that have more than one mapping

Examples:
  xfslens du disk.img /backups --depth 1 --all --sort exclusive
  xfslens du disk.img /backups/monday.img /backups/tuesday.img --total
  xfslens du disk.img --by-refcount
  xfslens du --live /backups/*")]
#[command(disable_help_flag = true)]
pub struct Args {
    /// Print one row for each argument, as is the default
    #[arg(short, long, conflicts_with_all = ["depth", "all"])]
    summarize: bool,

    /// Print sizes like 1.5 GiB, as is the default
    #[arg(short, long, conflicts_with = "bytes")]
    human_readable: bool,

    /// Add a row for all the arguments as one set
    #[arg(short = 'c', long)]
    total: bool,

    /// Add a row for each directory down to N levels below an argument
    #[arg(short, long, alias = "max-depth", value_name = "N")]
    depth: Option<u32>,

    /// Add rows for files too: at any level, unless --depth is given
    #[arg(short, long)]
    all: bool,

    /// Sort the rows: by a figure, largest first, or by path
    #[arg(long, value_name = "KEY")]
    sort: Option<SortKey>,

    /// Print exact numbers of bytes instead of sizes like 1.5 GiB
    #[arg(short, long)]
    bytes: bool,

    /// List the set's bytes by their number of mappings; without FILE, the whole filesystem's
    #[arg(long, conflicts_with_all = ["total", "depth", "all", "sort"])]
    by_refcount: bool,

    #[command(flatten)]
    source: SourceArgs,

    /// Print help
    #[arg(long, action = clap::ArgAction::Help)]
    help: Option<bool>,
}

/// `-h` means what it does to du(1), unless it is all that follows the verb.
pub fn with_help_restored(mut words: Vec<OsString>) -> Vec<OsString> {
    if let [_, verb, flag] = &mut words[..]
        && (verb == "du" || verb == "df")
        && flag == "-h"
    {
        *flag = "--help".into();
    }
    words
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum SortKey {
    Total,
    Distinct,
    Exclusive,
    Shared,
    Path,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let size = if args.bytes { Value::Number } else { Value::Size };
    let options = match (args.depth, UsageOptions::new().all(args.all)) {
        (Some(depth), options) => options.depth(depth),
        (None, options) if args.all => options.any_depth(),
        (None, options) => options,
    };
    let Measured { names, report, missing } = match args.source.open(None, console)? {
        Source::Live(live, paths) => live::usage(&paths, options, live, console)?,
        Source::Image(fs, files) if !files.is_empty() => measure(&fs, &files, options, console)?,
        Source::Image(fs, _) if args.by_refcount => {
            let (map, partial) = console.ask_partial(|monitor| fs.space_map(monitor))?;
            return print_by_refcount(&mut console.out, &map.by_refcount, partial, size);
        }
        Source::Image(fs, _) => measure(&fs, &[FileArg::Path(b"/".into())], options, console)?,
    };
    if args.by_refcount {
        return print_by_refcount(
            &mut console.out,
            &report.by_refcount,
            !missing.bounds(true).is_empty(),
            size,
        );
    }

    let mut rows = report.rows;
    for row in &mut rows {
        let name = &names[row.subject];
        let separator: &[u8] = if row.path.is_empty() || name.ends_with(b"/") { b"" } else { b"/" };
        row.path = [name, separator, &row.path].concat();
    }
    match args.sort {
        Some(SortKey::Total) => rows.sort_by_key(|row| Reverse(row.usage.total)),
        Some(SortKey::Distinct) => rows.sort_by_key(|row| Reverse(row.usage.distinct)),
        Some(SortKey::Exclusive) => rows.sort_by_key(|row| Reverse(row.usage.exclusive)),
        Some(SortKey::Shared) => rows.sort_by_key(|row| Reverse(row.usage.shared)),
        Some(SortKey::Path) => rows.sort_by(|a, b| a.path.cmp(&b.path)),
        None => {}
    }

    let all_together = if console.out.is_json() { Value::Null } else { Value::Text("(all together)") };
    let mut print = |path: Value<'_>, usage: Usage, bounds: &[&'static str]| {
        let bounds =
            (!bounds.is_empty()).then(|| Value::List(bounds.iter().map(|&bound| bound.into()).collect()));
        console.out.row(&[
            ("total", size(usage.total)),
            ("distinct", size(usage.distinct)),
            ("exclusive", size(usage.exclusive)),
            ("shared", size(usage.shared)),
            ("path", path),
            ("bounds", Value::or_absent(bounds)),
        ])
    };
    rows.iter().try_for_each(|row| print(Value::Bytes(&row.path), row.usage, missing.bounds(false)))?;
    if args.total { print(all_together, report.total, missing.bounds(true)) } else { Ok(()) }
}

/// The usage of those of `files` that exist.
fn measure(
    fs: &Filesystem,
    files: &[FileArg],
    options: UsageOptions,
    console: &mut Console,
) -> Result<Measured> {
    let find = |file: &FileArg| match &file.settled(fs)? {
        FileArg::Path(path) => fs.subject(path),
        FileArg::Ino(ino) => fs.inode(*ino).map(|_| Subject::inode(*ino)),
    };
    let (found, subjects): (Vec<&FileArg>, Vec<Subject>) =
        files.iter().filter_map(|file| Some((file, console.tolerate(find(file))?))).unzip();
    if found.is_empty() {
        return Err(Failure::new("nothing to measure"));
    }
    let (report, partial) = console.ask_partial(|monitor| fs.usage(&subjects, options, monitor))?;
    let missing = Missing { subjects: found.len() < files.len(), members: partial, holders: partial };
    Ok(Measured { names: FileArg::paths(&found, fs, console)?, report, missing })
}

fn print_by_refcount(
    out: &mut Output,
    rows: &[RefcountBytes],
    partial: bool,
    size: fn(u64) -> Value<'static>,
) -> Result {
    rows.iter().try_for_each(|row| {
        out.row(&[
            ("refcount", row.refcount.into()),
            ("bytes", size(row.bytes)),
            ("bounds", Value::or_absent(partial.then(|| Value::List(vec!["bytes estimated".into()])))),
        ])
    })
}
