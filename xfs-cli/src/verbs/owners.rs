use xfs_core::{AgBlock, BlockAddr, BlockSet, Filesystem, FsBlock, RtBlock};

use crate::args::ImageArgs;
use crate::args::range::{self, Span};
use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::output::Value;

/// Tell who owns blocks, bytes or sectors
#[derive(clap::Args)]
#[command(
    after_help = "A RANGE is START, START+LENGTH or FIRST-LAST, in decimal or 0x hex; bytes take K, M, G and T.
Places may be repeated and mixed. Without any, the whole data device is listed.

Examples:
  xfslens owners disk.img --block 1/100
  xfslens owners /dev/sdb --sector 123456+8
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
    #[arg(long, value_name = "BYTES", default_value = "512", value_parser = range::bytes)]
    sector_size: u64,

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

impl Args {
    fn blocks<'fs>(&self, fs: &'fs Filesystem) -> Result<BlockSet<'fs>> {
        let mut blocks = fs.block_set();
        for &(start, len) in &self.block {
            blocks.add(start, len)?;
        }
        for span in &self.fsblock {
            blocks.add_fsblocks(FsBlock(span.start), FsBlock(span.end() - 1))?;
        }
        for span in &self.byte {
            blocks.add_bytes(span.start, span.len)?;
        }
        for span in &self.sector {
            let bytes = |sectors: u64| {
                sectors.checked_mul(self.sector_size).ok_or_else(|| Failure::new("sector too large"))
            };
            blocks.add_bytes(bytes(span.start)?, bytes(span.len)?)?;
        }
        if self.block.is_empty() && self.fsblock.is_empty() && self.byte.is_empty() && self.sector.is_empty()
        {
            blocks.add_data_device();
        }
        Ok(blocks)
    }
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open(console)?;
    let blocks = args.blocks(&fs)?;
    let mappings = console.ask(|monitor| fs.owners(&blocks, monitor))?;
    let inodes = mappings.iter().filter_map(|mapping| mapping.owner.ino());
    let names = if args.no_paths { Vec::new() } else { console.ask(|monitor| fs.names(inodes, monitor))? };

    for mapping in &mappings {
        let index =
            mapping.owner.ino().and_then(|ino| names.binary_search_by_key(&ino, |names| names.ino).ok());
        let names = index.map(|index| &names[index]);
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
    Ok(())
}
