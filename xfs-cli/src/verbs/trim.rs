//! `trim`: a sparse copy without deleted data.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use crate::args::{ImageArgs, OutArgs, TrimPaths};
use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::output::Value;

/// Write a sparse copy that holds no free space and nothing deleted
#[derive(clap::Args)]
#[command(mut_arg("trim", |trim| trim.hide(true)))]
#[command(
    after_help = "The files stay as they are. Free blocks, unwritten extents, the ends of last blocks, free inodes, gaps \
in directories and attributes, and the log are left out. A dirty log is replayed first, and a damaged filesystem \
is refused. Other partitions are copied as they are.

Examples:
  xfslens trim disk.img -o to-publish.img
  xfslens trim data.img --logdev log.img --rtdev rt.img -o new.img"
)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    #[command(flatten)]
    out: OutArgs,

    /// Where the emptied copy of an external log goes [default: OUT.log]
    #[arg(long, value_name = "PATH")]
    log_output: Option<PathBuf>,

    /// Where the trimmed copy of the realtime device goes [default: OUT.rt]
    #[arg(long, value_name = "PATH")]
    rt_output: Option<PathBuf>,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let (fs, output) = (args.image.open_to_edit(Some(&args.out.output), console)?, &args.out.output);
    let defaults = TrimPaths::beside(output, &args.image, &fs);
    let paths =
        TrimPaths { log: args.log_output.or(defaults.log), realtime: args.rt_output.or(defaults.realtime) };
    paths.expect_no_input(&args.image)?;
    console.watch(|monitor| fs.trim(output, args.out.if_exists(), &paths.options(), monitor))?;
    paths.warn_of_the_rest(&fs, console);

    let written = output.metadata().map_err(|cause| Failure::on_file("examine", output, cause))?;
    let mut fields = vec![
        ("size", Value::Size(written.len())),
        ("allocated_bytes", Value::Size(written.blocks() * 512)),
        ("replayed", fs.replayed().into()),
    ];
    fields.extend(paths.fields());
    console.out.record(&fields)
}
