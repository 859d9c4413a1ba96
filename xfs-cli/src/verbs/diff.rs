use crate::args::{Source, SourceArgs};
use crate::console::Console;
use crate::failure::Result;
use crate::live;
use crate::output::human_size;

/// List the ranges in which two clones may differ, without reading their data
#[derive(clap::Args)]
#[command(
    override_usage = "xfslens diff [OPTIONS] <IMAGE> <FILE> <FILE>\n       xfslens diff [OPTIONS] --live <FILE> <FILE>"
)]
#[command(
    after_help = "The ranges are in bytes: the whole blocks, below the larger size, that the two do not read from the same \
place. They are what an incremental backup has to copy. The exit status is 0 whether or not there are any.

Examples:
  xfslens diff disk.img /backups/monday.img /backups/tuesday.img
  xfslens diff --live /vms/base.img /vms/web.img --json"
)]
pub struct Args {
    #[command(flatten)]
    source: SourceArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let ranges = match args.source.open(Some(2), console)? {
        Source::Image(fs, files) => files[0].open(&fs)?.diff(&files[1].open(&fs)?)?,
        Source::Live(options, paths) => live::diff(&paths[0], &paths[1], options)?,
    };
    for range in ranges.as_slice() {
        console.out.row(&[("offset", range.start.into()), ("len", (range.end - range.start).into())])?;
    }
    match ranges.bytes() {
        0 => console.out.line("Both read every block from the same place."),
        bytes => console.out.line(format_args!("{} may differ.", human_size(bytes))),
    }
}
