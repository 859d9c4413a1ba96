//! The mounted XFS that the named files are on, and who else holds their blocks.

use std::collections::{BTreeMap, HashSet};
use std::fs::{self, File, Metadata};
use std::io;
use std::ops::{ControlFlow, Range};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, Dir, statat};
use xfs_core::{ByteRanges, Ino, Run};

use super::extents::FileMap;
use super::ioctl::FiemapBuffer;
use super::reverse;
use super::survey::{Queue, survey};
use super::walk::{Miss, Walker, open_at};
use crate::failure::{Failure, Result};

const XFS_MAGIC: u32 = u32::from_be_bytes(*b"XFSB");

/// How `--live` may go about its work.
#[derive(Clone, Copy)]
pub struct LiveOptions {
    pub threads: usize,
    pub no_rmap: bool,
}

pub struct Mount {
    pub device: u64,
    pub block_size: u32,
    pub options: LiveOptions,
    /// The highest directory of the filesystem above the first file.
    top: PathBuf,
    /// For the ioctls that concern the whole filesystem, if anything on it could be opened.
    any_file: Option<File>,
}

/// The runs of other files that meet some blocks.
pub struct Others {
    pub runs: Vec<(Ino, Run)>,
    /// Where there may be more.
    pub misses: Vec<Miss>,
    /// Whether they were found by a walk, and not by GETFSMAP.
    pub walked: bool,
}

/// The directory that holds `path`.
pub fn parent_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

impl Mount {
    /// The filesystem that holds `path`, which `metadata` describes.
    pub fn of(path: &Path, metadata: &Metadata, options: LiveOptions) -> Result<Self> {
        let failed = |cause: io::Error| Failure::on_file("examine", path, cause);
        let openable = if metadata.is_dir() || metadata.is_file() { path } else { parent_of(path) };
        let statfs = rustix::fs::statfs(openable).map_err(|cause| failed(cause.into()))?;
        if statfs.f_type as u32 != XFS_MAGIC {
            return Err(Failure::new(format_args!("{} is not on a mounted XFS", path.display())));
        }
        let (device, absolute) = (metadata.dev(), fs::canonicalize(openable).map_err(failed)?);
        let on_device = |above: &&Path| fs::metadata(above).is_ok_and(|above| above.dev() == device);
        let top = absolute.ancestors().take_while(on_device).last().unwrap_or(&absolute).to_owned();
        let any_file = open_at(CWD, &absolute).or_else(|_| open_at(CWD, &top)).ok();
        Ok(Self { device, block_size: statfs.f_bsize as u32, options, top, any_file })
    }

    pub fn expect_holds(&self, path: &Path, metadata: &Metadata) -> Result {
        if metadata.dev() == self.device {
            return Ok(());
        }
        Err(Failure::new(format_args!(
            "{} is not on the filesystem at {}",
            path.display(),
            self.top.display()
        )))
    }

    /// Writes out what is pending. A clone that was written to gives up its old blocks only then.
    pub fn flush(&self) -> Result {
        let flushed = self.any_file.as_ref().map_or(Ok(()), rustix::fs::syncfs);
        flushed.map_err(|cause| Failure::on_file("flush", &self.top, io::Error::from(cause)))
    }

    /// The map of a regular file on this filesystem.
    pub fn file_map(&self, path: &Path, metadata: &Metadata) -> Result<FileMap> {
        self.expect_holds(path, metadata)?;
        if !metadata.is_file() {
            return Err(Failure::new(format_args!("{} is not a regular file", path.display())));
        }
        let map = open_at(CWD, path)
            .and_then(|file| FileMap::read(&file, self.block_size, &mut FiemapBuffer::default()));
        map.map_err(|cause| Failure::on_file("read", path, cause))
    }

    /// The runs of every file but the `known` ones that meet `shared`: the shared runs of those.
    ///
    /// Failing GETFSMAP, `walker` goes through the directories that it has not been in yet.
    pub fn others(&self, shared: &[Range<u64>], mut known: HashSet<Ino>, mut walker: Walker) -> Others {
        let wanted: ByteRanges = shared.iter().cloned().collect();
        let (blocks, mut runs) = (wanted.as_slice(), Vec::new());
        if blocks.is_empty() {
            return Others { runs, misses: Vec::new(), walked: false };
        }
        let is_wanted = |run: &Run| meets(blocks, run.span());
        if let Some(file) = self.any_file.as_ref().filter(|_| !self.options.no_rmap)
            && let Some(mut runs) =
                reverse::runs_in(file.as_fd(), self.device, self.block_size.into(), blocks)
        {
            runs.retain(|(ino, run)| !known.contains(ino) && is_wanted(run));
            return Others { runs, misses: Vec::new(), walked: false };
        }

        let find = |queue: &mut Queue<'_>| {
            walker.walk(&self.top, |entry| {
                if !entry.is_dir {
                    queue.offer(entry.ino, || (open_at(entry.at, entry.name), entry.path()));
                }
                ControlFlow::Continue(())
            });
        };
        let take =
            |map: FileMap| runs.extend(map.runs.into_iter().filter(is_wanted).map(|run| (map.ino, run)));
        let mut misses = survey((self.block_size, self.options.threads), &mut known, find, take);
        misses.extend(walker.misses.into_iter().chain(self.hidden_part()));
        let known_spans = shared.iter().cloned().chain(runs.iter().map(|(_, run)| run.span()));
        if misses.is_empty() && !are_covered_twice(blocks, known_spans.collect()) {
            let cause =
                "a file that shares blocks was not found; it may be deleted but open, or under a mount point";
            misses.push(Miss(self.top.clone(), io::Error::other(cause)));
        }
        Others { runs, misses, walked: true }
    }

    /// The paths of `inodes`, in byte order. The walk ends once every link has been found.
    pub fn paths(&self, inodes: impl Iterator<Item = Ino>) -> (BTreeMap<Ino, Vec<Vec<u8>>>, Vec<Miss>) {
        let mut paths: BTreeMap<Ino, Vec<Vec<u8>>> = inodes.map(|ino| (ino, Vec::new())).collect();
        let (mut walker, mut unfinished) = (Walker::new(self.device), paths.len());
        if unfinished > 0 {
            walker.walk(&self.top, |entry| {
                if let Some(paths) = paths.get_mut(&entry.ino) {
                    paths.push(entry.path().into_os_string().into_vec());
                    let stat = statat(entry.at, entry.name, AtFlags::SYMLINK_NOFOLLOW);
                    unfinished -= usize::from(stat.is_ok_and(|stat| stat.st_nlink as usize == paths.len()));
                }
                if unfinished == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
        }
        paths.values_mut().for_each(|paths| paths.sort_unstable());
        let misses = walker.misses.into_iter().chain(self.hidden_part()).filter(|_| unfinished > 0).collect();
        (paths, misses)
    }

    /// A bind mount may show only part of a filesystem. Only the true root lists itself as `..`.
    fn hidden_part(&self) -> Option<Miss> {
        let is_root = || {
            let listing = Dir::new(open_at(CWD, &self.top).ok()?).ok()?;
            let own = listing.stat().ok()?.st_ino;
            listing
                .map_while(|entry| entry.ok())
                .find(|entry| entry.file_name() == c"..")
                .map(|up| up.ino() == own)
        };
        let cause = "only a part of its filesystem is mounted there";
        (is_root() != Some(true)).then(|| Miss(self.top.join(".."), io::Error::other(cause)))
    }
}

fn meets(sorted: &[Range<u64>], span: Range<u64>) -> bool {
    sorted
        .get(sorted.partition_point(|range| range.end <= span.start))
        .is_some_and(|range| range.start < span.end)
}

fn are_covered_twice(blocks: &[Range<u64>], mut spans: Vec<Range<u64>>) -> bool {
    spans.sort_unstable_by_key(|span| span.start);
    let overlaps = spans.iter().scan(0, |reached: &mut u64, span| {
        let before = std::mem::replace(reached, span.end.max(*reached));
        Some(span.start..span.end.min(before))
    });
    let twice: ByteRanges = overlaps.collect();
    twice.as_slice().iter().chain(blocks).cloned().collect::<ByteRanges>() == twice
}
