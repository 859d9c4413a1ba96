use std::path::PathBuf;

use xfs_core::ReplayOptions;

use crate::args::{ImageArgs, OutArgs, TrimPaths, with_suffix};
use crate::console::Console;
use crate::failure::Result;

/// Write the filesystem as a mount would leave it, with a clean log, in a new image
#[derive(clap::Args)]
#[command(
    after_help = "This keeps the last writes before a crash, which `xfs_repair -L` would discard. It needs no root.

Examples:
  xfslens replay snapshot.img -o clean.img
  xfslens replay data.img --logdev log.img -o clean.img --log-output clean.log"
)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    #[command(flatten)]
    out: OutArgs,

    /// Where the clean copy of an external log goes, with which OUT must be mounted [default: OUT.log]
    #[arg(long, value_name = "PATH")]
    log_output: Option<PathBuf>,

    /// Keep OUT without checking it, for xfs_repair to mend
    #[arg(long, conflicts_with = "trim")]
    allow_damage: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open_to_edit(Some(&args.out.output), console)?;
    let (output, if_exists) = (&args.out.output, args.out.if_exists());
    let paths = if args.out.trim {
        let defaults = TrimPaths::beside(output, &args.image, &fs);
        let paths = TrimPaths { log: args.log_output.or(defaults.log), ..defaults };
        paths.expect_no_input(&args.image)?;
        console.watch(|monitor| fs.trim(output, if_exists, &paths.options(), monitor))?;
        paths.warn_of_the_rest(&fs, console);
        paths
    } else {
        let needs_new_log = fs.replayed() && fs.geometry().has_external_log();
        let log = args.log_output.or_else(|| needs_new_log.then(|| with_suffix(output, ".log")));
        let options = ReplayOptions::new().allow_damage(args.allow_damage);
        let options = log.iter().fold(options, ReplayOptions::log_output);
        console.watch(|monitor| fs.replay(output, if_exists, &options, monitor))?;
        args.out.note_deleted_data();
        TrimPaths { log, realtime: None }
    };
    let fields: Vec<_> = [("replayed", fs.replayed().into())].into_iter().chain(paths.fields()).collect();
    console.out.record(&fields)
}
