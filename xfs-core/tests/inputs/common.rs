//! What the tests of this area share.

use std::ops::Range;

use xfs_core::{ByteRanges, ErrorKind, Filesystem, Hint, Hit, Ino, Monitor, Result, WarningKind};
use xfs_testkit::Image;

pub const MIB: u64 = 1 << 20;

/// Asserts that `fs` is the filesystem of `image`: its size, and every name of every file.
#[track_caller]
pub fn assert_is(fs: &Filesystem, image: &Image) {
    let (truth, paths) = (image.truth(), image.truth().paths());
    assert_eq!(fs.geometry().uuid.to_string(), truth.info.uuid, "{image}");
    assert_eq!(fs.geometry().blocks, truth.info.blocks, "{image}");
    let names = fs.names(paths.keys().copied().map(Ino), &mut Monitor::none()).unwrap().complete().unwrap();
    assert!(names.iter().map(|names| &names.paths).eq(paths.values()), "{image}");
}

pub fn warnings(fs: &Filesystem) -> Vec<WarningKind> {
    fs.warnings().iter().map(|warning| warning.kind()).collect()
}

/// Asserts a failure of `kind` whose message has all of `words`.
#[track_caller]
pub fn assert_refused<T>(result: Result<T>, kind: ErrorKind, words: &[&str]) {
    let Err(error) = result else { panic!("expected {words:?}") };
    assert_eq!(error.kind(), kind, "{error}");
    assert!(words.iter().all(|word| error.to_string().contains(word)), "expected {words:?} in: {error}");
}

/// The hint of a failure to open `image`, whose message names no option.
#[track_caller]
pub fn hint(image: impl AsRef<std::path::Path>) -> Option<Hint> {
    let error = Filesystem::open(image).unwrap_err();
    assert!(!error.to_string().contains(" --"), "{error}");
    error.hint().cloned()
}

/// The hits of `ranges`, and the messages of what could not be read.
pub fn hits(fs: &Filesystem, ranges: impl IntoIterator<Item = Range<u64>>) -> (Vec<Hit>, Vec<String>) {
    let (bytes, monitor): (ByteRanges, _) = (ranges.into_iter().collect(), &mut Monitor::none());
    let blocks = fs.blocks_holding(&bytes).unwrap().complete().unwrap();
    let (mappings, of_owners) = fs.owners(&blocks, monitor).unwrap().into_parts();
    let (hits, of_hits) = fs.hits(&bytes, &mappings, monitor).unwrap().into_parts();
    (hits, of_owners.gaps().iter().chain(of_hits.gaps()).map(ToString::to_string).collect())
}

/// Where the first block of the file at `path` lies in `image`.
pub fn first_byte(image: &Image, path: &str) -> u64 {
    let extent = image.truth().extents(path)[0];
    image.truth().info.block_offset(extent.ag.unwrap(), extent.start as u32)
}
