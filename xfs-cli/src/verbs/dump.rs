use xfs_core::{
    AgNumber, ErrorKind, FreeExtent, GroupNumber, InodeChunk, MappingFlags, RefcountRecord, RmapRecord,
    RtGroupNumber, Tree, TreeKind,
};

use crate::args::{ImageArgs, range};
use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::output::{Output, Value};

/// List the records of one of the B+trees of the AGs or the realtime groups
#[derive(clap::Args)]
#[command(after_help = "Examples:
  xfslens dump disk.img rmap --ag 0
  xfslens dump disk.img refcount --json
  xfslens dump disk.img rtrmap --group 2")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    tree: TreeName,

    /// Only this allocation group, or for a realtime tree this realtime group
    #[arg(long, visible_alias = "group", value_name = "N", value_parser = range::ag_number)]
    ag: Option<AgNumber>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum TreeName {
    /// Free space by block
    Bno,
    /// Free space by size
    Cnt,
    /// Inode chunks
    Ino,
    /// Inode chunks with a free inode
    Fino,
    /// Reverse mappings
    Rmap,
    /// Reference counts
    Refcount,
    /// Reverse mappings of the realtime groups
    Rtrmap,
    /// Reference counts of the realtime groups
    Rtrefcount,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open(console)?;
    let is_realtime = matches!(args.tree, TreeName::Rtrmap | TreeName::Rtrefcount);
    let count = if is_realtime { fs.geometry().rt_group_count } else { fs.geometry().ag_count };
    if count == 0 {
        return Err(Failure::new("this filesystem has no realtime groups"));
    }
    for index in args.ag.map_or(0..=count - 1, |only| only.0..=only.0) {
        let group = if is_realtime { fs.group(RtGroupNumber(index)) } else { fs.group(AgNumber(index)) }?;
        let (number, ag) = (group.number(), || fs.ag(AgNumber(index)));
        match args.tree {
            TreeName::Bno => dump(number, ag()?.bno(), free_row, console),
            TreeName::Cnt => dump(number, ag()?.cnt(), free_row, console),
            TreeName::Ino => dump(number, ag()?.ino(), chunk_row, console),
            TreeName::Fino => dump(number, ag()?.fino(), chunk_row, console),
            TreeName::Rmap | TreeName::Rtrmap => dump(number, group.rmap(), rmap_row, console),
            TreeName::Refcount | TreeName::Rtrefcount => {
                dump(number, group.refcount(), refcount_row, console)
            }
        }?;
    }
    Ok(())
}

/// Damage ends this group's records, and leaves the others' to follow.
fn dump<K: TreeKind>(
    group: GroupNumber,
    tree: xfs_core::Result<&Tree<K>>,
    row: impl Fn(&mut Output, GroupNumber, K::Record) -> Result,
    console: &mut Console,
) -> Result {
    let tree = match tree {
        Err(error) if error.kind() == ErrorKind::Unsupported => return Err(error.into()),
        tree => console.tolerate(tree),
    };
    let Some(tree) = tree else { return Ok(()) };
    for record in tree.scan() {
        if let Some(record) = console.tolerate(record) {
            row(&mut console.out, group, record)?;
        }
    }
    Ok(())
}

fn group_field(group: GroupNumber) -> (&'static str, Value<'static>) {
    (if matches!(group, GroupNumber::Ag(_)) { "ag" } else { "group" }, group.index().into())
}

fn free_row(out: &mut Output, group: GroupNumber, free: FreeExtent) -> Result {
    out.row(&[group_field(group), ("start", free.start.into()), ("len", free.len.into())])
}

fn chunk_row(out: &mut Output, group: GroupNumber, chunk: InodeChunk) -> Result {
    out.row(&[
        group_field(group),
        ("start_ino", chunk.start.into()),
        ("count", chunk.count().into()),
        ("free_count", chunk.free_count().into()),
    ])
}

/// Nearly all records are written data of a file, whose rows hold only numbers.
#[inline]
fn rmap_row(out: &mut Output, group: GroupNumber, record: RmapRecord) -> Result {
    if let Some(ino) = record.owner().ino()
        && record.flags() == MappingFlags::default()
        && out.try_numbers([
            group.index().into(),
            record.start.0.into(),
            record.len.into(),
            ino.0,
            record.offset().0,
        ])?
    {
        return Ok(());
    }
    any_rmap_row(out, group, record)
}

#[inline(never)]
fn any_rmap_row(out: &mut Output, group: GroupNumber, record: RmapRecord) -> Result {
    out.row(&[
        group_field(group),
        ("start", record.start.into()),
        ("len", record.len.into()),
        ("owner", record.owner().into()),
        ("offset", record.offset().into()),
        ("flags", record.flags().into()),
    ])
}

fn refcount_row(out: &mut Output, group: GroupNumber, record: RefcountRecord) -> Result {
    out.row(&[
        group_field(group),
        ("start", record.start.into()),
        ("len", record.len.into()),
        ("refcount", record.refcount.into()),
        ("cow", record.cow.into()),
    ])
}
