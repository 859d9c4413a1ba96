use xfs_core::{DiskPiece, Extent, Fork};

use crate::args::{FileArg, ImageArgs};
use crate::console::Console;
use crate::failure::Result;
use crate::output::{Field, Value};

/// List where a file's blocks lie
#[derive(clap::Args)]
#[command(after_help = "Offsets, starts and lengths count filesystem blocks. Realtime blocks have no AG.

Examples:
  xfslens extents disk.img /backups/monday.img
  xfslens extents disk.img 131 --attr
  xfslens extents /dev/sda /var/lib/db/table --with /dev/sdb --physical")]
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

    /// A row for each piece of an extent, with its disk and its byte there
    #[arg(long)]
    physical: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open(console)?;
    let fork = if args.attr { Fork::Attr } else { Fork::Data };
    let print = |extent: &Extent, console: &mut Console| match args.physical {
        true => fs.physical(extent.start, extent.len.into())?.iter().try_for_each(|piece| {
            let file_byte = extent.offset.0.saturating_mul(fs.geometry().block_size.into());
            console.out.row(&[&fields(extent, fork)[..], &on_disk(piece, file_byte)].concat())
        }),
        false => console.out.row(&fields(extent, fork)),
    };
    if args.from_rmap {
        let ino = args.file.number(&fs)?;
        let extents = console.ask(|monitor| fs.derive_extents(ino, fork, monitor))?;
        return extents.iter().try_for_each(|extent| print(extent, console));
    }
    let file = args.file.open(&fs)?;
    file.extents(fork)?.scan().try_for_each(|extent| print(&extent?, console))?;
    Ok(file.confirm_holes(fork)?)
}

fn fields(extent: &Extent, fork: Fork) -> [Field<'static>; 5] {
    [
        ("offset", extent.offset.into()),
        ("ag", extent.start.ag().into()),
        ("start", extent.start.block().into()),
        ("len", extent.len.into()),
        ("flags", Value::flags([("unwritten", extent.unwritten), ("attr", fork == Fork::Attr)])),
    ]
}

/// `extent_byte` is where the piece's extent starts in the file.
fn on_disk(piece: &DiskPiece, extent_byte: u64) -> [Field<'_>; 4] {
    [
        ("file_byte", extent_byte.saturating_add(piece.offset).into()),
        ("bytes", piece.len.into()),
        ("disk", piece.disk.as_deref().into()),
        ("disk_byte", piece.disk.as_ref().map(|_| piece.disk_offset).into()),
    ]
}
