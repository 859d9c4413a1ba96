use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::PathBuf;

use xfs_core::{Extracted, IfExists, Incomplete, Selection};

use crate::args::{FileArg, ImageArgs};
use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::hint::hinted;
use crate::output::{Value, human_size};

/// Copy files out, into a folder or a tar archive
#[derive(clap::Args)]
#[command(
    after_help = "It keeps what cp -a keeps, reads in disk order, and goes on after damage. Each file that is \
not whole is named with its missing bytes, and the status is then 2. A run that was cut off can be repeated.

Examples:
  xfslens extract /dev/sdb1 -o saved
  xfslens extract disk.img /home/ann /etc/fstab -o saved
  xfslens extract broken.img --orphans -o saved
  xfslens extract disk.img /home/ann --deleted -o undeleted
  xfslens extract disk.img --tar -o - | zstd > files.tar.zst"
)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// Paths from the filesystem's root, or inode numbers [default: everything]
    #[arg(value_name = "FILE")]
    files: Vec<FileArg>,

    /// The folder to save into; with --tar the archive, or `-` for standard output
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,

    /// Write a tar archive (pax)
    #[arg(long)]
    tar: bool,

    /// Also save what no path from the root reaches, below lost+found
    #[arg(long)]
    orphans: bool,

    /// Save deleted files instead, at the paths that they had
    #[arg(long, conflicts_with = "orphans")]
    deleted: bool,

    /// Also read all free space, for trees that were removed long ago
    #[arg(long, requires = "deleted")]
    scan: bool,

    /// Replace files that exist
    #[arg(short, long)]
    force: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let to_stdout = args.output.as_os_str() == "-";
    if to_stdout && !args.tar {
        return Err(Failure::new("only an archive can go to standard output: add --tar"));
    }
    if to_stdout && io::stdout().is_terminal() {
        return Err(Failure::new("standard output is a terminal, which has no use for an archive"));
    }
    let fs = args.image.open_for((!to_stdout).then_some(&args.output), console)?;
    let if_exists = if args.force { IfExists::Replace } else { IfExists::Fail };
    let archive = (args.tar && !to_stdout).then(|| fs.create_output(&args.output, if_exists)).transpose()?;

    let mut selection = match (args.orphans, args.deleted) {
        (true, _) => Selection::new().orphans(),
        (_, true) => Selection::new().deleted(super::ls::search(args.scan)),
        _ => Selection::new(),
    };
    for file in &args.files {
        selection = match file.settled(&fs)? {
            FileArg::Path(path) => selection.path(path),
            FileArg::Ino(ino) => selection.inode(ino),
        };
    }
    let mut extraction = console.watch(|monitor| fs.extract(&selection, monitor))?;
    let options = &args.image.options;
    options.disks.maps().chain(&options.rt_ddrescue).for_each(|map| extraction.spare(map));

    let answer = match archive {
        Some(archive) => {
            let answer = console.watch(|monitor| extraction.write_tar(archive.file(), monitor))?;
            archive.finish()?;
            answer
        }
        // Rust's own standard output would search the archive for line ends.
        None if to_stdout => {
            let stdout = File::from(io::stdout().as_fd().try_clone_to_owned().map_err(Failure::on_stdout)?);
            // A pipe's usual 64 KiB would stop the writer four times for each buffer.
            let _ = rustix::pipe::fcntl_setpipe_size(&stdout, 1 << 20);
            // A reader that goes away is a failure here, since the archive is then not whole.
            console.watch(|monitor| extraction.write_tar(&stdout, monitor))?
        }
        None => console.watch(|monitor| extraction.save_to(&args.output, if_exists, monitor))?,
    };

    // The answer's gaps are the first thousand of the incomplete files, and all of those are named here.
    let (extracted, caveats) = answer.into_parts();
    console.warn_of(caveats.warnings());
    for file in &extracted.incomplete {
        console.loss(hinted(file, file.cause.hint()));
    }
    if to_stdout { Ok(()) } else { report(&extracted, console) }
}

fn report(extracted: &Extracted, console: &mut Console) -> Result {
    let Extracted { files, skipped, directories, copied, incomplete, .. } = extracted;
    if !console.out.is_json() {
        let earlier =
            if *skipped > 0 { format!(", {skipped} more were there already") } else { String::new() };
        let count = |count: &u64, one, many| format!("{count} {}", if *count == 1 { one } else { many });
        let (files, directories) =
            (count(files, "file", "files"), count(directories, "directory", "directories"));
        let copied = human_size(*copied);
        return console.out.line(format_args!("saved {files} in {directories} ({copied}){earlier}"));
    }
    incomplete.iter().try_for_each(|file| incomplete_row(file, console))?;
    console.out.row(&[
        ("files", (*files).into()),
        ("skipped", (*skipped).into()),
        ("directories", (*directories).into()),
        ("copied", (*copied).into()),
        ("incomplete", (incomplete.len() as u64).into()),
    ])
}

fn incomplete_row(file: &Incomplete, console: &mut Console) -> Result {
    let range = |bytes: &std::ops::Range<u64>| {
        Value::Object(vec![("offset", bytes.start.into()), ("len", (bytes.end - bytes.start).into())])
    };
    console.out.row(&[
        ("path", file.path[..].into()),
        ("ino", file.ino.into()),
        ("saved", file.saved.into()),
        ("missing", Value::List(file.missing.iter().map(range).collect())),
        ("message", Value::Text(&file.cause.to_string())),
    ])
}
