use xfs_core::Ino;

use crate::args::{FileArg, ImageArgs, OutArgs, range};
use crate::console::Console;
use crate::failure::Result;
use crate::output::Value;

/// Share blocks whose contents are equal, or tell what that would save
#[derive(clap::Args)]
#[command(mut_arg("output", |output| output.required(false)), mut_arg("force", |force| force.requires("output")))]
#[command(mut_arg("trim", |trim| trim.requires("output")))]
#[command(
    after_help = "Blocks are hashed, and their bytes compared before they are shared. Without -o, nothing is \
written.

Examples:
  xfslens dedupe disk.img
  xfslens dedupe disk.img /copies /vms -o smaller.img"
)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// Files, or directories with all below them [default: every file]
    #[arg(value_name = "FILE")]
    files: Vec<FileArg>,

    /// Cut a file at most 16 times for runs shorter than this; 0 shares all that is equal [default: 64K]
    #[arg(long, value_name = "BYTES", value_parser = range::bytes)]
    min_run: Option<u64>,

    #[command(flatten)]
    out: Option<OutArgs>,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open_to_edit(args.out.as_ref().map(|out| &out.output), console)?;
    let files: Vec<Ino> = args.files.iter().map(|file| Ok(file.open(&fs)?.ino())).collect::<Result<_>>()?;
    let savings = match &args.out {
        Some(out) => out.edit(&args.image, &fs, console, |edit| {
            console.watch(|monitor| edit.dedupe(&files, args.min_run, monitor))
        }),
        None => console.watch(|monitor| fs.duplicates(&files, args.min_run, monitor)),
    }?;
    if args.out.is_some() && fs.geometry().rt_group_count > 0 {
        console.warn("realtime files were passed over: only files on the data device are edited");
    }
    let realtime_bytes = Some(savings.realtime_saved_bytes).filter(|&bytes| bytes > 0).map(Value::Size);
    console.out.record(&[
        ("files", savings.files.into()),
        ("scanned_bytes", Value::Size(savings.scanned_bytes)),
        ("changed_files", savings.changed_files.into()),
        ("saved_bytes", Value::Size(savings.saved_bytes)),
        ("realtime_saved_bytes", Value::or_absent(realtime_bytes)),
        ("written", args.out.is_some().into()),
    ])
}
