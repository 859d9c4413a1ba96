use xfs_core::{Capacity, Feature, Filesystem, GroupNumber};

use crate::args::ImageArgs;
use crate::console::Console;
use crate::failure::Result;
use crate::output::Value;

/// Show a filesystem's geometry, its free space, its features and the state of its log
#[derive(clap::Args)]
#[command(after_help = "Examples:
  xfslens info disk.img
  xfslens info /dev/sdb1 --json
  xfslens info zoned.img --groups")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// List the AGs and the realtime groups or zones instead, each with its used blocks
    #[arg(long)]
    groups: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open(console)?;
    if args.groups {
        return list_groups(&fs, console);
    }
    let (geometry, origin) = (fs.geometry(), fs.origin());
    let given = |exists: bool, number: u32| Value::or_absent(exists.then_some(number));
    // The rest is worth having from a damaged filesystem too.
    let capacity =
        fs.capacity().map_err(|error| console.warn(format_args!("the free space is unknown: {error}"))).ok();
    let bytes =
        |field: fn(Capacity) -> u64| capacity.map_or(Value::Null, |capacity| Value::Size(field(capacity)));
    console.out.record(&[
        ("version", u32::from(geometry.version).into()),
        ("uuid", Value::Text(&geometry.uuid.to_string())),
        ("label", Value::or_absent(Some(&geometry.label[..]).filter(|label| !label.is_empty()))),
        ("size", Value::Size(geometry.blocks * u64::from(geometry.block_size))),
        ("used_bytes", bytes(|capacity| capacity.used)),
        ("free_bytes", bytes(|capacity| capacity.free)),
        ("available_bytes", bytes(|capacity| capacity.available)),
        ("space_of", Value::or_absent(capacity.filter(|capacity| capacity.realtime).map(|_| "realtime"))),
        ("block_size", geometry.block_size.into()),
        ("sector_size", geometry.sector_size.into()),
        ("inode_size", geometry.inode_size.into()),
        ("blocks", geometry.blocks.into()),
        ("ag_count", geometry.ag_count.into()),
        ("ag_blocks", geometry.ag_blocks.into()),
        ("realtime_blocks", Value::or_absent(Some(geometry.realtime_blocks).filter(|&blocks| blocks > 0))),
        ("rt_extent_blocks", given(geometry.realtime_blocks > 0, geometry.rt_extent_blocks)),
        ("rt_group_count", given(geometry.rt_group_count > 0, geometry.rt_group_count)),
        ("rt_group_blocks", given(geometry.rt_group_count > 0, geometry.rt_group_blocks)),
        ("zone_count", given(geometry.features.has(Feature::Zoned), geometry.rt_group_count)),
        ("rt_start", Value::or_absent(geometry.rt_start)),
        ("features", Value::List(geometry.features.iter().map(|feature| feature.name().into()).collect())),
        ("log", fs.log_state().name().into()),
        ("replayed", fs.replayed().into()),
        ("volume", Value::or_absent(fs.volume())),
        ("partition", Value::or_absent(origin.partition)),
        ("offset", Value::or_absent(Some(origin.offset).filter(|&byte| byte > 0))),
        ("metadump", Value::or_absent(origin.metadump.then_some(true))),
        ("obfuscated", Value::or_absent(origin.metadump.then_some(origin.obfuscated))),
        ("superblock_ag", Value::or_absent(Some(origin.superblock_ag).filter(|ag| ag.0 > 0))),
    ])
}

/// A group's start counts blocks from the start of its section.
fn list_groups(fs: &Filesystem, console: &mut Console) -> Result {
    let geometry = fs.geometry();
    for group in fs.groups() {
        let (kind, start) = match group.number() {
            GroupNumber::Ag(ag) => ("ag", u64::from(ag.0) * u64::from(geometry.ag_blocks)),
            _ if geometry.features.has(Feature::Zoned) => ("zone", group.start().block()),
            _ => ("rtgroup", group.start().block()),
        };
        let used = console.tolerate(group.used_blocks());
        console.out.row(&[
            ("kind", kind.into()),
            ("group", group.number().index().into()),
            ("start", start.into()),
            ("len", group.blocks().into()),
            ("used", used.into()),
        ])?;
    }
    Ok(())
}
