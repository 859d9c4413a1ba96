//! `owners`: the options, and the choice of filesystems to ask.
//!
//! `places` reads what was asked about. `image` prints the answer from an image, and `live` from a mount.

mod image;
mod live;
mod places;

use std::path::PathBuf;

use xfs_core::{BlockAddr, Mapping, Names};

use self::places::{blocks_in_group, unit_size};
use crate::args::range::{self, Span};
use crate::args::sector::{self, Sectors};
use crate::args::{ImageArgs, cannot_open};
use crate::console::Console;
use crate::failure::Result;
use crate::output::Value;

/// Tell who owns blocks, bytes or sectors
#[derive(clap::Args)]
#[command(
    after_help = "A RANGE is START, START+LENGTH or FIRST-LAST, in decimal or 0x hex; bytes take K, M, G and T.
Places may be repeated and mixed. Without any, the whole data device is listed.
Bytes, sectors, --badblocks and all that a --ddrescue map has not rescued count from the start of IMAGE.
They lead through partitions, arrays and volumes to whichever XFS holds them.
For them, the text ends with a summary of the files that their loss damages.

Examples:
  xfslens owners disk.img --block 1/100
  xfslens owners /dev/sdb --sector 123456+8
  xfslens owners /dev/sdb --sector \"$(dmesg | grep 'dev sdb')\"
  xfslens owners --live /srv --sector 123456
  xfslens owners rescued.img --ddrescue rescued.map --summary --json
  badblocks -b 4096 /dev/sdb | xfslens owners /dev/sdb --badblocks - --badblocks-size 4096
  xfslens owners disk.img --on-rtdev --sector 123456+8
  xfslens owners disk.img --byte 1G-2G --no-paths --json"
)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// Blocks of an allocation group, or with `rt` for AG, of the realtime device
    #[arg(long, value_name = "AG/RANGE", value_parser = blocks_in_group)]
    block: Vec<(BlockAddr, u64)>,

    /// Blocks by the packed numbers that xfs_db prints
    #[arg(long, value_name = "RANGE", value_parser = range::span)]
    fsblock: Vec<Span>,

    /// Bytes from the start of IMAGE
    #[arg(long, value_name = "RANGE", value_parser = range::byte_span)]
    byte: Vec<Span>,

    /// Sectors from the start of IMAGE, or the lines of dmesg or smartctl that name them
    #[arg(long, value_name = "RANGE", value_parser = sector::sectors)]
    sector: Vec<Sectors>,

    /// The bytes in a sector [default: 512]
    #[arg(long, value_name = "BYTES", value_parser = unit_size)]
    sector_size: Option<u64>,

    /// The blocks in a list that badblocks wrote; `-` is standard input
    #[arg(long, value_name = "FILE")]
    badblocks: Vec<PathBuf>,

    /// The bytes in a block of that list, as given to `badblocks -b` [default: 1024]
    #[arg(long, value_name = "BYTES", value_parser = unit_size)]
    badblocks_size: Option<u64>,

    /// Bytes, sectors and --badblocks count from the start of the realtime device, as --rt-ddrescue does
    #[arg(long, conflicts_with = "fsblock")]
    on_rtdev: bool,

    /// Only what losing the places means: with --json, a row for each thing that is hit
    #[arg(long)]
    summary: bool,

    /// Do not look up the owners' names
    #[arg(long)]
    no_paths: bool,

    /// Ask the kernel about the mounted XFS that IMAGE is a path on, or the device of
    #[arg(long, conflicts_with_all = crate::live::IMAGE_ONLY, conflicts_with_all = ["on_rtdev", "ddrescue", "rt_ddrescue"])]
    live: bool,

    /// With --live and a path: sectors and bytes count from the start of the partition, not of the whole disk
    #[arg(long, requires = "live")]
    on_partition: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    if args.live {
        return live::run(&args, console);
    }
    let path = &args.image.path;
    let ((options, lost), given) = (args.image.options.to_options(path, console)?, args.bytes()?);
    let asked = given.union(&lost);
    // Bytes of the image tell which filesystems are meant. Blocks do not.
    let opened =
        if args.asks_for_bytes() && !args.on_rtdev && args.block.is_empty() && args.fsblock.is_empty() {
            options.open_holding(path, &asked).map(|opened| console.take(opened))
        } else {
            options.open(path).map(|fs| vec![(fs, asked.clone())])
        };
    let opened = opened.map_err(|error| cannot_open(path, error))?;
    args.warn_of_doubts(console);
    for (index, (fs, held)) in opened.iter().enumerate() {
        let volume =
            fs.volume().map(String::from).or(fs.origin().partition.map(|number| format!("p{number}")));
        if let Some(volume) = volume.as_ref().filter(|_| opened.len() > 1) {
            if index > 0 {
                console.out.line("")?;
            }
            console.out.line(format_args!("In {volume}:"))?;
        }
        console.warn_of(&fs.warnings());
        if args.has_rt_map() && !args.is_about_rtdev(fs) {
            console.warn("what --rt-ddrescue has not rescued is not listed here: ask again with --on-rtdev");
        }
        let bytes = match opened.len() {
            _ if args.is_about_rtdev(fs) => given.union(fs.rt_unreadable()),
            1 => given.union(&fs.unrescued()),
            _ => held.clone(),
        };
        image::answer(&args, (fs, volume.as_deref().filter(|_| args.asks_for_bytes())), bytes, console)?;
    }
    Ok(())
}

fn row(console: &mut Console, volume: Option<&str>, mapping: &Mapping, names: Option<&Names>) -> Result {
    console.out.row(&[
        ("volume", Value::or_absent(volume)),
        ("ag", mapping.start.ag().into()),
        ("start", mapping.start.block().into()),
        ("len", mapping.len.into()),
        ("owner", mapping.owner.into()),
        ("offset", mapping.offset.into()),
        ("flags", mapping.flags.into()),
        ("label", Value::or_absent(names.and_then(|names| names.label).map(|label| label.name()))),
        ("paths", Value::or_absent(names.map(|names| Value::paths(&names.paths)))),
    ])
}
