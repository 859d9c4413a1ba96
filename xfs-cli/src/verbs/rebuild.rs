use xfs_core::{Fork, Warning};

use crate::args::{ImageArgs, OutArgs};
use crate::console::Console;
use crate::failure::Result;
use crate::output::Value;

const MAX_CONFLICTS_SHOWN: usize = 100;

/// Write damaged free-space, rmap, refcount and extent trees anew, in a new image
#[derive(clap::Args)]
#[command(
    after_help = "The AGs' trees are made from the inodes, and a file's extent tree from the rmap trees. Where what \
survives is not enough to be sure, or other damage would remain, nothing is written. A file about which the \
evidence disagrees is named in a warning.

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
    let (output, if_exists) = (&args.out.output, args.out.if_exists());
    let rebuilt = args.out.write(&args.image, &fs, console, |trim| {
        console.watch(|monitor| match trim {
            Some(paths) => fs.rebuild_trimmed(output, if_exists, &paths.options(), monitor),
            None => fs.rebuild(output, if_exists, monitor),
        })
    })?;
    warn_of(rebuilt.caveats().warnings(), console);
    let inodes_with = |wanted: Fork| {
        let forks = rebuilt.forks.iter().filter(|&&(_, fork)| fork == wanted);
        Value::List(forks.map(|(ino, _)| ino.0.into()).collect())
    };
    let mut in_conflict: Vec<u64> = rebuilt.conflicts.iter().map(|conflict| conflict.ino.0).collect();
    in_conflict.dedup();
    let in_conflict: Vec<Value<'_>> = in_conflict.into_iter().map(Into::into).collect();
    console.out.record(&[
        ("ags", rebuilt.ags.into()),
        ("data_forks", inodes_with(Fork::Data)),
        ("attr_forks", inodes_with(Fork::Attr)),
        ("conflicts", if in_conflict.is_empty() { Value::Absent } else { Value::List(in_conflict) }),
    ])
}

fn warn_of(conflicts: &[Warning], console: &Console) {
    let (shown, others) = conflicts.split_at(conflicts.len().min(MAX_CONFLICTS_SHOWN));
    console.warn_of(shown);
    if !others.is_empty() {
        console.warn(format_args!("{} more are listed under `conflicts`", others.len()));
    }
}
