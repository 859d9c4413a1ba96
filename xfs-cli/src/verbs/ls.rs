use xfs_core::{FileType, Inode};

use crate::args::{FileArg, ImageArgs};
use crate::console::Console;
use crate::failure::Result;
use crate::output::Output;

/// List a directory
#[derive(clap::Args)]
#[command(after_help = "Examples:
  xfslens ls disk.img /backups
  xfslens ls disk.img -R --json")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// A path from the filesystem's root, or an inode number
    #[arg(default_value = "/")]
    file: FileArg,

    /// List everything below it too
    #[arg(short = 'R', long)]
    recursive: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open(console)?;
    let top = args.file.open(&fs)?;
    let mut path = args.file.path(&fs, console)?;
    if top.file_type() != FileType::Dir {
        return row(&mut console.out, &path, &top);
    }
    if !path.ends_with(b"/") {
        path.push(b'/');
    }
    let prefix_len = path.len();
    for entry in top.walk(if args.recursive { usize::MAX } else { 1 })? {
        if let Some(entry) = console.tolerate(entry) {
            path.truncate(prefix_len);
            path.extend_from_slice(&entry.path);
            row(&mut console.out, &path, &entry.inode)?;
        }
    }
    Ok(())
}

fn row(out: &mut Output, path: &[u8], inode: &Inode<'_>) -> Result {
    out.row(&[
        ("ino", inode.ino().into()),
        ("type", inode.file_type().name().into()),
        ("size", inode.size().into()),
        ("path", path.into()),
    ])
}
