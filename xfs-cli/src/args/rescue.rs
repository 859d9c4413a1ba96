//! Reading the ddrescue maps that go with IMAGE, to tell the library which bytes were never rescued.

use std::path::{Path, PathBuf};

use xfs_core::{ByteRanges, parse_ddrescue_for};

use super::list_file::read_lists;
use crate::console::Console;
use crate::failure::Result;

/// The bytes of `image` that the maps at `paths` have not rescued.
pub fn unrescued(paths: &[PathBuf], image: &Path, console: &Console) -> Result<ByteRanges> {
    read_lists(paths, |contents| {
        let answer = parse_ddrescue_for(contents, image)?;
        console.warn_of(answer.caveats().warnings());
        answer.complete()
    })
}
