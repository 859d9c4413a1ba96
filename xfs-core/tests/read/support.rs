//! Opening the test images, and comparisons that several modules make.

use std::fmt::Debug;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use xfs_core::{Device, Error, ErrorKind, Filesystem, Ino, Inode, Monitor, Names, OpenOptions, Result};
use xfs_testkit::{Image, images, metadumps, sha256, truth};

/// Everything with recorded metadata.
pub fn images_and_metadumps() -> impl Iterator<Item = &'static Image> {
    images().chain(metadumps())
}

pub fn open(image: &Image) -> Filesystem {
    open_with(image, OpenOptions::new())
}

/// Opens an image together with its other devices. Its answers were recorded without a replay.
pub fn open_with(image: &Image, mut options: OpenOptions) -> Filesystem {
    if let Some(path) = image.rtdev() {
        options = options.rtdev(File::open(path).unwrap());
    }
    if let Some(path) = image.logdev() {
        options = options.logdev(File::open(path).unwrap());
    }
    options.no_replay(true).open(image.path()).unwrap_or_else(|error| panic!("{image}: {error}"))
}

/// An image that notes the bytes of each read.
pub struct Recorder {
    file: File,
    reads: Mutex<Vec<Range<u64>>>,
}

impl Recorder {
    pub fn open(image: &Image, options: OpenOptions) -> (Filesystem, Arc<Self>) {
        let recorder = Arc::new(Self { file: File::open(image.path()).unwrap(), reads: Mutex::default() });
        (options.no_replay(true).open_device(Arc::clone(&recorder)).unwrap(), recorder)
    }

    /// The reads since the last call.
    pub fn take(&self) -> Vec<Range<u64>> {
        std::mem::take(&mut self.reads.lock().unwrap())
    }

    /// The number of bytes read since the last call.
    pub fn take_total(&self) -> u64 {
        self.take().iter().map(|read| read.end - read.start).sum()
    }
}

impl Device for Recorder {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.reads.lock().unwrap().push(offset..offset + buffer.len() as u64);
        self.file.read_exact_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }
}

#[track_caller]
pub fn all<T>(items: impl Iterator<Item = Result<T>>) -> Vec<T> {
    items.collect::<Result<_>>().unwrap()
}

/// Like `assert_eq!`, but shows only the first of thousands of rows that differs.
#[track_caller]
pub fn assert_same<T: PartialEq + Debug>(found: &[T], expected: &[T], what: impl std::fmt::Display) {
    for row in 0..found.len().max(expected.len()) {
        assert_eq!(found.get(row), expected.get(row), "{what}: row {row}");
    }
}

/// Asserts the kind of a failure, and that its message has each of `words`.
#[track_caller]
pub fn assert_fails<T>(result: Result<T>, kind: ErrorKind, words: &[&str]) -> Error {
    let Err(error) = result else { panic!("expected a failure of kind {kind:?} about {words:?}") };
    assert_eq!(error.kind(), kind, "{error}");
    assert!(words.iter().all(|word| error.to_string().contains(word)), "{words:?} are not all in: {error}");
    error
}

/// The big-endian number in the `len` bytes at `offset`.
pub fn number(bytes: &[u8], offset: usize, len: usize) -> u64 {
    bytes[offset..][..len].iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

pub fn set_number(bytes: &mut [u8], offset: usize, len: usize, number: u64) {
    bytes[offset..][..len].copy_from_slice(&number.to_be_bytes()[8 - len..]);
}

pub fn names_of(fs: &Filesystem, inodes: impl IntoIterator<Item = u64>) -> Vec<Names> {
    fs.names(inodes.into_iter().map(Ino), &mut Monitor::none()).unwrap().complete().unwrap()
}

/// Reads into a buffer that is not zeroed, so that a hole left unfilled shows.
pub fn read(inode: &Inode<'_>, bytes: Range<u64>) -> Vec<u8> {
    let mut buffer = vec![0xa5; (bytes.end - bytes.start) as usize];
    let len = inode.read_at(&mut buffer, bytes.start).unwrap();
    buffer.truncate(len);
    buffer
}

/// Holds one path to all that the kernel said about it.
pub fn assert_file_as_recorded(fs: &Filesystem, image: &Image, file: &truth::File) {
    let what = format!("{image}:{}", file.path.escape_ascii());
    let inode = fs.resolve(&file.path).unwrap_or_else(|error| panic!("{what}: {error}"));
    let found = inode.metadata();
    assert_eq!(
        (found.ino.0, found.file_type.name(), found.size, found.nlink, found.mtime.as_nanoseconds()),
        (file.ino, &*file.kind, file.size, file.nlink, file.mtime_ns),
        "{what}"
    );
    if file.kind == "symlink" {
        assert_eq!(inode.target().unwrap(), file.target, "{what}");
    }
    if let Some(digest) = file.sha256.as_ref().filter(|_| !image.is_metadump()) {
        assert_eq!(&sha256(read(&inode, file.hashed_range())), digest, "{what}");
    }
    if let Some(recorded) = &file.xattrs {
        let xattrs = all(inode.xattrs().unwrap()).into_iter();
        let mut found: Vec<_> =
            xattrs.map(|x| (String::from_utf8(x.name).unwrap(), sha256(x.value))).collect();
        found.sort();
        assert_same(&found, &recorded.clone().into_iter().collect::<Vec<_>>(), what);
    }
}

/// Holds a walk from `top` to the recorded paths below it, with their inode numbers.
pub fn assert_walk_as_recorded(fs: &Filesystem, image: &Image, top: &str) {
    let prefix = format!("{}/", top.trim_end_matches('/'));
    let files = image.truth().files.iter();
    let below =
        files.filter_map(|file| Some((file.path.strip_prefix(prefix.as_bytes())?.to_vec(), file.ino)));
    let mut expected: Vec<_> = below.filter(|(path, _)| !path.is_empty()).collect();
    expected.sort_by(|a, b| a.0.split(|&byte| byte == b'/').cmp(b.0.split(|&byte| byte == b'/')));
    let walk = fs.resolve(top).unwrap().walk(usize::MAX).unwrap();
    let found = all(walk.map(|entry| entry.map(|entry| (entry.path, entry.inode.ino().0))));
    assert_same(&found, &expected, format_args!("{image}:{top}"));
}
