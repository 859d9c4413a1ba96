use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use xfs_core::ReplayOptions;

use crate::args::{ImageArgs, OutArgs};
use crate::console::Console;
use crate::failure::Result;
use crate::output::Value;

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
    #[arg(long)]
    allow_damage: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open_to_edit(Some(&args.out.output), console)?;
    let needs_new_log = fs.replayed() && fs.geometry().has_external_log();
    let beside_output = || {
        let mut name = args.out.output.clone().into_os_string();
        name.push(".log");
        PathBuf::from(name)
    };
    let log_output = args.log_output.or_else(|| needs_new_log.then(beside_output));
    let options = ReplayOptions::new().allow_damage(args.allow_damage);
    let options = log_output.iter().fold(options, ReplayOptions::log_output);
    console.watch(|monitor| fs.replay(&args.out.output, args.out.if_exists(), &options, monitor))?;
    let mut fields = vec![("replayed", fs.replayed().into())];
    fields.extend(log_output.iter().map(|path| ("log_output", Value::Bytes(path.as_os_str().as_bytes()))));
    console.out.record(&fields)
}
