use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use ruzstd::decoding::StreamingDecoder;
use xfs_core::{FileBlock, Filesystem, Fork};

use crate::console::Console;
use crate::failure::{Failure, Result};

/// Three backups, each a clone of the last, and a few other files, as the kernel wrote them.
const PACKED_IMAGE: &[u8] = include_bytes!("../../../testdata/demo.img.zst");

const CHUNK: usize = 64 * 1024;

/// Unpack a small built-in image and ask it some questions
#[derive(clap::Args)]
#[command(after_help = "Examples:
  xfslens demo
  xfslens demo --keep demo.img")]
pub struct Args {
    /// Leave the image here instead of in the folder for temporary files. No other file is replaced
    #[arg(long, value_name = "FILE")]
    keep: Option<PathBuf>,
}

/// `run_verb` runs a command line, so that what is shown is what the user will get by typing it.
pub fn run(args: Args, console: &mut Console, run_verb: fn(Vec<OsString>, &mut Console) -> Result) -> Result {
    let image = match args.keep {
        Some(path) => {
            keep_at(&path).map_err(|cause| Failure::on_file("create", &path, cause)).map(|()| path)?
        }
        None => {
            // A rescue system may have no /tmp.
            let folder = Some(std::env::temp_dir()).filter(|folder| folder.is_dir()).unwrap_or(".".into());
            unpack_to_temporary(&folder).map_err(|cause| Failure::on_file("write into", &folder, cause))?
        }
    };
    let fs = Filesystem::open(&image)?;
    let first_extent = fs.resolve("/backups/monday.img")?.extents(Fork::Data)?.extent_at(FileBlock(0))?;
    let block = first_extent.ok_or_else(|| Failure::new("the built-in image is damaged"))?.start;

    let shown =
        |verb: &str, rest: &str| format!("xfslens {verb} {} {rest}", image.display()).trim_end().to_owned();
    console.out.line(format_args!(
        "{} holds three backups. Each began as a clone of the one before.",
        image.display()
    ))?;
    for (question, verb, rest) in [
        ("Who owns the first block of Monday's backup?", "owners", format!("--block {block}")),
        ("Which files share blocks with it?", "shared", "/backups/monday.img".to_owned()),
        ("What would deleting each backup free? See EXCLUSIVE.", "du", "/backups --all".to_owned()),
    ] {
        console.out.line("")?;
        console.out.line(question)?;
        console.out.line(format_args!("$ {}", shown(verb, &rest)))?;
        let words = ["xfslens".into(), verb.into(), image.clone().into()];
        run_verb(words.into_iter().chain(rest.split(' ').map(OsString::from)).collect(), console)?;
    }

    console.out.line("")?;
    console.out.line("Try next:")?;
    for (verb, rest) in [
        ("ls", "-R"),
        ("owners", "--sector 33568+8"),
        ("diff", "/backups/monday.img /backups/tuesday.img"),
        ("dump", "refcount --json"),
        ("check", ""),
        ("dedupe", ""),
        ("map", "-o map.html"),
    ] {
        console.out.line(format_args!("  {}", shown(verb, rest)))?;
    }
    Ok(())
}

/// Unpacks into a new file. One that exists will do if it is the image already, so that a manual page can be
/// followed twice.
fn keep_at(path: &Path) -> io::Result<()> {
    match File::create_new(path) {
        Ok(file) => unpack(&file).inspect_err(|_| _ = std::fs::remove_file(path)),
        Err(cause) if cause.kind() != io::ErrorKind::AlreadyExists => Err(cause),
        Err(_) if path.is_file() && is_the_image(&File::open(path)?)? => Ok(()),
        Err(_) => Err(io::Error::other(
            "it exists, and is not the built-in image: remove it or choose another name",
        )),
    }
}

fn is_the_image(file: &File) -> io::Result<bool> {
    let (mut found, mut is_same) = (Vec::new(), true);
    let size = for_each_chunk(|offset, chunk| {
        found.resize(chunk.len(), 0);
        is_same = is_same && file.read_exact_at(&mut found, offset).is_ok() && found == chunk;
        Ok(())
    })?;
    Ok(is_same && file.metadata()?.len() == size)
}

/// One name for every run, so that images do not pile up. A rename never writes through a planted link.
fn unpack_to_temporary(folder: &Path) -> io::Result<PathBuf> {
    let file = tempfile::Builder::new().prefix("xfslens-demo-").suffix(".img").tempfile_in(folder)?;
    unpack(file.as_file())?;
    let path = folder.join("xfslens-demo.img");
    match file.persist(&path) {
        Ok(_) => Ok(path),
        // Another user has the name.
        Err(taken) => Ok(taken.file.keep()?.1),
    }
}

/// Leaves holes for the zeros, which are most of the image.
fn unpack(file: &File) -> io::Result<()> {
    let zeros = vec![0; CHUNK];
    let size = for_each_chunk(
        |offset, chunk| if chunk == zeros { Ok(()) } else { file.write_all_at(chunk, offset) },
    )?;
    file.set_len(size)
}

/// Visits the image's bytes in order, each chunk with its offset, and returns its size.
fn for_each_chunk(mut visit: impl FnMut(u64, &[u8]) -> io::Result<()>) -> io::Result<u64> {
    let mut decoder = StreamingDecoder::new(PACKED_IMAGE).map_err(io::Error::other)?;
    let (mut chunk, mut size) = (Vec::with_capacity(CHUNK), 0);
    while decoder.by_ref().take(CHUNK as u64).read_to_end(&mut chunk)? > 0 {
        visit(size, &chunk)?;
        size += chunk.len() as u64;
        chunk.clear();
    }
    Ok(size)
}
