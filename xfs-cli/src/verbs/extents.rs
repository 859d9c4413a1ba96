use xfs_core::{Extent, Fork};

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

    /// Put the list together from reverse mappings, for a file whose inode or extent tree is unreadable
    #[arg(long, conflicts_with = "no_rmap")]
    from_rmap: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open(console)?;
    let fork = if args.attr { Fork::Attr } else { Fork::Data };
    if args.from_rmap {
        let ino = args.file.number(&fs)?;
        let extents = console.ask(|monitor| fs.derive_extents(ino, fork, monitor))?;
        return extents.iter().try_for_each(|extent| print(extent, fork, console));
    }
    let file = args.file.open(&fs)?;
    file.extents(fork)?.scan().try_for_each(|extent| print(&extent?, fork, console))?;
    Ok(file.confirm_holes(fork)?)
}

fn print(extent: &Extent, fork: Fork, console: &mut Console) -> Result {
    console.out.row(&[
        ("offset", extent.offset.into()),
        ("ag", extent.start.ag().into()),
        ("start", extent.start.block().into()),
        ("len", extent.len.into()),
        ("flags", Value::flags([("unwritten", extent.unwritten), ("attr", fork == Fork::Attr)])),
    ])
}
