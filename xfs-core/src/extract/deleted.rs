//! Adding the files that `deleted/` found to an extraction's plan, at the paths that they had.

use super::node::Node;
use super::plan::{DirId, Plan, TOP};
use super::report::Incomplete;
use crate::answer::{Caveats, WarningKind};
use crate::deleted::{DeletedFile, Survival};
use crate::error::{Error, ErrorKind};
use crate::fs::printable;

impl Plan<'_> {
    /// Of several files with one path, the first that has data gets the name.
    pub fn add_deleted(&mut self, files: Vec<DeletedFile>, caveats: &Caveats) {
        caveats.warnings().iter().for_each(|warning| self.tally.caveats.warn(warning.kind(), warning));
        caveats.gaps().iter().for_each(|gap| self.tally.lose(self.loss_in(TOP, true, gap.clone())));

        // Directories first, so that no file takes the name of one.
        let places: Vec<_> = files.iter().map(|file| self.place_of_deleted(file)).collect();
        let mut inexact = Vec::new();
        for (file, (dir, name)) in files.into_iter().zip(places) {
            let path = [&self.path_of_directory(dir)[..], &name].join(&b'/');
            if file.state == Survival::Lost {
                let (ino, cause) = (Some(file.metadata.ino), gone("all its blocks have"));
                self.tally.lose(Incomplete { path, ino, saved: false, missing: Vec::new(), cause });
                continue;
            }
            inexact.extend((!file.size_exact).then_some(path));
            self.add_described(dir, &name, node_of(file, self));
        }
        if let Some(first) = inexact.first() {
            let (count, first) = (inexact.len(), printable(first));
            let message = format_args!("the exact size is not known ({count} files in all), as for {first}");
            self.tally.caveats.warn(WarningKind::UnknownSize, message);
        }
    }

    fn place_of_deleted(&mut self, file: &DeletedFile) -> (DirId, Vec<u8>) {
        let number = file.metadata.ino.to_string();
        let path = file.path.as_deref().unwrap_or(number.as_bytes());
        let mut names: Vec<&[u8]> =
            path.split(|&byte| byte == b'/').filter(|name| !name.is_empty()).collect();
        let last = names.pop().unwrap_or_default().to_vec();
        let (mut dir, mut current) = match path.starts_with(b"/") {
            true => (TOP, Some(self.fs.root_ino())),
            false => (self.lost_and_found(), None),
        };
        for name in names {
            current = current.and_then(|ino| self.fs.linked_inode(ino).ok()?.lookup(name).ok()?);
            current = current.filter(|&ino| self.fs.linked_inode(ino).is_ok_and(|dir| dir.parent().is_ok()));
            dir = self.ancestor(dir, name, current);
        }
        (dir, last)
    }
}

fn node_of(file: DeletedFile, plan: &Plan<'_>) -> Node {
    let mut node = Node::new(file.metadata);
    node.set_extents(&file.extents, plan.fs.geometry());
    if !file.target.is_empty() {
        node.set_target(file.target);
    }
    node.set_xattrs(file.xattrs);
    file.missing.into_iter().for_each(|bytes| node.note_missing(bytes, gone("their blocks have")));
    if file.state == Survival::Doubtful {
        let message = "its blocks may have been discarded or used again since it was deleted";
        node.note_damage(Error::new(ErrorKind::NoData, message));
    }
    node
}

fn gone(subject: &str) -> Error {
    Error::new(ErrorKind::NoData, format_args!("{subject} been used again, or cannot be found"))
}
