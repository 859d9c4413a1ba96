use xfs_core::{Code, Feature, Filesystem, Fork, Rebuilt};

use crate::args::{ImageArgs, OutArgs};
use crate::console::Console;
use crate::failure::Result;
use crate::output::Value;

/// Write damaged free-space, rmap, refcount and extent trees anew, in a new image
#[derive(clap::Args)]
#[command(
    after_help = "The AGs' trees are made from the inodes, and a file's extent tree from the rmap trees. Where what
survives is not enough to be sure, or other damage would remain, nothing is written.

Example:
  xfslens rebuild damaged.img -o repaired.img"
)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    #[command(flatten)]
    out: OutArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open_to_edit(Some(&args.out.output), console)?;
    let rebuilt = console.watch(|monitor| fs.rebuild(&args.out.output, args.out.if_exists(), monitor))?;
    if fs.geometry().features.has(Feature::Rmap) {
        warn_of_overruled_records(&fs, &rebuilt, console)?;
    }
    let inodes_with = |wanted: Fork| {
        let forks = rebuilt.forks.iter().filter(|&&(_, fork)| fork == wanted);
        Value::List(forks.map(|(ino, _)| ino.0.into()).collect())
    };
    console.out.record(&[
        ("ags", rebuilt.ags.into()),
        ("data_forks", inodes_with(Fork::Data)),
        ("attr_forks", inodes_with(Fork::Attr)),
    ])
}

/// Names the rmap records that were dropped because a readable inode said otherwise.
fn warn_of_overruled_records(fs: &Filesystem, rebuilt: &Rebuilt, console: &Console) -> Result {
    for finding in console.watch(|monitor| fs.check(monitor))?.findings() {
        let is_overruled = |ino| !rebuilt.forks.iter().any(|(rebuilt, _)| rebuilt == ino);
        if finding.code == Code::RmapExtra && finding.inodes.iter().any(is_overruled) {
            console.warn(format_args!(
                "the inode was believed; `recover` on IMAGE believes this instead: {finding}"
            ));
        }
    }
    Ok(())
}
