//! The files that list bad places: ddrescue maps and the output of badblocks.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use xfs_core::ByteRanges;

use super::sector;
use crate::failure::{Failure, Result};

/// Some ten million lines. Anything longer is an image that was given in the list's place.
const MAX_BYTES: u64 = 256 << 20;

/// All the bytes that the files at `paths` list. `-` is standard input.
pub fn read_lists(
    paths: &[PathBuf],
    parse: impl Fn(&[u8]) -> xfs_core::Result<ByteRanges>,
) -> Result<ByteRanges> {
    let mut ranges = Vec::new();
    for path in paths {
        let is_stdin = path.as_os_str() == "-";
        let name = if is_stdin { Path::new("standard input") } else { path };
        let contents = if is_stdin { read_stdin() } else { File::open(path).and_then(read) };
        let contents = contents.map_err(|cause| Failure::on_file("read", name, cause))?;
        let listed = parse(&contents).map_err(|error| {
            let is_log = sector::has_report(&String::from_utf8_lossy(&contents));
            let hint = if is_log { " (lines of dmesg or smartctl go to `owners --sector`)" } else { "" };
            Failure::new(format_args!("{}: {error}{hint}", name.display()))
        })?;
        ranges.extend_from_slice(listed.as_slice());
    }
    Ok(ranges.into_iter().collect())
}

/// A second list from there would be empty, and say that nothing is damaged.
fn read_stdin() -> io::Result<Vec<u8>> {
    static TAKEN: AtomicBool = AtomicBool::new(false);
    match TAKEN.swap(true, Ordering::Relaxed) {
        false => read(io::stdin()),
        true => Err(io::Error::other("only one list can come from it")),
    }
}

fn read(source: impl Read) -> io::Result<Vec<u8>> {
    let mut contents = Vec::new();
    if source.take(MAX_BYTES).read_to_end(&mut contents)? as u64 == MAX_BYTES {
        return Err(io::Error::other("it is too long for a list of blocks"));
    }
    Ok(contents)
}
