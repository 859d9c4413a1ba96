//! The permissions of an output: whoever cannot read an input cannot read what was made from it.
//!
//! The owner has read the inputs already. Anyone else gets in only where mode bits alone show that they
//! can reach and read every input. An ACL or an input of unknown origin keeps the output private.

use std::fs::{self, File, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::getxattr;

use super::direct::handle_of;
use super::inputs::Inputs;

const OWNER_ONLY: u32 = 0o600;
const READ: u32 = 0o4;
const SEARCH: u32 = 0o1;

/// The mode bits that a new file in `folder` may have. `group` is its own, or `None` while that is unknown.
pub(super) fn widest_mode(inputs: &Inputs<'_>, folder: &File, group: Option<u32>) -> u32 {
    if !inputs.opaque.is_empty() {
        return OWNER_ONLY;
    }
    let folder = fs::read_link(handle_of(folder)).unwrap_or_default();
    let allowed = |input: &&File| allowed_by(input, &folder, group).unwrap_or(0);
    inputs.files.iter().map(allowed).fold(0o666, |mode, allowed| mode & allowed) | OWNER_ONLY
}

/// The group of `file`, unless an ACL lets its group bits admit others too.
pub(super) fn plain_group(file: &File) -> Option<u32> {
    file.metadata().ok().filter(|_| !has_acl(&handle_of(file))).map(|metadata| metadata.gid())
}

fn allowed_by(input: &File, folder: &Path, group: Option<u32>) -> Option<u32> {
    let path: PathBuf = fs::read_link(handle_of(input)).ok()?;
    // Nobody else can open a file that has no name.
    let metadata = input.metadata().ok().filter(|metadata| metadata.nlink() > 0)?;
    let mut mode = metadata.mode() & admitted(&path, &metadata, READ, group);
    // A directory that is on the way to both keeps the same people from the output.
    for directory in path.ancestors().skip(1).take_while(|directory| !folder.starts_with(directory)) {
        mode &= admitted(directory, &fs::metadata(directory).ok()?, SEARCH, group);
    }
    Some(mode)
}

/// A mask of the classes of the output in which everyone has `access` to `path`.
fn admitted(path: &Path, metadata: &Metadata, access: u32, group: Option<u32>) -> u32 {
    let (by_group, by_others) = (metadata.mode() >> 3 & access != 0, metadata.mode() & access != 0);
    match (by_group && !has_acl(path), by_others) {
        (true, true) => 0o077,
        (true, false) if group == Some(metadata.gid()) => 0o070,
        _ => 0,
    }
}

fn has_acl(path: &Path) -> bool {
    ["system.posix_acl_access", "system.nfs4_acl"]
        .into_iter()
        .any(|name| getxattr(path, name, &mut [0_u8; 0]).is_ok())
}
