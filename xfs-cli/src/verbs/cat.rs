use crate::args::range::{self, Span};
use crate::args::{FileArg, ImageArgs};
use crate::console::Console;
use crate::failure::{Failure, Result};

const CHUNK: u64 = 1 << 20;

/// Write a file's contents to standard output
#[derive(clap::Args)]
#[command(after_help = "Holes and unwritten extents read as zeros.

Examples:
  xfslens cat disk.img /docs/readme.txt
  xfslens cat disk.img /vms/base.img --range 1M+4K > piece")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// A path from the filesystem's root, or an inode number
    file: FileArg,

    /// Only these bytes: START, START+LENGTH or FIRST-LAST. It may end past the file, but not start there
    #[arg(long, value_name = "BYTES", value_parser = range::byte_span)]
    range: Option<Span>,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open(console)?;
    let file = args.file.open(&fs)?;
    let (mut offset, end) = args.range.map_or((0, u64::MAX), |range| (range.start, range.end()));
    if offset > file.size() {
        return Err(Failure::new(format_args!(
            "the range starts at byte {offset}, but the file has only {}",
            file.size()
        )));
    }
    let mut buffer = vec![0; CHUNK.min(file.size()) as usize];
    loop {
        let wanted = (end - offset).min(buffer.len() as u64) as usize;
        let len = file.read_at(&mut buffer[..wanted], offset)?;
        if len == 0 {
            return Ok(());
        }
        console.out.bytes(&buffer[..len])?;
        offset += len as u64;
    }
}
