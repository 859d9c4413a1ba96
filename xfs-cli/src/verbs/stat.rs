use xfs_core::{FileType, Timestamp, Xattr};

use crate::args::{FileArg, ImageArgs};
use crate::console::Console;
use crate::failure::Result;
use crate::output::{Field, Value};

/// Show an inode's fields, its symlink target and its extended attributes
#[derive(clap::Args)]
#[command(after_help = "Examples:
  xfslens stat disk.img /docs/report.txt
  xfslens stat disk.img 131 --paths")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// A path from the filesystem's root, or an inode number
    file: FileArg,

    /// Find all of its names too
    #[arg(long)]
    paths: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open(console)?;
    let inode = args.file.open(&fs)?;
    let metadata = inode.metadata();
    let target =
        if metadata.file_type == FileType::Symlink { console.tolerate(inode.target()) } else { None };
    let listed = console.tolerate(inode.xattrs()).into_iter().flatten();
    let mut xattrs: Vec<Xattr> = listed.filter_map(|xattr| console.tolerate(xattr)).collect();
    xattrs.sort_by(|a, b| a.name.cmp(&b.name));
    let names =
        if args.paths { console.ask(|monitor| fs.names([metadata.ino], monitor))?.pop() } else { None };

    let json = console.out.is_json();
    let octal_mode = format!("{:04o}", metadata.mode & 0o7777);
    let times = [
        ("atime_ns", "atime", Some(metadata.atime)),
        ("mtime_ns", "mtime", Some(metadata.mtime)),
        ("ctime_ns", "ctime", Some(metadata.ctime)),
        ("crtime_ns", "crtime", metadata.crtime),
    ];
    let dates = times.map(|(.., time)| time.map(date));

    let mut fields: Vec<Field<'_>> = vec![
        ("ino", metadata.ino.into()),
        ("type", metadata.file_type.name().into()),
        ("paths", Value::or_absent(names.as_ref().map(|names| Value::paths(&names.paths)))),
        ("label", Value::or_absent(names.as_ref().and_then(|names| names.label).map(|label| label.name()))),
        ("target", Value::or_absent(target.as_deref())),
        ("size", metadata.size.into()),
        ("blocks", metadata.blocks.into()),
        ("nlink", metadata.nlink.into()),
        ("mode", if json { metadata.mode.into() } else { Value::Text(&octal_mode) }),
        ("uid", metadata.uid.into()),
        ("gid", metadata.gid.into()),
        ("project", metadata.project.into()),
        ("generation", metadata.generation.into()),
        ("major", Value::or_absent(metadata.device.map(|(major, _)| major))),
        ("minor", Value::or_absent(metadata.device.map(|(_, minor)| minor))),
        ("flags", Value::flags([("realtime", metadata.realtime), ("reflink", metadata.reflink)])),
    ];
    fields.extend(times.iter().zip(&dates).map(|(&(key, heading, time), date)| match json {
        true => (key, Value::or_absent(time.map(|time| Value::Signed(time.as_nanoseconds())))),
        false => (heading, Value::or_absent(date.as_deref())),
    }));
    fields.push(("xattrs", Value::List(xattrs.iter().map(xattr_value).collect())));
    console.out.record(&fields)
}

fn xattr_value(xattr: &Xattr) -> Value<'_> {
    Value::Object(vec![("name", Value::Bytes(&xattr.name)), ("value", Value::Bytes(&xattr.value))])
}

/// RFC 3339, in UTC.
pub fn date(time: Timestamp) -> String {
    let nanoseconds = time.as_nanoseconds();
    jiff::Timestamp::from_nanosecond(nanoseconds)
        .map_or_else(|_| format!("{nanoseconds} ns"), |time| time.to_string())
}
