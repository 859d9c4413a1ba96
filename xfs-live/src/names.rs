//! What are these inodes called? The kernel cannot say, so the mount is walked until every link is found.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;

use rustix::fs::{AtFlags, FileType, statat};
use xfs_core::{Answer, Ino, Label, Monitor, Names, Result, for_live};

use crate::ioctl::is_in_use;
use crate::mount::Mount;
use crate::walk::as_gaps;

impl Mount {
    /// The names of `inodes`: once for each distinct inode, in order of their numbers.
    ///
    /// Paths start with the mount point. The call may walk the whole mount, so ask about many inodes at once.
    /// With `CAP_SYS_ADMIN`, files that were deleted while open and the filesystem's own get a [`Label`] at once.
    pub fn names(
        &self,
        inodes: impl IntoIterator<Item = Ino>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<Names>>> {
        let mut found: BTreeMap<Ino, Names> = inodes
            .into_iter()
            .map(|ino| (ino, for_live::names(ino, Vec::new(), self.label_of(ino))))
            .collect();
        if let Some(top) = self.top.metadata().ok().and_then(|top| found.get_mut(&Ino(top.ino()))) {
            top.paths.push(self.top.as_os_str().as_bytes().to_vec());
        }
        let mut unfinished =
            found.values().filter(|names| names.paths.is_empty() && names.label.is_none()).count();
        let mut walker = self.walker();
        walker.with_special_files = true;
        if unfinished > 0 && self.top.is_dir() {
            walker.walk(&self.top, monitor, |entry| {
                if let Some(names) = found.get_mut(&entry.ino).filter(|names| names.label.is_none()) {
                    names.paths.push(entry.path().into_os_string().into_vec());
                    let links = match entry.file_type {
                        FileType::Directory => Ok(1),
                        _ => statat(entry.at, entry.name, AtFlags::SYMLINK_NOFOLLOW)
                            .map(|stat| stat.st_nlink as usize),
                    };
                    unfinished -= usize::from(links == Ok(names.paths.len()));
                }
                if unfinished == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })?;
        }
        for names in found.values_mut() {
            names.paths.sort_unstable();
            names.label = names.label.or(Some(Label::Unreachable)).filter(|_| names.paths.is_empty());
        }
        let misses = walker.misses.into_iter().chain(self.hidden_part()).filter(|_| unfinished > 0);
        Ok(for_live::answer(found.into_values().collect(), as_gaps(misses.collect())))
    }

    fn label_of(&self, ino: Ino) -> Option<Label> {
        match self.inode(ino).ok()? {
            Some(inode) => (inode.nlink == 0).then_some(Label::Unlinked),
            // Bulkstat passes over the filesystem's own files.
            None => is_in_use(self.fd(), ino.0).ok()?.then_some(Label::MetadataFile),
        }
    }
}
