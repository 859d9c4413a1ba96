use crate::args::ImageArgs;
use crate::console::Console;
use crate::failure::Result;
use crate::output::Value;

/// Show a filesystem's geometry, its features and the state of its log
#[derive(clap::Args)]
#[command(after_help = "Examples:
  xfslens info disk.img
  xfslens info /dev/sdb1 --json")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open(console)?;
    let (geometry, origin) = (fs.geometry(), fs.origin());
    console.out.record(&[
        ("version", u32::from(geometry.version).into()),
        ("uuid", Value::Text(&geometry.uuid.to_string())),
        ("label", Value::or_absent(Some(&geometry.label[..]).filter(|label| !label.is_empty()))),
        ("size", Value::Size(geometry.blocks * u64::from(geometry.block_size))),
        ("block_size", geometry.block_size.into()),
        ("sector_size", geometry.sector_size.into()),
        ("inode_size", geometry.inode_size.into()),
        ("blocks", geometry.blocks.into()),
        ("ag_count", geometry.ag_count.into()),
        ("ag_blocks", geometry.ag_blocks.into()),
        ("realtime_blocks", Value::or_absent(Some(geometry.realtime_blocks).filter(|&blocks| blocks > 0))),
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
