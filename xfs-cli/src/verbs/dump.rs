use xfs_core::{Ag, AgNumber, ErrorKind, FreeExtent, InodeChunk, RefcountRecord, RmapRecord, Tree, TreeKind};

use crate::args::{ImageArgs, range};
use crate::console::Console;
use crate::failure::Result;
use crate::output::Output;

/// List the records of one of the AGs' B+trees
#[derive(clap::Args)]
#[command(after_help = "Examples:
  xfslens dump disk.img rmap --ag 0
  xfslens dump disk.img refcount --json")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    tree: TreeName,

    /// Only this allocation group
    #[arg(long, value_name = "N", value_parser = range::ag_number)]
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
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open(console)?;
    let ags: Vec<Ag<'_>> = match args.ag {
        Some(number) => vec![fs.ag(number)?],
        None => fs.ags().collect(),
    };
    for ag in ags {
        match args.tree {
            TreeName::Bno => dump(ag.number(), ag.bno(), free_row, console),
            TreeName::Cnt => dump(ag.number(), ag.cnt(), free_row, console),
            TreeName::Ino => dump(ag.number(), ag.ino(), chunk_row, console),
            TreeName::Fino => dump(ag.number(), ag.fino(), chunk_row, console),
            TreeName::Rmap => dump(ag.number(), ag.rmap(), rmap_row, console),
            TreeName::Refcount => dump(ag.number(), ag.refcount(), refcount_row, console),
        }?;
    }
    Ok(())
}

/// Damage ends this AG's records, and leaves the others' to follow.
fn dump<K: TreeKind>(
    ag: AgNumber,
    tree: xfs_core::Result<&Tree<K>>,
    row: impl Fn(&mut Output, AgNumber, K::Record) -> Result,
    console: &mut Console,
) -> Result {
    let tree = match tree {
        Err(error) if error.kind() == ErrorKind::Unsupported => return Err(error.into()),
        tree => console.tolerate(tree),
    };
    let Some(tree) = tree else { return Ok(()) };
    for record in tree.scan() {
        if let Some(record) = console.tolerate(record) {
            row(&mut console.out, ag, record)?;
        }
    }
    Ok(())
}

fn free_row(out: &mut Output, ag: AgNumber, free: FreeExtent) -> Result {
    out.row(&[("ag", ag.into()), ("start", free.start.into()), ("len", free.len.into())])
}

fn chunk_row(out: &mut Output, ag: AgNumber, chunk: InodeChunk) -> Result {
    out.row(&[
        ("ag", ag.into()),
        ("start_ino", chunk.start.into()),
        ("count", chunk.count().into()),
        ("free_count", chunk.free_count().into()),
    ])
}

fn rmap_row(out: &mut Output, ag: AgNumber, record: RmapRecord) -> Result {
    out.row(&[
        ("ag", ag.into()),
        ("start", record.start.into()),
        ("len", record.len.into()),
        ("owner", record.owner().into()),
        ("offset", record.offset().into()),
        ("flags", record.flags().into()),
    ])
}

fn refcount_row(out: &mut Output, ag: AgNumber, record: RefcountRecord) -> Result {
    out.row(&[
        ("ag", ag.into()),
        ("start", record.start.into()),
        ("len", record.len.into()),
        ("refcount", record.refcount.into()),
        ("cow", record.cow.into()),
    ])
}
