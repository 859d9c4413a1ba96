use xfs_core::{FileType, Fork, Loss};

use crate::args::range::{self, Span};
use crate::args::{FileArg, ImageArgs};
use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::output::escape;

const CHUNK: u64 = 1 << 20;

/// Write a file's contents to standard output
#[derive(clap::Args)]
#[command(after_help = "Holes and unwritten extents read as zeros.
So does a sector that cannot be read: its bytes are then named, and the exit status is 2.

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
    if file.file_type() == FileType::Dir {
        let mut name = Vec::new();
        escape::name(&mut name, &args.file.path(&fs, console)?);
        return Err(Failure::new(format_args!(
            "{} is a directory, not a regular file: `ls` lists it, and `extract` saves it",
            String::from_utf8_lossy(&name)
        )));
    }
    let (mut offset, end) = args.range.map_or((0, u64::MAX), |range| (range.start, range.end()));
    if offset > file.size() {
        return Err(Failure::new(format_args!(
            "the range starts at byte {offset}, but the file has only {}",
            file.size()
        )));
    }
    let asked = offset..end.min(file.size());
    let mut buffer = vec![0; CHUNK.min(file.size()) as usize];
    // The latest run of lost bytes, which may go on in the next chunk.
    let mut run: Option<Loss> = None;
    let mut copy = || loop {
        let wanted = (end - offset).min(buffer.len() as u64) as usize;
        let read = file.salvage_at(&mut buffer[..wanted], offset)?;
        if read.len == 0 {
            return Ok(());
        }
        for loss in read.lost {
            // Zeros could go on for terabytes.
            if loss.is_truncation() {
                console.out.bytes(&buffer[..(loss.bytes.start - offset) as usize])?;
                return Err(loss.cause.into());
            }
            if !run.as_mut().is_some_and(|run| run.absorb(&loss)) {
                run.replace(loss).into_iter().for_each(|ended| console.gap(ended.into_error()));
            }
        }
        console.out.bytes(&buffer[..read.len])?;
        offset += read.len as u64;
    };
    let outcome: Result = copy();
    run.into_iter().for_each(|ended| console.gap(ended.into_error()));
    outcome?;
    Ok(file.confirm_extents(Fork::Data, asked)?)
}
