use crate::args::range::{self, Span};
use crate::args::{FileArg, ImageArgs, OutArgs};
use crate::console::Console;
use crate::failure::Result;

/// Unmap a range of a file, in a new image
#[derive(clap::Args)]
#[command(
    after_help = "The range reads as zeros afterwards, and the file keeps its size. A block is freed with its \
last mapping.

Example:
  xfslens punch disk.img /vms/web.img --range 2M+256K -o new.img"
)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// A path from the filesystem's root, or an inode number
    file: FileArg,

    /// The bytes to unmap: START, START+LENGTH or FIRST-LAST
    #[arg(long, value_name = "BYTES", value_parser = range::byte_span)]
    range: Span,

    #[command(flatten)]
    out: OutArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open_to_edit(Some(&args.out.output), console)?;
    let file = args.file.open(&fs)?.ino();
    args.out.edit(&args.image, &fs, console, |edit| Ok(edit.punch(file, args.range.start, args.range.len)?))
}
