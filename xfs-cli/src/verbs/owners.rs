use std::ops::Range;
use std::path::PathBuf;

use xfs_core::{
    AgBlock, BlockAddr, BlockSet, ByteRanges, Filesystem, FsBlock, Ino, RtBlock, parse_badblocks,
};

use crate::args::range::{self, Span};
use crate::args::{ImageArgs, read_lists};
use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::output::{Value, summarize};

/// Tell who owns blocks, bytes or sectors
#[derive(clap::Args)]
#[command(
    after_help = "A RANGE is START, START+LENGTH or FIRST-LAST, in decimal or 0x hex; bytes take K, M, G and T.
Places may be repeated and mixed. Without any, the whole data device is listed.
Bytes, sectors, --badblocks and all that a --ddrescue map has not rescued count from the start of IMAGE.
For them, the text ends with a summary of the files that their loss damages.

Examples:
  xfslens owners disk.img --block 1/100
  xfslens owners /dev/sdb --sector 123456+8
  xfslens owners rescued.img --ddrescue rescued.map
  badblocks -b 4096 /dev/sdb | xfslens owners /dev/sdb --badblocks - --badblocks-size 4096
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

    /// Sectors from the start of IMAGE
    #[arg(long, value_name = "RANGE", value_parser = range::span)]
    sector: Vec<Span>,

    /// The bytes in a sector
    #[arg(long, value_name = "BYTES", default_value = "512", value_parser = unit_size)]
    sector_size: u64,

    /// The blocks in a list that badblocks wrote; `-` is standard input
    #[arg(long, value_name = "FILE")]
    badblocks: Vec<PathBuf>,

    /// The bytes in a block of that list, as given to `badblocks -b`
    #[arg(long, value_name = "BYTES", default_value = "1024", value_parser = unit_size)]
    badblocks_size: u64,

    /// Do not look up the owners' names
    #[arg(long)]
    no_paths: bool,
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
        self.byte.len() + self.sector.len() + self.badblocks.len() + self.image.options.ddrescue.len() > 0
    }

    fn bytes(&self, fs: &Filesystem) -> Result<ByteRanges> {
        let listed = read_lists(&self.badblocks, |list| parse_badblocks(list, self.badblocks_size))?;
        let mut ranges: Vec<Range<u64>> = [listed.as_slice(), fs.unreadable().as_slice()].concat();
        ranges.extend(self.byte.iter().map(|span| span.start..span.end()));
        for span in &self.sector {
            let too_large =
                || Failure::new(format_args!("sector {} is past the end of any disk", span.end() - 1));
            let end = span.end().checked_mul(self.sector_size).ok_or_else(too_large)?;
            ranges.push(span.start * self.sector_size..end);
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
        if self.block.is_empty() && self.fsblock.is_empty() && !self.asks_for_bytes() {
            blocks.add_data_device();
        }
        Ok(())
    }
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open(console)?;
    let bytes = args.bytes(&fs)?;
    let mut blocks = console.ask(|_| fs.blocks_holding(&bytes))?;
    args.add_blocks(&mut blocks)?;
    let mappings = console.ask(|monitor| fs.owners(&blocks, monitor))?;
    let with_summary = args.asks_for_bytes() && !console.out.is_json();
    let hits =
        if with_summary { console.ask(|monitor| fs.hits(&bytes, &mappings, monitor))? } else { Vec::new() };

    // An inode that lies in the lost bytes owns none of them, and needs its name all the same.
    let owners = mappings.iter().map(|mapping| mapping.owner).chain(hits.iter().filter_map(|hit| hit.owner));
    let inodes = owners.filter_map(|owner| owner.ino());
    let names = if args.no_paths { Vec::new() } else { console.ask(|monitor| fs.names(inodes, monitor))? };
    let names_of =
        |ino: Ino| names.binary_search_by_key(&ino, |names| names.ino).ok().map(|index| &names[index]);

    for mapping in &mappings {
        let names = mapping.owner.ino().and_then(names_of);
        console.out.row(&[
            ("ag", mapping.start.ag().into()),
            ("start", mapping.start.block().into()),
            ("len", mapping.len.into()),
            ("owner", mapping.owner.into()),
            ("offset", mapping.offset.into()),
            ("flags", mapping.flags.into()),
            ("label", Value::or_absent(names.and_then(|names| names.label).map(|label| label.name()))),
            ("paths", Value::or_absent(names.map(|names| Value::paths(&names.paths)))),
        ])?;
    }
    if with_summary {
        if !mappings.is_empty() {
            console.out.line("")?;
        }
        summarize(&mut console.out, &bytes, &hits, names_of)?;
        if console.is_partial() {
            console
                .out
                .line("Some metadata could not be read, so this summary may lack files or their names.")?;
        }
    }
    Ok(())
}
