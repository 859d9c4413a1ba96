//! `owners` on an image: a row for each mapping and, for lost bytes, a summary of what they damage.

use xfs_core::{BlockSet, ByteRanges, Filesystem, HitKind, Ino, Mapping, NameIndex, Names};

use super::{Args, row};
use crate::console::Console;
use crate::failure::Result;
use crate::output::{summarize, summary_rows};

/// A filesystem, and what its rows call it, if they do.
type Volume<'a> = (&'a Filesystem, Option<&'a str>);

/// Prints the owners in one filesystem: of `bytes`, and of the blocks that `args` name.
pub(super) fn answer(
    args: &Args,
    (fs, volume): Volume<'_>,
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
        bytes = bytes.union(&more);
    }
    // The hits are found even where they are not printed, so that the exit status does not depend on --json.
    if args.summary || args.asks_for_bytes() || on_rtdev && args.has_rt_map() {
        return answer_with_hits(args, (fs, volume), (&blocks, &bytes), console);
    }
    let mappings = console.ask(|monitor| fs.scan_owners(&blocks, monitor))?;
    let names = name_index(args, fs, mappings.inodes(), console)?;
    rows(volume, mappings, &names, console)
}

fn answer_with_hits(
    args: &Args,
    (fs, volume): Volume<'_>,
    (blocks, bytes): (&BlockSet<'_>, &ByteRanges),
    console: &mut Console,
) -> Result {
    let on_rtdev = args.is_about_rtdev(fs);
    let mappings = console.ask(|monitor| fs.owners(blocks, monitor))?;
    let hits_of = if on_rtdev { Filesystem::rt_hits } else { Filesystem::hits };
    let hits = console.ask(|monitor| hits_of(fs, bytes, &mappings, monitor))?;
    // An inode that lies in the lost bytes owns none of them, and needs its name all the same.
    let owners = mappings.iter().map(|mapping| mapping.owner).chain(hits.iter().filter_map(|hit| hit.owner));
    let names = name_index(args, fs, owners.filter_map(|owner| owner.ino()), console)?;

    if !args.summary {
        rows(volume, mappings.iter().copied().map(Ok), &names, console)?;
        if console.out.is_json() {
            return Ok(());
        }
        if !mappings.is_empty() {
            console.out.line("")?;
        }
    }
    let names: Vec<Names> = names.into_names().collect();
    let names_of =
        |ino: Ino| names.binary_search_by_key(&ino, |names| names.ino).ok().map(|index| &names[index]);
    let lost_inodes = hits.iter().filter(|hit| hit.kind == HitKind::Inode && !args.no_paths);
    let lost_inodes = lost_inodes.filter_map(|hit| hit.owner?.ino());
    let directories = console.watch(|monitor| fs.lost_names(lost_inodes, monitor))?;
    if console.out.is_json() {
        return summary_rows(&mut console.out, volume, &hits, &directories, names_of);
    }
    let heading = if args.summary { "asked about" } else { "asked about by byte, sector or list" };
    let device = if on_rtdev { "realtime device" } else { "image" };
    summarize(&mut console.out, (heading, device), bytes, &hits, &directories, names_of)?;
    if console.is_partial() {
        console
            .out
            .line("Some metadata could not be read, so this summary may lack files or their names.")?;
    }
    Ok(())
}

/// An index of no inodes, with `--no-paths`.
fn name_index(
    args: &Args,
    fs: &Filesystem,
    inodes: impl Iterator<Item = Ino>,
    console: &mut Console,
) -> Result<NameIndex> {
    console.ask(|monitor| fs.name_index(inodes.take_while(|_| !args.no_paths), monitor))
}

fn rows(
    volume: Option<&str>,
    mappings: impl Iterator<Item = xfs_core::Result<Mapping>>,
    names: &NameIndex,
    console: &mut Console,
) -> Result {
    for mapping in mappings {
        if let Some(mapping) = console.tolerate(mapping) {
            row(console, volume, &mapping, mapping.owner.ino().and_then(|ino| names.get(ino)).as_ref())?;
        }
    }
    Ok(())
}
