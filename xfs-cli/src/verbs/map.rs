//! `map`: asks for the figures that the page shows. `crate::map` makes the page of them.

use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use xfs_core::{IfExists, UsageOptions};

use crate::args::ImageArgs;
use crate::console::Console;
use crate::failure::{Failure, Result};
use crate::map::{LISTED_DIRECTORIES, Page};

/// Draw the filesystem as one web page that works offline
#[derive(clap::Args)]
#[command(
    after_help = "The page shows what lies where and how heavily it is shared, how fragmented free space is, and the largest \
directories. It stays under 2 MB, and holds file names but no contents.

Example:
  xfslens map disk.img -o map.html"
)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// The page to write
    #[arg(short, long, value_name = "FILE.html")]
    output: PathBuf,

    /// Replace the page if it exists
    #[arg(short, long)]
    force: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open_for(Some(&args.output), console)?;
    let file = fs.create_output(&args.output, if args.force { IfExists::Replace } else { IfExists::Fail })?;
    let (map, map_is_partial) = console.ask_partial(|monitor| fs.space_map(monitor))?;

    // No directory is larger than its parent, so the largest few lie no deeper than they are many.
    let options = UsageOptions::new().depth(LISTED_DIRECTORIES as u32);
    let usage = console
        .tolerate(fs.subject("/"))
        .map(|root| console.ask_partial(|monitor| fs.usage(&[root], options, monitor)));
    let (directories, usage_is_partial) =
        usage.transpose()?.map_or((Vec::new(), true), |(report, partial)| (report.rows, partial));
    let longest = map.strips.iter().flat_map(|strip| &strip.cells).filter_map(|cell| cell.longest);
    let names = console.ask(|monitor| fs.names(longest, monitor))?;

    let mut notes: Vec<String> = fs.warnings().iter().map(ToString::to_string).collect();
    if map_is_partial || usage_is_partial {
        notes.push("parts of the filesystem could not be read, so the figures are incomplete".into());
    }
    let title = args.image.path.file_name().unwrap_or_default().as_bytes();
    let html = Page {
        title,
        geometry: fs.geometry(),
        map: &map,
        directories: &directories,
        names: &names,
        notes: &notes,
    }
    .html();
    file.file().write_all(html.as_bytes()).map_err(|cause| Failure::on_file("write", &args.output, cause))?;
    Ok(file.finish()?)
}
