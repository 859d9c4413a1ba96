use std::io::Write as _;
use std::path::PathBuf;

use xfs_core::{IfExists, format_ddrescue_domain};

use crate::args::ImageArgs;
use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::output::human_size;

/// Write a ddrescue domain map of all that a faithful copy needs
#[derive(clap::Args)]
#[command(
    after_help = "Positions count bytes from the start of IMAGE. Only what the filesystem surely lists as free is left out, so \
partition tables and other partitions are kept. With --json, the rows are the ranges to copy.

Examples:
  xfslens used /dev/sdb -o used.map
  ddrescue --domain-mapfile=used.map /dev/sdb copy.img rescue.map"
)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// Write the map here instead of to standard output
    #[arg(short, long, value_name = "MAPFILE")]
    output: Option<PathBuf>,

    /// Replace MAPFILE if it exists
    #[arg(short, long, requires = "output")]
    force: bool,

    /// Leave out free space even if the log is dirty or missing; the last writes before a crash may be lost
    #[arg(long)]
    ignore_log: bool,

    /// Write the map of the realtime device instead, in its bytes
    #[arg(long)]
    on_rtdev: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open_for(args.output.as_ref(), console)?;
    let if_exists = if args.force { IfExists::Replace } else { IfExists::Fail };
    let output =
        args.output.map(|path| fs.create_output(&path, if_exists).map(|file| (file, path))).transpose()?;
    let used = console.ask(|_| {
        if args.on_rtdev { fs.rt_used_bytes(args.ignore_log) } else { fs.used_bytes(args.ignore_log) }
    })?;
    let end = used.as_slice().last().map_or(0, |last| last.end);
    if fs.geometry().has_realtime_device() && !args.on_rtdev {
        console.warn("the map is of IMAGE alone: --on-rtdev writes that of the realtime device");
    }

    if let Some((file, path)) = output {
        file.file()
            .write_all(format_ddrescue_domain(&used).as_bytes())
            .map_err(|cause| Failure::on_file("write", &path, cause))?;
        file.finish()?;
        console.out.line(format_args!(
            "{} of {} have to be copied.",
            human_size(used.bytes()),
            human_size(end)
        ))?;
    } else if !console.out.is_json() {
        console.out.bytes(format_ddrescue_domain(&used).as_bytes())?;
    }
    if console.out.is_json() {
        for range in used.as_slice() {
            console.out.row(&[("offset", range.start.into()), ("len", (range.end - range.start).into())])?;
        }
    }
    Ok(())
}
