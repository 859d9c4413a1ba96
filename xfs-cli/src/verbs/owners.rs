mod live;

use std::ops::Range;
use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;

use xfs_core::{
    AgBlock, BlockAddr, BlockSet, ByteRanges, Filesystem, FsBlock, HitKind, Ino, Mapping, Names, RtBlock,
    parse_badblocks,
};

use crate::args::range::{self, Span};
use crate::args::sector::{self, Notation, Reported, Sectors};
use crate::args::{ImageArgs, cannot_open, read_lists};
use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::output::{Value, summarize, summary_rows};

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

fn blocks_in_group(text: &str) -> std::result::Result<(BlockAddr, u64), String> {
    let (group, blocks) = text.split_once('/').ok_or("expected AG/RANGE, such as 0/128+8")?;
    let Span { start, len } = range::span(blocks)?;
    if group == "rt" {
        return Ok((BlockAddr::Realtime(RtBlock(start)), len));
    }
    let block = u32::try_from(start).map_err(|_| format!("{start} is too large for a block of an AG"))?;
    Ok((BlockAddr::Data(range::ag_number(group)?, AgBlock(block)), len))
}

fn unit_size(text: &str) -> std::result::Result<u64, String> {
    Some(range::bytes(text)?).filter(|&bytes| bytes > 0).ok_or_else(|| "it cannot be 0".into())
}

impl Args {
    /// Whether any place counts from the start of the image. A list may well be empty.
    fn asks_for_bytes(&self) -> bool {
        self.byte.len() + self.sector.len() + self.badblocks.len() + self.image.options.disks.ddrescue.len()
            > 0
    }

    /// Whether the question is about a realtime device of its own. Places that can only lie there need no flag.
    fn is_about_rtdev(&self, fs: &Filesystem) -> bool {
        let is_elsewhere = self.asks_for_bytes()
            || !self.fsblock.is_empty()
            || self.block.iter().any(|(start, _)| start.ag().is_some());
        let is_there = self.has_rt_map() || !self.block.is_empty() && fs.geometry().has_realtime_device();
        self.on_rtdev || is_there && !is_elsewhere
    }

    fn has_rt_map(&self) -> bool {
        !self.image.options.rt_ddrescue.is_empty()
    }

    fn sectors(&self) -> impl Iterator<Item = &Reported> {
        self.sector.iter().flat_map(|sectors| &sectors.0)
    }

    /// Tells of options that have no effect, and of sectors that may not be the ones that were meant.
    fn warn_of_doubts(&self, console: &Console) {
        let is_logical = |sectors: &Reported| !matches!(sectors.notation, Notation::Kernel { .. });
        if self.sector_size.is_some() && !self.sectors().any(is_logical) {
            console.warn(match (self.badblocks.is_empty(), self.sector.is_empty()) {
                (false, _) => "--sector-size is ignored: the unit of --badblocks is --badblocks-size",
                (true, false) => "--sector-size is ignored: the kernel always counts in 512 bytes",
                (true, true) => "--sector-size is ignored without --sector",
            });
        }
        if self.badblocks_size.is_some() && self.badblocks.is_empty() {
            console.warn(
                "--badblocks-size is ignored without --badblocks; the unit of --sector is --sector-size",
            );
        }
        let is_disk = |path: &PathBuf| path.metadata().is_ok_and(|file| file.file_type().is_block_device());
        let disk = self.image.path.canonicalize().ok().filter(|path| is_disk(path) && !self.on_rtdev);
        for Reported { span, notation } in self.sectors() {
            match (notation, &disk) {
                (Notation::Grouped, _) => console.warn(format_args!(
                    "the commas are taken to group thousands, as in sector {}: repeat --sector for several",
                    span.start
                )),
                (Notation::Kernel { device }, Some(disk)) if !disk.ends_with(device) => console.warn(
                    format_args!("sector {} is of {device}, but IMAGE is {}", span.start, disk.display()),
                ),
                _ => {}
            }
        }
    }

    fn bytes(&self) -> Result<ByteRanges> {
        let block_size = self.badblocks_size.unwrap_or(1024);
        let listed = read_lists(&self.badblocks, |list| parse_badblocks(list, block_size))?;
        let mut ranges: Vec<Range<u64>> = listed.as_slice().to_vec();
        ranges.extend(self.byte.iter().map(|span| span.start..span.end()));
        for Reported { span, notation } in self.sectors() {
            let size = match notation {
                Notation::Kernel { .. } => 512,
                Notation::Plain | Notation::Grouped => self.sector_size.unwrap_or(512),
            };
            let too_large =
                || Failure::new(format_args!("sector {} is past the end of any disk", span.end() - 1));
            let end = span.end().checked_mul(size).ok_or_else(too_large)?;
            ranges.push(span.start * size..end);
        }
        Ok(ranges.into_iter().collect())
    }

    fn add_blocks(&self, blocks: &mut BlockSet<'_>) -> Result {
        for &(start, len) in &self.block {
            blocks.add(start, len)?;
        }
        for span in &self.fsblock {
            blocks.add_fsblocks(FsBlock(span.start), FsBlock(span.end() - 1))?;
        }
        if self.block.is_empty() && self.fsblock.is_empty() && !self.asks_for_bytes() && !self.has_rt_map() {
            if self.on_rtdev {
                blocks.add_realtime_section()
            } else {
                blocks.add_data_device()
            };
        }
        Ok(())
    }
}

/// What the maps have not rescued. For a copy of one partition they go on to list the rest of the disk, which is left out.
fn unrescued(fs: &Filesystem) -> ByteRanges {
    let (geometry, origin) = (fs.geometry(), fs.origin());
    let size = origin.image_size;
    let is_whole_and_bare = origin.offset == 0
        && fs.volume().is_none()
        && geometry.realtime_blocks == 0
        && size >= geometry.blocks * u64::from(geometry.block_size);
    fs.unreadable()
        .as_slice()
        .iter()
        .map(move |lost| match is_whole_and_bare && lost.contains(&size) {
            true => lost.start..size,
            false => lost.clone(),
        })
        .collect()
}

pub fn run(args: Args, console: &mut Console) -> Result {
    if args.live {
        return live::run(&args, console);
    }
    let path = &args.image.path;
    let ((options, lost), given) = (args.image.options.to_options(path, console)?, args.bytes()?);
    let asked = union(&given, &lost);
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
            _ if args.is_about_rtdev(fs) => union(&given, fs.rt_unreadable()),
            1 => union(&given, &unrescued(fs)),
            _ => held.clone(),
        };
        answer(&args, (fs, volume.as_deref().filter(|_| args.asks_for_bytes())), bytes, console)?;
    }
    Ok(())
}

fn union(a: &ByteRanges, b: &ByteRanges) -> ByteRanges {
    [a.as_slice(), b.as_slice()].concat().into_iter().collect()
}

/// Prints the owners in one filesystem. `volume` is what its rows call it, if they do.
fn answer(
    args: &Args,
    (fs, volume): (&Filesystem, Option<&str>),
    mut bytes: ByteRanges,
    console: &mut Console,
) -> Result {
    let on_rtdev = args.is_about_rtdev(fs);
    let mut blocks =
        console.ask(|_| if on_rtdev { fs.rt_blocks_holding(&bytes) } else { fs.blocks_holding(&bytes) })?;
    args.add_blocks(&mut blocks)?;
    if args.summary {
        let mut whole_blocks = fs.block_set();
        args.add_blocks(&mut whole_blocks)?;
        let more = console.ask(|_| {
            if on_rtdev { fs.rt_bytes_holding(&whole_blocks) } else { fs.bytes_holding(&whole_blocks) }
        })?;
        bytes = union(&bytes, &more);
    }
    let mappings = console.ask(|monitor| fs.owners(&blocks, monitor))?;
    // Even where they are not printed, so that the exit status does not depend on --json.
    let with_hits = args.summary || args.asks_for_bytes() || on_rtdev && args.has_rt_map();
    let hits_of = if on_rtdev { Filesystem::rt_hits } else { Filesystem::hits };
    let hits =
        if with_hits { console.ask(|monitor| hits_of(fs, &bytes, &mappings, monitor))? } else { Vec::new() };

    // An inode that lies in the lost bytes owns none of them, and needs its name all the same.
    let owners = mappings.iter().map(|mapping| mapping.owner).chain(hits.iter().filter_map(|hit| hit.owner));
    let inodes = owners.filter_map(|owner| owner.ino());
    let names = if args.no_paths { Vec::new() } else { console.ask(|monitor| fs.names(inodes, monitor))? };
    let names_of =
        |ino: Ino| names.binary_search_by_key(&ino, |names| names.ino).ok().map(|index| &names[index]);

    if !args.summary {
        mappings
            .iter()
            .try_for_each(|mapping| row(console, volume, mapping, mapping.owner.ino().and_then(names_of)))?;
        if !with_hits || console.out.is_json() {
            return Ok(());
        }
        if !mappings.is_empty() {
            console.out.line("")?;
        }
    }
    let lost_inodes = hits.iter().filter(|hit| hit.kind == HitKind::Inode && !args.no_paths);
    let lost_inodes = lost_inodes.filter_map(|hit| hit.owner?.ino());
    let directories = console.watch(|monitor| fs.lost_names(lost_inodes, monitor))?;
    if console.out.is_json() {
        return summary_rows(&mut console.out, volume, &hits, &directories, names_of);
    }
    let heading = if args.summary { "asked about" } else { "asked about by byte, sector or list" };
    let device = if on_rtdev { "realtime device" } else { "image" };
    summarize(&mut console.out, (heading, device), &bytes, &hits, &directories, names_of)?;
    if console.is_partial() {
        console
            .out
            .line("Some metadata could not be read, so this summary may lack files or their names.")?;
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
