//! `owners --live`: the same rows from a mounted filesystem, and the choice of where sectors count from.

use std::ops::Range;
use std::os::unix::fs::FileTypeExt;

use xfs_core::{BlockAddr, ByteRanges, HitKind, Ino, Owner};
use xfs_live::{BlockDevice, Geometry};

use super::{Args, row};
use crate::args::sector::Notation;
use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::output::{summarize, summary_rows};

pub fn run(args: &Args, console: &mut Console) -> Result {
    let mount = crate::live::open(&args.image.path, args.image.options.to_live())?;
    let (offset, device) =
        if args.asks_for_bytes() { origin(args, mount.device(), console)? } else { (0, "device") };
    let (given, mut blocks) = (args.bytes()?, blocks(args, mount.geometry())?);
    if let (Some(BlockDevice { disk, disk_size, .. }), Some(last)) = (mount.device(), given.as_slice().last())
        && last.end > disk_size
    {
        let byte = last.start.max(disk_size);
        return Err(Failure::new(format_args!(
            "byte {byte} is past the end of {disk}, which has {disk_size} bytes"
        )));
    }
    let before = given.intersection(&std::iter::once(0..offset).collect());
    if before.bytes() > 0 {
        console.warn(format_args!(
            "{} of the bytes lie before the partition; if they count from its start, give --on-partition",
            before.bytes()
        ));
    }
    let inside = |bytes: &Range<u64>| bytes.start.saturating_sub(offset)..bytes.end.saturating_sub(offset);
    let given: ByteRanges = given.as_slice().iter().map(inside).collect();
    let mappings = console.ask(|monitor| mount.owners(&given.union(&blocks), monitor))?;

    let with_hits = args.summary || args.asks_for_bytes();
    blocks = if args.summary { blocks } else { ByteRanges::default() };
    let lost = given.union(&blocks);
    let mut hits =
        if with_hits { console.ask(|monitor| mount.hits(&lost, &mappings, monitor))? } else { Vec::new() };
    hits.iter_mut().filter(|hit| hit.kind != HitKind::Data).for_each(|hit| hit.offset += offset);

    let owners = mappings.iter().map(|mapping| mapping.owner).chain(hits.iter().filter_map(|hit| hit.owner));
    let inodes = owners.filter_map(Owner::ino).filter(|_| !args.no_paths);
    let names = console.ask(|monitor| mount.names(inodes, monitor))?;
    let names_of =
        |ino: Ino| names.binary_search_by_key(&ino, |names| names.ino).ok().map(|index| &names[index]);
    if !args.summary {
        mappings
            .iter()
            .try_for_each(|mapping| row(console, None, mapping, mapping.owner.ino().and_then(names_of)))?;
    }
    if mappings.iter().any(|mapping| mapping.owner == Owner::Cow) {
        console
            .out
            .line("\"cow\" is space that is staged for a copy on write: no file reads from it yet.")?;
    }
    if console.out.is_json() {
        return if args.summary {
            summary_rows(&mut console.out, None, &hits, &[], names_of)
        } else {
            Ok(())
        };
    }
    if with_hits {
        console.out.line("")?;
        let lost = lost.as_slice().iter().map(|bytes| bytes.start + offset..bytes.end + offset).collect();
        summarize(&mut console.out, ("asked about in this filesystem", device), &lost, &hits, &[], names_of)?;
    }
    Ok(())
}

/// The filesystem's first byte, counted as the asked bytes and sectors are, and what those are a part of.
///
/// The block layer reports a sector of the whole disk, even when it was read through a partition.
fn origin(args: &Args, device: Option<BlockDevice>, console: &mut Console) -> Result<(u64, &'static str)> {
    let Some(BlockDevice { name, disk, offset, stacked, .. }) = device else {
        return match args.on_partition {
            true => Ok((0, "device")),
            false => Err(Failure::new(
                "without /sys, the filesystem's place on its disk is unknown: give --on-partition",
            )),
        };
    };
    let reported: Vec<&str> = args
        .sectors()
        .filter_map(|sectors| {
            if let Notation::Kernel { device } = &sectors.notation { Some(&device[..]) } else { None }
        })
        .collect();
    if let Some(other) = reported.iter().find(|&&device| device != name && device != disk) {
        let advice = match stacked {
            true => format!(
                ": `xfslens owners /dev/{other} --sector N` follows volumes and arrays, even while mounted"
            ),
            false => String::new(),
        };
        return Err(Failure::new(format_args!(
            "that sector is of {other}, but the filesystem is on {name}{advice}"
        )));
    }
    let is_device = args.image.path.metadata().is_ok_and(|file| file.file_type().is_block_device());
    let of_disk = reported.contains(&&disk[..]) && disk != name;
    let of_partition = args.on_partition || reported.contains(&&name[..]);
    if of_disk && of_partition {
        return Err(Failure::new(format_args!(
            "some sectors count from the start of {disk}, and some from that of {name}"
        )));
    }
    if stacked && reported.is_empty() && !is_device {
        console.warn(format_args!(
            "{disk} is a volume or an array: for a sector of a disk below it, run `xfslens owners /dev/DISK --sector N`"
        ));
    }
    if disk == name || of_partition || is_device && !of_disk {
        console.out.line(format_args!("Sectors and bytes count from the start of {name}."))?;
        return Ok((0, "device"));
    }
    console.out.line(format_args!(
        "Sectors and bytes count from the start of the disk {disk}, as the kernel's log does. {name} starts at its sector {}.",
        offset / 512
    ))?;
    Ok((offset, "disk"))
}

/// The bytes of the blocks that were asked about: of the whole filesystem, if nothing else was.
fn blocks(args: &Args, geometry: Geometry) -> Result<ByteRanges> {
    let (block_size, ag_blocks) = (u64::from(geometry.block_size), u64::from(geometry.ag_blocks));
    let byte_of = |ag: u64, block: u64| {
        let linear = ag.saturating_mul(ag_blocks).saturating_add(block);
        let exists = block < ag_blocks && linear < geometry.blocks;
        exists
            .then(|| linear * block_size)
            .ok_or_else(|| Failure::new(format_args!("there is no block {ag}/{block}")))
    };
    let mut ranges = Vec::new();
    for &(start, len) in &args.block {
        let BlockAddr::Data(ag, block) = start else {
            return Err(Failure::new("--live answers for the data device only"));
        };
        let (ag, first) = (u64::from(ag.0), u64::from(block.0));
        ranges.push(byte_of(ag, first)?..byte_of(ag, first + (len - 1))? + block_size);
    }
    let unpacked = |fsblock: u64| {
        byte_of(fsblock / ag_blocks.next_power_of_two(), fsblock % ag_blocks.next_power_of_two())
    };
    for span in &args.fsblock {
        ranges.push(unpacked(span.start)?..unpacked(span.end() - 1)? + block_size);
    }
    if ranges.is_empty() && !args.asks_for_bytes() {
        ranges.push(0..geometry.blocks * block_size);
    }
    Ok(ranges.into_iter().collect())
}
