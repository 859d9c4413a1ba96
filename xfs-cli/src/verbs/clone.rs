use crate::args::range::{self, Span};
use crate::args::{FileArg, ImageArgs, OutArgs};
use crate::console::Console;
use crate::failure::Result;

/// Make one file share another's blocks, in a new image
#[derive(clap::Args)]
#[command(
    after_help = "As with FICLONERANGE, offsets and lengths are whole blocks, but a range may end with SRC if it \
also reaches the end of DST. DST grows if it must, and is never cut short.

Examples:
  xfslens clone disk.img /vms/base.img /vms/web.img -o new.img
  xfslens clone disk.img /vms/base.img /vms/web.img --range 1M+64K --at 2M -o new.img"
)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// The file whose blocks are shared: a path from the filesystem's root, or an inode number
    #[arg(value_name = "SRC")]
    source: FileArg,

    /// An existing file, which may be SRC
    #[arg(value_name = "DST")]
    destination: FileArg,

    /// The bytes of SRC: START+LENGTH or FIRST-LAST [default: all]
    #[arg(long, value_name = "BYTES", value_parser = range::byte_span)]
    range: Option<Span>,

    /// Where they go in DST
    #[arg(long, value_name = "BYTE", default_value = "0", value_parser = range::bytes)]
    at: u64,

    #[command(flatten)]
    out: OutArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open_to_edit(Some(&args.out.output), console)?;
    let (source, destination) = (args.source.open(&fs)?.ino(), args.destination.open(&fs)?.ino());
    let (offset, len) = args.range.map_or((0, 0), |range| (range.start, range.len));
    args.out.edit(&args.image, &fs, console, |edit| {
        Ok(edit.clone_range(source, offset, len, destination, args.at)?)
    })
}
