//! [`Selection`]: what to extract, by path, by inode number, as orphans or as deleted files, and turning that
//! into a plan.

use super::plan::{Plan, TOP};
use crate::addr::Ino;
use crate::deleted::{DeletedFile, Search};
use crate::error::{Error, ErrorKind, Result};
use crate::format::file_type::FileType;
use crate::fs::{Filesystem, Inode, printable};
use crate::monitor::Monitor;

/// The files and directories to [extract](Filesystem::extract). With none named, it is everything.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    paths: Vec<Vec<u8>>,
    inodes: Vec<Ino>,
    orphans: bool,
    deleted: Option<Search>,
}

/// The names that lead from the root to an inode, each with what it names.
type Route = Vec<(Vec<u8>, Ino)>;

impl Selection {
    /// Everything, until something is named.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a file, or a directory with all below it. A final symlink is saved, not followed.
    ///
    /// It is saved at its real path, whatever symlinks or `..` led to it.
    pub fn path(mut self, path: impl AsRef<[u8]>) -> Self {
        self.paths.push(path.as_ref().to_vec());
        self
    }

    /// The same by number. It is saved at its first path, or as `lost+found/NUMBER` if it has none.
    pub fn inode(mut self, ino: Ino) -> Self {
        self.inodes.push(ino);
        self
    }

    /// Also saves, below `lost+found`, every inode in use that no path from the root reaches.
    pub fn orphans(mut self) -> Self {
        self.orphans = true;
        self
    }

    /// Saves the [deleted files](Filesystem::deleted_files) instead of those in use.
    ///
    /// Paths and inodes then choose among them, and a path need not exist any more.
    pub fn deleted(mut self, search: Search) -> Self {
        self.deleted = Some(search);
        self
    }

    pub(super) fn add_to(&self, plan: &mut Plan<'_>, monitor: &mut Monitor<'_>) -> Result<()> {
        match (self.deleted, self.orphans) {
            (Some(_), true) => {
                Err(Error::new(ErrorKind::InvalidInput, "deleted files and orphans are saved separately"))
            }
            (Some(search), false) => self.add_deleted(search, plan, monitor),
            (None, false) => self.add_named(plan, monitor),
            (None, true) => {
                self.add_named(plan, monitor)?;
                let mut whole = (!plan.has_directory(plan.fs.root_ino()) && !self.is_everything())
                    .then(|| Plan::new(plan.fs));
                whole.iter_mut().try_for_each(|whole| whole.add_root(monitor))?;
                plan.add_orphans(whole.as_ref(), monitor)
            }
        }
    }

    fn is_everything(&self) -> bool {
        self.paths.is_empty() && self.inodes.is_empty()
    }

    fn add_deleted(&self, search: Search, plan: &mut Plan<'_>, monitor: &mut Monitor<'_>) -> Result<()> {
        let (mut files, caveats) = plan.fs.deleted_files(search, monitor)?.into_parts();
        let by_path =
            self.paths.iter().map(|path| (printable(path), files.iter().any(|file| file.is_below(path))));
        let by_number = self
            .inodes
            .iter()
            .map(|&ino| (format!("inode {ino}"), files.iter().any(|file| file.metadata.ino == ino)));
        if let Some((what, _)) = by_path.chain(by_number).find(|(_, is_found)| !is_found) {
            return Err(Error::new(ErrorKind::NotFound, format_args!("no deleted file is known at {what}")));
        }
        let is_named = |file: &DeletedFile| {
            self.inodes.contains(&file.metadata.ino) || self.paths.iter().any(|path| file.is_below(path))
        };
        files.retain(|file| self.is_everything() || is_named(file));
        plan.add_deleted(files, &caveats);
        Ok(())
    }

    fn add_named(&self, plan: &mut Plan<'_>, monitor: &mut Monitor<'_>) -> Result<()> {
        let (mut routes, mut nameless) = self.routes(plan.fs, monitor)?;
        // Sorted, whatever lies below a route follows it.
        routes.sort_unstable();
        routes.dedup_by(|next, kept| next.starts_with(kept));
        if routes.first().is_some_and(Vec::is_empty) || self.is_everything() {
            routes.clear();
            plan.add_root(monitor)?;
        }
        let mut tops = Vec::new();
        for mut route in routes {
            let Some((name, ino)) = route.pop() else { continue };
            let parent = route.iter().fold(TOP, |dir, (name, ino)| plan.ancestor(dir, name, Some(*ino)));
            tops.push((parent, name, ino));
        }
        plan.add_inodes(tops, monitor)?;

        nameless.retain(|&ino| !plan.has_directory(ino));
        if !nameless.is_empty() {
            let dir = plan.lost_and_found();
            plan.add_inodes(nameless.iter().map(|&ino| (dir, ino.to_string().into_bytes(), ino)), monitor)?;
        }
        Ok(())
    }

    /// The route to each chosen inode, and the inodes that have none.
    fn routes(&self, fs: &Filesystem, monitor: &mut Monitor<'_>) -> Result<(Vec<Route>, Vec<Ino>)> {
        let (mut routes, mut nameless, mut by_number) = (Vec::new(), Vec::new(), Vec::new());
        for path in &self.paths {
            match direct_route(fs, path) {
                Some(route) => routes.push(route),
                None => by_number.push(fs.resolve(path)?.ino()),
            }
        }
        for &ino in &self.inodes {
            by_number.push(fs.inode(ino)?.ino());
        }
        // Damage met in the search for names can only send a file to lost+found.
        for names in fs.names(by_number, monitor)?.into_parts().0 {
            let from_root = names.paths.iter().filter(|path| path.starts_with(b"/"));
            let leads_there = |route: &Route| route.last().is_none_or(|(_, ino)| *ino == names.ino);
            match from_root.filter_map(|path| direct_route(fs, path)).find(leads_there) {
                Some(route) => routes.push(route),
                None => nameless.push(names.ino),
            }
        }
        Ok((routes, nameless))
    }
}

/// `None` unless `path` goes down through directories alone.
fn direct_route(fs: &Filesystem, path: &[u8]) -> Option<Route> {
    let is_dir = |inode: &Inode<'_>| inode.file_type() == FileType::Dir;
    let (mut route, mut current) = (Route::new(), fs.root_ino());
    for name in path.split(|&byte| byte == b'/').filter(|name| !matches!(*name, b"" | b".")) {
        current = fs.linked_inode(current).ok()?.lookup(name).ok()?.filter(|_| name != b"..")?;
        route.push((name.to_vec(), current));
    }
    let must_be_dir = !route.is_empty() && (path.ends_with(b"/") || path.ends_with(b"/."));
    (!must_be_dir || fs.linked_inode(current).is_ok_and(|inode| is_dir(&inode))).then_some(route)
}
