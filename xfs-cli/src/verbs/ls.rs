//! `ls`: a row for each name below a directory, in one of three forms, or for each deleted file.

use std::ops::ControlFlow;

use xfs_core::{DeletedFile, FileType, Ino, Inode, Metadata, Search};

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
    match (args.bodyfile, args.long) {
        (true, _) if console.out.is_json() => Err(Failure::new("a body file is not JSON: use -l --json")),
        (true, _) => list(&args, console, Details::of, body_line),
        (false, true) => list(&args, console, Details::of, long_row),
        (false, false) => {
            list(&args, console, |inode| (inode.ino(), inode.file_type(), inode.size()), short_row)
        }
    }
}

/// `describe` takes what `row` needs from each inode, on the threads that read them.
fn list<T: Send>(
    args: &Args,
    console: &mut Console,
    describe: impl Fn(&Inode<'_>) -> T + Sync,
    row: impl Fn(&mut Console, &[u8], T) -> Result,
) -> Result {
    let fs = args.image.open(console)?;
    let top = args.file.open(&fs)?;
    let mut path = args.file.path(&fs, console)?;
    if top.file_type() != FileType::Dir {
        return row(console, &path, describe(&top));
    }
    if args.bodyfile {
        row(console, &path, describe(&top))?;
    }
    if !path.ends_with(b"/") {
        path.push(b'/');
    }
    let prefix_len = path.len();
    let depth = if args.recursive || args.bodyfile { usize::MAX } else { 1 };
    let stopped = top.walk_with(depth, describe, |entry| {
        let Some((below, described)) = console.tolerate(entry) else { return ControlFlow::Continue(()) };
        path.truncate(prefix_len);
        path.extend_from_slice(below);
        row(console, &path, described).map_or_else(ControlFlow::Break, ControlFlow::Continue)
    })?;
    stopped.break_value().map_or(Ok(()), Err)
}

/// What the long forms show of an inode.
struct Details {
    metadata: Metadata,
    /// Only a symlink has one.
    target: Option<xfs_core::Result<Vec<u8>>>,
}

impl Details {
    fn of(inode: &Inode<'_>) -> Self {
        let target = (inode.file_type() == FileType::Symlink).then(|| inode.target());
        Self { metadata: inode.metadata(), target }
    }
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

fn short_row(console: &mut Console, path: &[u8], (ino, file_type, size): (Ino, FileType, u64)) -> Result {
    console.out.row(&[
        ("ino", ino.into()),
        ("type", file_type.name().into()),
        ("size", size.into()),
        ("path", path.into()),
    ])
}

/// The fields have the names and forms that `stat` gives them.
fn long_row(console: &mut Console, path: &[u8], Details { metadata, target }: Details) -> Result {
    let (target, json) = (target.and_then(|target| console.tolerate(target)), console.out.is_json());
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
fn body_line(console: &mut Console, path: &[u8], Details { metadata, target }: Details) -> Result {
    let Metadata { ino, uid, gid, size, atime, mtime, ctime, crtime, .. } = metadata;
    let mut name = Vec::new();
    escape::name(&mut name, path);
    if let Some(target) = target.and_then(|target| console.tolerate(target)) {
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
