//! Editing a test image, and reading what comes out.

use std::io::Read;
use std::path::Path;

use xfs_core::{Edit, Error, ErrorKind, Extent, Filesystem, Fork, IfExists, Ino, Monitor, Result};
use xfs_testkit::{Image, Mount, Need, Scratch, mkfs, requires, rng, sha256, xfs_db_field, xfs_repair_n};

pub const KERNEL: &[Need<'_>] = &[Need::Mount, Need::Tool("mkfs.xfs"), Need::Tool("xfs_repair")];
pub const XFSPROGS: &[Need<'_>] = &[Need::Tool("xfs_db"), Need::Tool("xfs_repair")];

pub fn open(image: impl AsRef<Path>) -> Filesystem {
    Filesystem::open(image).unwrap()
}

pub fn ino(fs: &Filesystem, path: &str) -> Ino {
    fs.resolve(path).unwrap().ino()
}

/// The image that `change` makes of `fs`.
pub fn try_edit(fs: &Filesystem, change: impl FnOnce(&mut Edit<'_>) -> Result<()>) -> Result<Scratch> {
    let out = Scratch::blank(0);
    let mut edit = fs.edit(out.path(), IfExists::Replace, &mut Monitor::none())?;
    change(&mut edit)?;
    edit.commit(&mut Monitor::none()).map(|()| out)
}

/// The same, for an edit that must succeed and that `xfs_repair` must like.
pub fn edit(fs: &Filesystem, change: impl FnOnce(&mut Edit<'_>) -> Result<()>) -> Scratch {
    let out = try_edit(fs, change).unwrap();
    if requires(XFSPROGS) {
        assert_repair_finds_nothing(&out);
    }
    out
}

#[track_caller]
pub fn assert_repair_finds_nothing(image: impl AsRef<Path>) {
    xfs_repair_n(image, &["-P"]).unwrap_or_else(|report| panic!("{report}"));
}

pub fn contents(fs: &Filesystem, path: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    fs.resolve(path).unwrap().reader().unwrap().read_to_end(&mut bytes).unwrap();
    bytes
}

pub fn extents(fs: &Filesystem, path: &str) -> Vec<Extent> {
    fs.resolve(path).unwrap().extents(Fork::Data).unwrap().scan().map(Result::unwrap).collect()
}

pub fn free_blocks(image: impl AsRef<Path>) -> u64 {
    xfs_db_field(image, &["sb 0"], "fdblocks")
}

#[track_caller]
pub fn assert_refused<T>(outcome: Result<T>, kind: ErrorKind, cause: &str) {
    let error: Error = outcome.err().unwrap_or_else(|| panic!("not refused for {cause:?}"));
    assert!(error.kind() == kind && error.to_string().contains(cause), "{:?}: {error}", error.kind());
}

/// Asserts that the regular files of `image` are as they were recorded, but for those in `except`.
#[track_caller]
pub fn assert_files_as_recorded(fs: &Filesystem, image: &Image, except: &[&str]) {
    for file in
        image.truth().files.iter().filter(|file| !except.iter().any(|path| path.as_bytes() == file.path))
    {
        let (Some(digest), inode) = (&file.sha256, fs.resolve(&file.path).unwrap()) else { continue };
        let range = file.hashed_range();
        let mut bytes = vec![0; (range.end - range.start) as usize];
        inode.read_at(&mut bytes, range.start).unwrap();
        let found = (inode.size(), inode.metadata().mtime.as_nanoseconds(), &sha256(bytes));
        assert_eq!(found, (file.size, file.mtime_ns, digest), "{}", file.path.escape_ascii());
    }
}

pub fn same_bytes(a: impl AsRef<Path>, b: impl AsRef<Path>) -> bool {
    std::fs::read(a).unwrap() == std::fs::read(b).unwrap()
}

/// The bytes that a file takes on the host.
pub fn allocated(path: impl AsRef<Path>) -> u64 {
    std::os::unix::fs::MetadataExt::blocks(&path.as_ref().metadata().unwrap()) * 512
}

/// A filesystem with these files, written by the kernel.
pub fn image_with(options: &str, files: &[(&str, &[u8])]) -> Scratch {
    let image = mkfs(96 << 20, options);
    let mount = Mount::read_write(&image);
    files.iter().for_each(|(name, bytes)| std::fs::write(mount.join(name), bytes).unwrap());
    image
}

pub fn random_bytes(label: &str, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng(label).fill(&mut bytes);
    bytes
}
