//! Finding deleted files, from the evidence that `remains/` reads.
//!
//! Freeing an inode clears its mode, size and extent count, but leaves its forks, its owner and its times.
//! The log keeps whole earlier states. An inode number is reused, so each file that has had it is a separate
//! *life*.
//!
//! ```text
//! search.rs     inode chunks, directories, the log --> lives, names seen, claims on blocks
//! maps.rs       a life --> its extents, from the log or from what the freed inode has left
//! paths.rs      a life --> the name that it had while it lived, and that of its directory
//! reuse.rs      extents and claims --> which blocks have been used since
//! contents.rs   the blocks themselves --> a size where none is recorded; signs of a discard
//! ```

mod claims;
mod contents;
mod extent_records;
mod life;
mod maps;
mod old_trees;
mod paths;
mod reuse;
mod search;

use std::cmp::Reverse;
use std::ops::Range;

use self::maps::Map;
use self::paths::Paths;
use self::search::Evidence;
use crate::answer::Answer;
use crate::error::Result;
use crate::format::file_type::FileType;
use crate::format::inode::Timestamp;
use crate::fs::{Filesystem, Metadata, Xattr};
use crate::monitor::Monitor;
use crate::range_set::RangeSet;
use crate::trees::extents::Extent;

/// How far the search for deleted files goes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Search {
    /// Through the inodes, the directories, the log, and all that they lead to.
    #[default]
    Metadata,
    /// Through all free space too. It can find whole trees that were removed before the log's oldest record.
    FreeSpace,
}

/// How much of a deleted file's data is still there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Survival {
    /// All its blocks are known, and none is known to have been used again.
    Intact,
    /// The same, but some read as zeros, as after a discard, or the evidence about them is incomplete.
    Doubtful,
    /// Some blocks have been used again, or are not known.
    Partial,
    /// All have been used again, or none is known.
    Lost,
}

impl Survival {
    /// The word that `xfslens ls --deleted` prints.
    pub fn name(self) -> &'static str {
        match self {
            Self::Intact => "intact",
            Self::Doubtful => "doubtful",
            Self::Partial => "partial",
            Self::Lost => "lost",
        }
    }
}

/// A regular file or a symlink that has been deleted.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DeletedFile {
    /// As it last was. Where only the freed inode survives, the permissions are 0600.
    pub metadata: Metadata,
    /// The last name that it is known to have had. If a directory above it has lost its own, the path
    /// starts with that directory's number instead of with `/`.
    pub path: Option<Vec<u8>>,
    /// Whether the size was recorded, and the file is known not to have been written to after that.
    pub size_exact: bool,
    /// How much of the data is still there.
    pub state: Survival,
    /// The bytes whose blocks have been used again or are not known, in order.
    pub missing: Vec<Range<u64>>,
    /// When it lost its last name, if that is recorded.
    pub deleted: Option<Timestamp>,
    /// Without the missing blocks.
    pub(crate) extents: Vec<Extent>,
    pub(crate) target: Vec<u8>,
    pub(crate) xattrs: Vec<Xattr>,
}

impl DeletedFile {
    /// Whether its path is `path`, or leads through it. Only slashes and `.` are interpreted.
    pub fn is_below(&self, path: impl AsRef<[u8]>) -> bool {
        fn names(path: &[u8]) -> impl Iterator<Item = &[u8]> {
            path.split(|&byte| byte == b'/').filter(|name| !matches!(*name, b"" | b"."))
        }
        let mut own = names(self.path.as_deref().unwrap_or_default());
        names(path.as_ref()).all(|name| own.next() == Some(name))
    }
}

impl Filesystem {
    /// The deleted files of which a name or some data survives, by path, and the latest first among equals.
    ///
    /// To save them, [extract](Self::extract) with [`Selection::deleted`](crate::Selection::deleted).
    ///
    /// ```no_run
    /// use xfs_core::{Filesystem, Monitor, Search};
    ///
    /// let fs = Filesystem::open("disk.img")?;
    /// for file in fs.deleted_files(Search::Metadata, &mut Monitor::none())?.complete()? {
    ///     println!("{} is {}", file.metadata.ino, file.state.name());
    /// }
    /// # Ok::<(), xfs_core::Error>(())
    /// ```
    pub fn deleted_files(
        &self,
        search: Search,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<DeletedFile>>> {
        let (evidence, mut caveats) = Evidence::gather(self, search, monitor)?.into_parts();
        let maps = maps::of_deleted(&evidence, monitor)?;
        let verdicts = reuse::judge(&evidence, &maps, monitor)?.report_to(&mut caveats);
        let paths = Paths::of(&evidence, maps.iter().map(|map| map.life), monitor)?;

        let mut files = Vec::new();
        for ((map, verdict), done) in maps.iter().zip(verdicts).zip(0..) {
            monitor.report("examining deleted files", done, maps.len() as u64)?;
            files.extend(describe(&evidence, map, verdict, paths.path(map.life)));
        }
        let order =
            |file: &DeletedFile| (file.path.is_none(), Reverse(file.metadata.ctime), file.metadata.ino);
        files.sort_by_key(order);
        files.sort_by(|a, b| (a.path.is_none(), &a.path).cmp(&(b.path.is_none(), &b.path)));
        Ok(Answer::new(files, caveats))
    }
}

/// Puts the evidence about one life together. `None` if it was no file or symlink, or has neither a name nor
/// data.
fn describe(
    evidence: &Evidence<'_>,
    map: &Map<'_>,
    verdict: reuse::Verdict,
    path: Option<Vec<u8>>,
) -> Option<DeletedFile> {
    let (fs, life) = (evidence.fs, map.life);
    let named_type = || paths::name_of(evidence, life)?.file_type;
    let file_type = life.file_type().or_else(named_type).unwrap_or(FileType::File);
    let inode = life.inode(fs, file_type)?;
    if life.was_directory || !matches!(file_type, FileType::File | FileType::Symlink) || inode.is_internal() {
        return None;
    }
    let mut file = DeletedFile {
        metadata: inode.metadata(),
        path,
        size_exact: life.is_size_final(evidence.last_break, map.is_mid_write(&inode)),
        state: Survival::Lost,
        missing: Vec::new(),
        deleted: life.end.map(|end| end.ctime),
        extents: Vec::new(),
        target: Vec::new(),
        xattrs: life.xattrs(&inode),
    };
    if file_type == FileType::Symlink {
        if let Some(target) = contents::target(life, &inode, &verdict) {
            file.size_exact = life.state.is_some();
            (file.metadata.size, file.target, file.state) = (target.len() as u64, target, Survival::Intact);
        }
        return (file.path.is_some() || file.state != Survival::Lost).then_some(file);
    }

    let log = fs.geometry().block_log;
    file.extents = contents::without(&map.extents, &verdict.reused);
    if life.state.is_none() {
        file.metadata.size = contents::guess_size(fs, &map.extents, &verdict.reused);
    }
    let size = file.metadata.size;
    let missing = verdict.reused.ranges().iter().chain(&map.unknown);
    let bytes = |blocks: &Range<u64>| {
        blocks.start.saturating_mul(1 << log)..blocks.end.saturating_mul(1 << log).min(size)
    };
    file.missing = RangeSet::new(missing.map(bytes).collect()).ranges().to_vec();
    let has_data =
        file.extents.iter().any(|extent| !extent.unwritten && extent.offset.0 < size.div_ceil(1 << log));
    file.state = match (has_data, file.missing.is_empty()) {
        (false, false) => Survival::Lost,
        (false, true) if life.state.is_none() => Survival::Lost,
        (true, false) => Survival::Partial,
        _ if verdict.is_unsure || map.is_unsure || contents::looks_discarded(fs, &file.extents, size) => {
            Survival::Doubtful
        }
        _ => Survival::Intact,
    };
    (file.path.is_some() || has_data).then_some(file)
}
