//! `df`: where the space of the data device is, and with `--free`, how the free space is cut up.

use xfs_core::{AgFreeSpace, Capacity, SpaceReport, SpaceUse};

use crate::args::ImageArgs;
use crate::console::Console;
use crate::failure::Result;
use crate::live;
use crate::output::{Output, Value, human_size};

/// Account for every byte of the device, and tell why df and du disagree
#[derive(clap::Args)]
#[command(override_usage = "xfslens df [OPTIONS] <IMAGE>\n       xfslens df [OPTIONS] --live <PATH>")]
#[command(after_help = "Each byte of the data device is in one row, so the rows add up to the device.

Examples:
  xfslens df disk.img
  xfslens df /dev/sdb1 --free      \"No space left on device\" while half empty?
  xfslens df --live /srv")]
#[command(disable_help_flag = true)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// Show the sizes of each AG's free extents instead, and whether new inodes still fit
    #[arg(long)]
    free: bool,

    /// Print exact numbers of bytes instead of sizes like 1.5 GiB
    #[arg(short, long)]
    bytes: bool,

    /// Ask the kernel about the mounted XFS that IMAGE is a path on, or the device of
    #[arg(long, conflicts_with_all = live::IMAGE_ONLY)]
    live: bool,

    /// Print sizes like 1.5 GiB, as is the default
    #[arg(short, long, conflicts_with = "bytes")]
    human_readable: bool,

    /// Print help
    #[arg(long, action = clap::ArgAction::Help)]
    help: Option<bool>,
}

const RESERVES: &[SpaceUse] = &[
    SpaceUse::RmapReserve,
    SpaceUse::RefcountReserve,
    SpaceUse::FinobtReserve,
    SpaceUse::RealtimeReserve,
    SpaceUse::ReservePool,
    SpaceUse::SetAside,
    SpaceUse::Reserved,
];

/// What `st_blocks` counts, of the files that `du` can reach.
const SEEN_BY_DU: &[SpaceUse] = &[
    SpaceUse::Data,
    SpaceUse::Unwritten,
    SpaceUse::Preallocated,
    SpaceUse::Cow,
    SpaceUse::Directories,
    SpaceUse::Symlinks,
    SpaceUse::Attributes,
    SpaceUse::ExtentTrees,
];

pub fn run(args: Args, console: &mut Console) -> Result {
    let size = if args.bytes { Value::Number } else { Value::Size };
    if args.live {
        let mount = live::open(&args.image.path, args.image.options.to_live())?;
        if args.free {
            let ags = console.ask(|monitor| mount.free_space(monitor))?;
            return print_free(&mut console.out, &ags, mount.geometry().block_size, size);
        }
        let report = console.ask(|monitor| mount.space(monitor))?;
        print_rows(&mut console.out, &report, size)?;
        return explain(&mut console.out, &report, "df shows");
    }
    let fs = args.image.open(console)?;
    if args.free {
        let ags = console.ask(|monitor| fs.free_space(monitor))?;
        return print_free(&mut console.out, &ags, fs.geometry().block_size, size);
    }
    let report = console.ask(|monitor| fs.space(monitor))?;
    print_rows(&mut console.out, &report, size)?;
    explain(&mut console.out, &report, "On a read-write mount, df would show")?;
    if let Ok(Capacity { size, used, available, .. }) = fs.rt_capacity() {
        let [size, used, available] = [size, used, available].map(human_size);
        console.out.line("")?;
        console.out.line(format_args!(
            "The realtime section is in no row. For realtime files df shows size {size}, used {used}, available {available}."
        ))?;
        if fs.capacity().is_ok_and(|capacity| capacity.realtime) {
            console.out.line(
                "It shows that for the mount point too, since the root directory sends new files there.",
            )?;
        }
    }
    Ok(())
}

fn print_rows(out: &mut Output, report: &SpaceReport, size: fn(u64) -> Value<'static>) -> Result {
    if out.is_json() {
        return report
            .rows
            .iter()
            .try_for_each(|row| out.row(&[("kind", row.kind.name().into()), ("bytes", row.bytes.into())]));
    }
    let total: u64 = report.rows.iter().map(|row| row.bytes).sum();
    let rows = report.rows.iter().map(|row| (row.kind.name(), row.bytes, meaning(row.kind)));
    for (kind, bytes, what) in rows.chain([("total", total, "the data device")]) {
        let share = format!("{:5.1}%", 100.0 * bytes as f64 / total as f64);
        out.row(&[
            ("kind", kind.into()),
            ("bytes", size(bytes)),
            (" share", Value::Text(&share)),
            ("what", what.into()),
        ])?;
    }
    Ok(())
}

fn meaning(kind: SpaceUse) -> &'static str {
    match kind {
        SpaceUse::Data => "files' contents, a shared block once",
        SpaceUse::Unwritten => "allocated within files, and never written",
        SpaceUse::Preallocated => "allocated past the ends of files",
        SpaceUse::Unlinked => "files that were deleted while open",
        SpaceUse::Cow => "staged for copies on write; the kernel gives it back",
        SpaceUse::Directories => "names",
        SpaceUse::Symlinks => "long targets",
        SpaceUse::Attributes => "extended attributes",
        SpaceUse::ExtentTrees => "the maps of fragmented files",
        SpaceUse::MetadataFiles => "quotas, and the realtime section's maps",
        SpaceUse::Inodes => "in use or free",
        SpaceUse::InodeTrees => "inobt and finobt",
        SpaceUse::FreeSpaceTrees => "bnobt and cntbt",
        SpaceUse::RmapTrees => "the owners of blocks",
        SpaceUse::AgTrees => "free-space and rmap trees, and the free lists",
        SpaceUse::RefcountTrees => "the counts of shared blocks",
        SpaceUse::Headers => "superblocks and AG headers",
        SpaceUse::Log => "the journal",
        SpaceUse::RmapReserve => "free, kept for the rmap trees to grow",
        SpaceUse::RefcountReserve => "free, kept for the refcount trees to grow",
        SpaceUse::FinobtReserve => "free, kept for the free-inode trees to grow",
        SpaceUse::RealtimeReserve => "free, kept for the realtime groups' trees to grow",
        SpaceUse::ReservePool => "free, kept to finish work when space runs out",
        SpaceUse::SetAside => "free, kept for the AGs' free lists",
        SpaceUse::Reserved => "free, kept for the trees to grow and for unflushed writes",
        SpaceUse::Available => "what files can still take",
        SpaceUse::Free => "damage hides how much of it a mount would reserve",
        SpaceUse::Other => "files and trees: the kernel tells more only to root, and only with rmap",
        _ => "damage hides what holds it",
    }
}

/// Leads from the figures of df(1) to that of du(1).
fn explain(out: &mut Output, report: &SpaceReport, df_shows: &str) -> Result {
    if report.bytes(SpaceUse::Free) + report.bytes(SpaceUse::Unknown) > 0 {
        return Ok(());
    }
    let sum = |kinds: &[SpaceUse]| kinds.iter().map(|&kind| report.bytes(kind)).sum::<u64>();
    let (size, available) =
        (sum(SpaceUse::ALL) - report.bytes(SpaceUse::Log), report.bytes(SpaceUse::Available));
    let (used, reserves, files) = (size - available, sum(RESERVES), sum(SEEN_BY_DU));
    let (unlinked, other) = (report.bytes(SpaceUse::Unlinked), report.bytes(SpaceUse::Other));
    out.line("")?;
    out.line(format_args!(
        "{df_shows} size {}, used {}, available {}. It leaves out the log.",
        human_size(size),
        human_size(used),
        human_size(available)
    ))?;
    out.line("What df calls used is:")?;
    for (bytes, what) in [
        (
            files,
            if other > 0 {
                "directories and symlinks, which du counts too"
            } else {
                "files and directories, which du counts too"
            },
        ),
        (other, "files, which du counts, and trees, which it does not"),
        (unlinked, "deleted files, which du cannot see; they go when they are closed, or at the next mount"),
        (
            used - reserves - files - unlinked - other,
            "inodes, trees and other metadata, which du does not count",
        ),
        (reserves, "free space that the kernel reserves at mount, even on an empty filesystem"),
    ] {
        if bytes > 0 {
            out.line(format_args!("  {:>10}  {what}", human_size(bytes)))?;
        }
    }
    if report.saved_by_sharing > 0 {
        out.line(format_args!(
            "du counts a shared block once for each clone, which adds {}: it would show about {}.",
            human_size(report.saved_by_sharing),
            human_size(files.saturating_add(report.saved_by_sharing))
        ))?;
    }
    Ok(())
}

fn print_free(
    out: &mut Output,
    ags: &[AgFreeSpace],
    block_size: u32,
    size: fn(u64) -> Value<'static>,
) -> Result {
    let bytes = |blocks: u64| size(blocks * u64::from(block_size));
    for ag in ags {
        let bucket = |bucket: &xfs_core::FreeBucket| {
            Value::Object(vec![
                ("min_len", bucket.min_len.into()),
                ("extents", bucket.extents.into()),
                ("blocks", bucket.blocks.into()),
            ])
        };
        let buckets = out.is_json().then(|| Value::List(ag.buckets.iter().map(bucket).collect()));
        out.row(&[
            ("ag", ag.ag.into()),
            ("bytes", bytes(ag.blocks)),
            ("blocks", ag.blocks.into()),
            ("extents", ag.extents.into()),
            ("longest", ag.longest.into()),
            ("free_inodes", ag.free_inodes.into()),
            ("fits_inode_chunk", ag.fits_inode_chunk.into()),
            ("buckets", Value::or_absent(buckets)),
        ])?;
    }
    if out.is_json() {
        return Ok(());
    }
    out.line("")?;
    out.line("Free extents by their length in blocks:")?;
    for (ag, bucket) in ags.iter().flat_map(|ag| ag.buckets.iter().map(move |bucket| (ag, bucket))) {
        let share = format!("{:5.1}%", 100.0 * bucket.blocks as f64 / ag.blocks as f64);
        out.row(&[
            ("ag", ag.ag.into()),
            ("from", bucket.min_len.into()),
            ("to", (2 * bucket.min_len - 1).into()),
            ("extents", bucket.extents.into()),
            ("bytes", bytes(bucket.blocks)),
            (" share", Value::Text(&share)),
        ])?;
    }
    Ok(())
}
