use std::path::PathBuf;

use crate::args::{DiskArgs, cannot_open};
use crate::console::Console;
use crate::failure::Result;
use crate::output::Value;

/// List a disk's partitions, arrays and logical volumes, and what each holds
#[derive(clap::Args)]
#[command(after_help = "A row's VOLUME is what --volume takes. What a scan finds is opened with --offset.

Examples:
  xfslens volumes /dev/sda
  xfslens volumes disk0.img --with disk1.img --with disk2.img
  xfslens volumes /dev/sdb --scan")]
pub struct Args {
    /// A disk, a member of an array or a volume group, or a virtual disk
    #[arg(value_name = "IMAGE")]
    path: PathBuf,

    /// Read all of the disks, to find filesystems that no table names
    #[arg(long)]
    scan: bool,

    #[command(flatten)]
    disks: DiskArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let (options, _) = args.disks.to_options(&args.path, console)?;
    let volumes = match args.scan {
        true => console.ask(|monitor| options.scan(&args.path, monitor))?,
        false => options.volumes(&args.path).map_err(|error| cannot_open(&args.path, error))?,
    };
    for volume in &volumes {
        console.out.row(&[
            ("volume", volume.name.as_deref().into()),
            ("kind", Value::Text(&volume.kind)),
            ("size", Value::Size(volume.size)),
            ("content", volume.content.into()),
            ("offset", Value::or_absent(volume.offset)),
            ("label", Value::or_absent(volume.label.as_deref())),
            ("uuid", Value::or_absent(volume.uuid.map(|uuid| uuid.to_string()).as_deref())),
            ("problem", Value::or_absent(volume.problem.as_deref())),
        ])?;
    }
    Ok(())
}
