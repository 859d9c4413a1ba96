//! The files of the metadata directory (metadir): each quota file is where a mount looks for it.

use super::code::Code;
use super::findings::Findings;
use crate::addr::Ino;
use crate::analysis::Label;
use crate::error::{Error, Result};
use crate::format::features::Feature;
use crate::fs::{Filesystem, place_of};

/// `files` are the metadata files whose inodes are sound, each with the kind that it claims to be.
pub(super) fn check(fs: &Filesystem, files: impl Iterator<Item = (Ino, Label)>, findings: &mut Findings) {
    if !fs.geometry().has(Feature::Metadir) {
        return;
    }
    for (ino, label) in files {
        let name = match label {
            Label::UserQuota => "user",
            Label::GroupQuota => "group",
            Label::ProjectQuota => "project",
            _ => continue,
        };
        // A directory that cannot be read is a finding already.
        if let Ok(found) = quota_file(fs, name)
            && found != Some(ino)
        {
            let found = found.map_or("none".to_owned(), |other| other.to_string());
            let error = Error::damaged(format_args!("inode of the metadata file /quota/{name}"), ino, found);
            findings.add(Code::BadInode, error.at(place_of(ino, fs.geometry())));
        }
    }
}

fn quota_file(fs: &Filesystem, name: &str) -> Result<Option<Ino>> {
    let root = fs.linked_inode(Ino(fs.geometry().superblock.metadirino.get()))?;
    let Some(directory) = root.lookup_in_index(b"quota")? else { return Ok(None) };
    fs.linked_inode(directory)?.lookup_in_index(name.as_bytes())
}
