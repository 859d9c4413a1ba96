use std::io::{self, Read};

use crate::args::{FileArg, ImageArgs, OutArgs, range};
use crate::console::Console;
use crate::failure::{Failure, Result};

/// A multiple of every block size, so that only the first and last piece have a partial block.
const PIECE: u64 = 4 << 20;

/// Write standard input into a file, in a new image
#[derive(clap::Args)]
#[command(
    after_help = "Shared blocks are copied first, so other files keep their contents. The file grows if it must, \
and is never cut short.

Examples:
  echo hello | xfslens write disk.img /docs/notes.txt --at 0 -o new.img
  xfslens write disk.img /vms/web.img --at 1M -o new.img < piece"
)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// A path from the filesystem's root, or an inode number
    file: FileArg,

    /// Where the input goes in FILE
    #[arg(long, value_name = "BYTE", value_parser = range::bytes)]
    at: u64,

    #[command(flatten)]
    out: OutArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open_to_edit(Some(&args.out.output), console)?;
    let file = args.file.open(&fs)?.ino();
    args.out.edit(&args.image, &fs, console, |edit| {
        // A file that cannot be written is refused before anyone types the input.
        edit.write(file, args.at, &[])?;
        let (mut at, mut piece) = (args.at, Vec::with_capacity(PIECE as usize));
        loop {
            let wanted = PIECE - at % u64::from(fs.geometry().block_size);
            piece.clear();
            let read = io::stdin().take(wanted).read_to_end(&mut piece);
            let len = read
                .map_err(|cause| Failure::new(format_args!("cannot read standard input: {cause}")))?
                as u64;
            edit.write(file, at, &piece)?;
            if len < wanted {
                return Ok(());
            }
            at += len;
        }
    })
}
