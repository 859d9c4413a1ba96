use xfs_core::Fork;

use crate::args::{FileArg, ImageArgs};
use crate::console::Console;
use crate::failure::Result;
use crate::output::Value;

/// List where a file's blocks lie
#[derive(clap::Args)]
#[command(after_help = "Offsets, starts and lengths count filesystem blocks. Realtime blocks have no AG.

Examples:
  xfslens extents disk.img /backups/monday.img
  xfslens extents disk.img 131 --attr")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// A path from the filesystem's root, or an inode number
    file: FileArg,

    /// The attribute fork instead of the data fork
    #[arg(long)]
    attr: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open(console)?;
    let inode = args.file.open(&fs)?;
    for extent in inode.extents(if args.attr { Fork::Attr } else { Fork::Data })?.scan() {
        let extent = extent?;
        console.out.row(&[
            ("offset", extent.offset.into()),
            ("ag", extent.start.ag().into()),
            ("start", extent.start.block().into()),
            ("len", extent.len.into()),
            ("flags", Value::flags([("unwritten", extent.unwritten), ("attr", args.attr)])),
        ])?;
    }
    Ok(())
}
