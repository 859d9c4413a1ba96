//! The places that `owners` is asked about, from its options: blocks, or bytes of the image.

use std::ops::Range;
use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;

use xfs_core::{AgBlock, BlockAddr, BlockSet, ByteRanges, Filesystem, FsBlock, RtBlock, parse_badblocks};

use super::Args;
use crate::args::range::{self, Span};
use crate::args::read_lists;
use crate::args::sector::{Notation, Reported};
use crate::console::Console;
use crate::failure::{Failure, Result};

pub(super) fn blocks_in_group(text: &str) -> std::result::Result<(BlockAddr, u64), String> {
    let (group, blocks) = text.split_once('/').ok_or("expected AG/RANGE, such as 0/128+8")?;
    let Span { start, len } = range::span(blocks)?;
    if group == "rt" {
        return Ok((BlockAddr::Realtime(RtBlock(start)), len));
    }
    let block = u32::try_from(start).map_err(|_| format!("{start} is too large for a block of an AG"))?;
    Ok((BlockAddr::Data(range::ag_number(group)?, AgBlock(block)), len))
}

pub(super) fn unit_size(text: &str) -> std::result::Result<u64, String> {
    Some(range::bytes(text)?).filter(|&bytes| bytes > 0).ok_or_else(|| "it cannot be 0".into())
}

impl Args {
    /// Whether any place counts from the start of the image. A list may well be empty.
    pub(super) fn asks_for_bytes(&self) -> bool {
        self.byte.len() + self.sector.len() + self.badblocks.len() + self.image.options.disks.ddrescue.len()
            > 0
    }

    /// Whether the question is about a realtime device of its own. Places that can only lie there need no flag.
    pub(super) fn is_about_rtdev(&self, fs: &Filesystem) -> bool {
        let is_elsewhere = self.asks_for_bytes()
            || !self.fsblock.is_empty()
            || self.block.iter().any(|(start, _)| start.ag().is_some());
        let is_there = self.has_rt_map() || !self.block.is_empty() && fs.geometry().has_realtime_device();
        self.on_rtdev || is_there && !is_elsewhere
    }

    pub(super) fn has_rt_map(&self) -> bool {
        !self.image.options.rt_ddrescue.is_empty()
    }

    pub(super) fn sectors(&self) -> impl Iterator<Item = &Reported> {
        self.sector.iter().flat_map(|sectors| &sectors.0)
    }

    /// Tells of options that have no effect, and of sectors that may not be the ones that were meant.
    pub(super) fn warn_of_doubts(&self, console: &Console) {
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

    pub(super) fn bytes(&self) -> Result<ByteRanges> {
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

    pub(super) fn add_blocks(&self, blocks: &mut BlockSet<'_>) -> Result {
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
