use std::path::PathBuf;

use xfs_core::{Fork, IfExists};

use crate::args::{FileArg, ImageArgs};
use crate::console::Console;
use crate::failure::Result;
use crate::output::Value;

/// Write out all that is left of a file, even if its inode or extent tree is unreadable
#[derive(clap::Args)]
#[command(
    after_help = "Without rmap, the inode must be readable. A deleted file has no mappings, and cannot be recovered.
OUT is sparse. Without a readable inode the exact size is unknown, and OUT ends with the last mapped block.

Examples:
  xfslens recover disk.img 131 -o saved.img
  xfslens recover disk.img /vms/web.img -o web.img --force"
)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// An inode number, or a path if its directories are readable
    #[arg(value_name = "INODE")]
    file: FileArg,

    /// The file to create
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,

    /// Replace OUT if it exists
    #[arg(short, long)]
    force: bool,

    /// The raw blocks of the attribute fork instead of the data
    #[arg(long)]
    attr: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open_for(Some(&args.output), console)?;
    let ino = args.file.number(&fs)?;
    let fork = if args.attr { Fork::Attr } else { Fork::Data };
    let if_exists = if args.force { IfExists::Replace } else { IfExists::Fail };
    let recovered = console.ask(|monitor| fs.recover(ino, fork, &args.output, if_exists, monitor))?;
    console.out.record(&[
        ("ino", ino.into()),
        ("size", Value::Size(recovered.size)),
        ("size_exact", Value::Bool(recovered.size_exact)),
        ("extents", recovered.extents.into()),
        ("copied", Value::Size(recovered.copied)),
        ("unreadable", Value::Size(recovered.unreadable)),
    ])
}
