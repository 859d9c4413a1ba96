//! Finding equal blocks.

use std::collections::HashSet;

use xfs_core::{Filesystem, Ino, Monitor, Savings};
use xfs_testkit::{Scratch, image, requires};

use crate::support::*;

const BLOCK: usize = 4096;

/// Also asserts that the estimate was right.
fn dedupe(fs: &Filesystem, paths: &[&str], min_run: Option<u64>) -> (Scratch, Savings) {
    let files: Vec<Ino> = paths.iter().map(|path| ino(fs, path)).collect();
    let estimate = fs.duplicates(&files, min_run, &mut Monitor::none()).unwrap();
    let out = edit(fs, |edit| {
        assert_eq!(edit.dedupe(&files, min_run, &mut Monitor::none())?, estimate);
        Ok(())
    });
    (out, estimate)
}

/// The blocks saved in a filesystem of these files, and the number of extents that each is left with.
fn dedupe_files(files: &[&[u8]], min_run: Option<u64>) -> (usize, Vec<usize>) {
    let named: Vec<(&str, &[u8])> = ["a", "b", "c"].into_iter().zip(files.iter().copied()).collect();
    let (out, savings) = dedupe(&open(image_with("-m rmapbt=1", &named)), &[], min_run);
    let fs = open(&out);
    assert!(named.iter().all(|(name, bytes)| contents(&fs, name) == *bytes));
    (savings.saved_bytes as usize / BLOCK, named.iter().map(|(name, _)| extents(&fs, name).len()).collect())
}

#[test]
fn two_copies_become_one_and_the_image_shrinks() {
    if !requires(XFSPROGS) {
        return;
    }
    let (demo, fs) = (image("demo"), open(image("demo").path()));
    let (out, savings) = dedupe(&fs, &["/copies", "/copies/photo.raw"], None);
    assert_eq!(
        (savings.files, savings.scanned_bytes, savings.changed_files, savings.saved_bytes),
        (2, 2 << 20, 1, 1 << 20)
    );
    assert_eq!(free_blocks(&out), free_blocks(demo.path()) + 256);
    let untouched = edit(&fs, |_| Ok(()));
    assert!(allocated(&out) < allocated(&untouched) - (900 << 10));

    let new = open(&out);
    assert_eq!(extents(&new, "/copies/photo.raw"), extents(&new, "/copies/photo-copy.raw"));
    assert_files_as_recorded(&new, demo, &[]);
    assert_eq!(dedupe(&new, &[], None).1.saved_bytes, 0);
}

#[test]
fn with_no_shortest_run_each_content_is_left_once() {
    for image in ["rmap-1k", "normap", "block-64k"].map(image) {
        let (fs, truth) = (open(image.path()), image.truth());
        let (input, size) = (std::fs::File::open(image.path()).unwrap(), u64::from(truth.info.block_size));
        let mut blocks = HashSet::new();
        for file in truth.files.iter().filter(|file| file.kind == "file") {
            for extent in truth
                .forks
                .get(&file.ino)
                .iter()
                .flat_map(|forks| &forks.data)
                .filter(|extent| !extent.unwritten)
            {
                let inside =
                    (0..extent.len).filter(|&nth| (extent.offset + u64::from(nth)) * size < file.size);
                blocks.extend(
                    inside.map(|nth| truth.info.block_offset(extent.ag.unwrap(), extent.start as u32 + nth)),
                );
            }
        }
        let read = |&offset: &u64| {
            let mut bytes = vec![0; size as usize];
            std::os::unix::fs::FileExt::read_exact_at(&input, &mut bytes, offset).unwrap();
            bytes
        };
        let distinct = blocks.iter().map(read).collect::<HashSet<_>>().len();

        let (out, savings) = dedupe(&fs, &[], Some(0));
        assert!(distinct < blocks.len());
        assert_eq!(savings.saved_bytes, (blocks.len() - distinct) as u64 * size, "{}", image.name());
        assert_files_as_recorded(&open(&out), image, &[]);
    }
}

#[test]
fn a_block_that_another_file_holds_is_the_one_that_stays() {
    let fs = open(image("demo").path());
    let [photo, copy, notes] = ["/copies/photo.raw", "/copies/photo-copy.raw", "/docs/notes.txt"];
    for pinned in [photo, copy] {
        let out = edit(&fs, |edit| {
            edit.clone_range(ino(&fs, pinned), 0, 0, ino(&fs, notes), 0)?;
            assert_eq!(edit.dedupe(&[ino(&fs, "/copies")], None, &mut Monitor::none())?.saved_bytes, 1 << 20);
            Ok(())
        });
        assert!([photo, copy].iter().all(|path| extents(&open(&out), path) == extents(&fs, pinned)));
    }
}

#[test]
fn partial_last_blocks_and_shifted_runs_are_found() {
    if requires(KERNEL) {
        let data = random_bytes("shifted", 100 * BLOCK + 17);
        assert_eq!(dedupe_files(&[&data, &data, b"short"], None), (101, vec![1, 1, 1]));
        assert_eq!(dedupe_files(&[b"tiny", b"tiny", b"tinY"], None).0, 1);
        let inside = [&random_bytes("head", 3 * BLOCK), &data[20 * BLOCK..60 * BLOCK], b"tail"].concat();
        assert_eq!(dedupe_files(&[&data, &inside], None), (40, vec![1, 3]));
        let twice = data[..50 * BLOCK].repeat(2);
        assert_eq!(dedupe_files(&[&twice], None), (50, vec![2]));
    }
}

#[test]
fn files_are_not_shredded() {
    if !requires(KERNEL) {
        return;
    }
    let data = random_bytes("shredded", 1000 * BLOCK);
    let mut every_other = data.clone();
    every_other.iter_mut().step_by(2 * BLOCK).for_each(|byte| *byte ^= 1);
    assert_eq!(dedupe_files(&[&data, &every_other], None), (16, vec![1, 33]));
    assert_eq!(dedupe_files(&[&data, &every_other], Some(0)), (500, vec![1, 1000]));

    // A long run wins over an earlier block that starts the same.
    let decoy = [&data[..BLOCK], &random_bytes("decoy", 2000 * BLOCK)].concat();
    let (saved, extents) = dedupe_files(&[&decoy, &data, &data[..500 * BLOCK]], None);
    assert!(saved == 501 && extents[2] <= 2, "{saved} {extents:?}");

    let (saved, extents) = dedupe_files(&[&[9; 1000 * BLOCK]], None);
    assert!(saved > 950 && extents[0] < 100, "{saved} {extents:?}");
}

#[test]
fn swap_files_of_any_page_size_share_nothing() {
    if !requires(KERNEL) || !requires(&[xfs_testkit::Need::Tool("mkswap")]) {
        return;
    }
    let swap = |page_size: &str| {
        let file = Scratch::blank(0);
        file.write(0, &vec![0; 1 << 20]);
        xfs_testkit::run(xfs_testkit::tool("mkswap").args(["--pagesize", page_size]).arg(file.path()));
        file.read(0, 1 << 20)
    };
    let swaps = ["4096", "16384", "65536"].map(swap);
    assert_eq!(dedupe_files(&swaps.each_ref().map(|bytes| &bytes[..]), Some(0)).0, 0);
    let mut unsigned = swaps[0].clone();
    unsigned[4095] = 0;
    assert!(dedupe_files(&[&unsigned], Some(0)).0 > 200);
}
