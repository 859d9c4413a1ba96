use xfs_core::{DeletedFile, FileType, Inode, Metadata, Search};

use super::stat::date;
use crate::args::{FileArg, ImageArgs};
use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::output::{Value, escape};

/// List a directory
#[derive(clap::Args)]
#[command(after_help = "Examples:
  xfslens ls disk.img /backups -l
  xfslens ls disk.img -R --json
  xfslens ls disk.img /home/ann --deleted
  xfslens ls disk.img --bodyfile | mactime -d -y")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// A path from the filesystem's root, or an inode number
    #[arg(default_value = "/")]
    file: FileArg,

    /// List everything below it too
    #[arg(short = 'R', long)]
    recursive: bool,

    /// Show modes, links, owners, times and symlinks' targets too
    #[arg(short, long)]
    long: bool,

    /// Write FILE and everything below it as a body file, for The Sleuth Kit's mactime
    #[arg(long, conflicts_with = "long")]
    bodyfile: bool,

    /// List the deleted files that were at or below FILE instead
    #[arg(long, conflicts_with = "bodyfile")]
    deleted: bool,

    /// Also read all free space, for trees that were removed long ago
    #[arg(long, requires = "deleted")]
    scan: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    if args.deleted {
        return list_deleted(&args, console);
    }
    let row = match (args.bodyfile, args.long) {
        (true, _) if console.out.is_json() => {
            return Err(Failure::new("a body file is not JSON: use -l --json"));
        }
        (true, _) => body_line,
        (false, true) => long_row,
        (false, false) => short_row,
    };
    let fs = args.image.open(console)?;
    let top = args.file.open(&fs)?;
    let mut path = args.file.path(&fs, console)?;
    if top.file_type() != FileType::Dir {
        return row(console, &path, &top);
    }
    if args.bodyfile {
        row(console, &path, &top)?;
    }
    if !path.ends_with(b"/") {
        path.push(b'/');
    }
    let prefix_len = path.len();
    for entry in top.walk(if args.recursive || args.bodyfile { usize::MAX } else { 1 })? {
        if let Some(entry) = console.tolerate(entry) {
            path.truncate(prefix_len);
            path.extend_from_slice(&entry.path);
            row(console, &path, &entry.inode)?;
        }
    }
    Ok(())
}

pub fn search(scan: bool) -> Search {
    if scan { Search::FreeSpace } else { Search::Metadata }
}

fn list_deleted(args: &Args, console: &mut Console) -> Result {
    let fs = args.image.open(console)?;
    let files = console.ask(|monitor| fs.deleted_files(search(args.scan), monitor))?;
    let is_meant = |file: &&DeletedFile| match &args.file {
        FileArg::Path(path) => file.is_below(path),
        FileArg::Ino(ino) => file.metadata.ino == *ino,
    };
    files.iter().filter(is_meant).try_for_each(|file| deleted_row(console, file, args.long))
}

fn deleted_row(console: &mut Console, file: &DeletedFile, long: bool) -> Result {
    let (metadata, json) = (&file.metadata, console.out.is_json());
    let (mode, mtime, deleted) = (mode_letters(metadata), date(metadata.mtime), file.deleted.map(date));
    let nanoseconds = |time: xfs_core::Timestamp| Value::Signed(time.as_nanoseconds());
    let mut fields = vec![("ino", metadata.ino.into()), ("type", metadata.file_type.name().into())];
    if long {
        fields.extend([
            ("mode", if json { metadata.mode.into() } else { Value::Text(&mode) }),
            ("uid", metadata.uid.into()),
            ("gid", metadata.gid.into()),
            if json { ("mtime_ns", nanoseconds(metadata.mtime)) } else { ("mtime", Value::Text(&mtime)) },
        ]);
    }
    fields.extend([
        ("size", metadata.size.into()),
        ("size_exact", file.size_exact.into()),
        ("state", file.state.name().into()),
        if json {
            ("deleted_ns", file.deleted.map(nanoseconds).into())
        } else {
            ("deleted", deleted.as_deref().into())
        },
        ("path", file.path.as_deref().into()),
    ]);
    console.out.row(&fields)
}

fn short_row(console: &mut Console, path: &[u8], inode: &Inode<'_>) -> Result {
    console.out.row(&[
        ("ino", inode.ino().into()),
        ("type", inode.file_type().name().into()),
        ("size", inode.size().into()),
        ("path", path.into()),
    ])
}

/// The fields have the names and forms that `stat` gives them.
fn long_row(console: &mut Console, path: &[u8], inode: &Inode<'_>) -> Result {
    let (metadata, target, json) = (inode.metadata(), target(console, inode), console.out.is_json());
    let (mode, mtime) =
        if json { Default::default() } else { (mode_letters(&metadata), date(metadata.mtime)) };
    let mtime_ns = Value::Signed(metadata.mtime.as_nanoseconds());
    let (major, minor) = metadata.device.unzip();
    let fields = [
        ("ino", metadata.ino.into()),
        ("type", metadata.file_type.name().into()),
        ("mode", if json { metadata.mode.into() } else { Value::Text(&mode) }),
        ("nlink", metadata.nlink.into()),
        ("uid", metadata.uid.into()),
        ("gid", metadata.gid.into()),
        ("size", metadata.size.into()),
        ("major", Value::or_absent(major)),
        ("minor", Value::or_absent(minor)),
        if json { ("mtime_ns", mtime_ns) } else { ("mtime", Value::Text(&mtime)) },
        ("path", path.into()),
        ("target", Value::or_absent(target.as_deref())),
    ];
    console.out.row(&fields)
}

/// `MD5|name|inode|mode|UID|GID|size|atime|mtime|ctime|crtime`, where 0 stands for what is not known.
fn body_line(console: &mut Console, path: &[u8], inode: &Inode<'_>) -> Result {
    let metadata @ Metadata { ino, uid, gid, size, atime, mtime, ctime, crtime, .. } = inode.metadata();
    let mut name = Vec::new();
    escape::name(&mut name, path);
    if let Some(target) = target(console, inode) {
        name.extend(b" -> ");
        escape::name(&mut name, &target);
    }
    // mactime splits at each bar, and then decodes percent signs.
    let name = String::from_utf8_lossy(&name).replace('%', "%25").replace('|', "%7C");
    let letters = mode_letters(&metadata);
    let kind = if metadata.file_type == FileType::File { "r" } else { &letters[..1] };
    let [atime, mtime, ctime] = [atime, mtime, ctime].map(|time| time.seconds);
    let crtime = crtime.map_or(0, |time| time.seconds);
    let mode = format_args!("{kind}/{kind}{}", &letters[1..]);
    console
        .out
        .line(format_args!("0|{name}|{ino}|{mode}|{uid}|{gid}|{size}|{atime}|{mtime}|{ctime}|{crtime}"))
}

fn target(console: &mut Console, inode: &Inode<'_>) -> Option<Vec<u8>> {
    (inode.file_type() == FileType::Symlink).then(|| console.tolerate(inode.target()))?
}

/// As in `drwxr-sr-x`.
fn mode_letters(metadata: &Metadata) -> String {
    let mut letters = String::from(match metadata.file_type {
        FileType::File => '-',
        FileType::Dir => 'd',
        FileType::Char => 'c',
        FileType::Block => 'b',
        FileType::Fifo => 'p',
        FileType::Socket => 's',
        FileType::Symlink => 'l',
    });
    for (shift, special_bit, special) in [(6, 0o4000, 's'), (3, 0o2000, 's'), (0, 0o1000, 't')] {
        let has = |bit: u32| metadata.mode >> shift & bit != 0;
        letters.push(if has(4) { 'r' } else { '-' });
        letters.push(if has(2) { 'w' } else { '-' });
        letters.push(match (metadata.mode & special_bit != 0, has(1)) {
            (true, true) => special,
            (true, false) => special.to_ascii_uppercase(),
            (false, true) => 'x',
            (false, false) => '-',
        });
    }
    letters
}
