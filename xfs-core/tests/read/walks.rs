//! The walk in order of names, where its rounds and threads could change what it gives.

use std::ops::ControlFlow;

use xfs_core::{Filesystem, OpenOptions};
use xfs_testkit::{Truth, crc_offset, image};

use crate::support::{Recorder, assert_same, open_with};

/// Each recorded path below the root with its inode and size, in the walk's order.
fn recorded(truth: &Truth) -> Vec<(Vec<u8>, u64, u64)> {
    let files = truth.files.iter().filter(|file| file.path != b"/");
    let mut files: Vec<_> = files.map(|file| (file.path[1..].to_vec(), file.ino, file.size)).collect();
    files.sort_by(|a, b| a.0.split(|&byte| byte == b'/').cmp(b.0.split(|&byte| byte == b'/')));
    files
}

fn walked(fs: &Filesystem, depth: usize) -> Vec<(Vec<u8>, u64, u64)> {
    let mut found = Vec::new();
    let flow = fs.root().unwrap().walk_with(
        depth,
        |inode| (inode.ino().0, inode.size()),
        |entry| {
            let (path, (ino, size)) = entry.unwrap();
            found.push((path.to_vec(), ino, size));
            ControlFlow::<()>::Continue(())
        },
    );
    assert!(flow.unwrap().is_continue());
    found
}

#[test]
fn any_number_of_threads_gives_the_recorded_names_in_order() {
    // The second has no file types in its entries.
    for image in ["rmap-1k", "v4-quota"].map(image) {
        for (threads, depth) in [(1, usize::MAX), (4, usize::MAX), (4, 0), (4, 2)] {
            let mut expected = recorded(image.truth());
            expected.retain(|(path, ..)| path.split(|&byte| byte == b'/').count() <= depth);
            let fs = open_with(image, OpenOptions::new().threads(threads));
            assert_same(&walked(&fs, depth), &expected, format_args!("{image}, depth {depth}"));
        }
    }
}

#[test]
fn a_directory_whose_entry_calls_it_a_file_is_entered_in_its_place() {
    const FTYPE_FILE: u8 = 1;
    let (copy, truth) = (image("rmap-4k").scratch(), image("rmap-4k").truth());
    // Other directories come before and after it in its round, and are entered twice.
    copy.patch(truth.info.inode_offset(truth.file("/dirs").ino), 512, crc_offset::INODE, |inode| {
        let name = inode.windows(3).position(|bytes| bytes == b"25\x02").unwrap();
        inode[name + 2] = FTYPE_FILE;
    });
    for threads in [1, 4] {
        let fs = OpenOptions::new().threads(threads).open(&copy).unwrap();
        assert_same(&walked(&fs, usize::MAX), &recorded(truth), "the walk");
    }
}

#[test]
fn a_break_ends_the_walk_and_its_reading() {
    let (fs, recorder) = Recorder::open(image("rmap-4k"), OpenOptions::new().threads(2));
    walked(&fs, usize::MAX);
    let whole = recorder.take_total();
    let stop = |entry: xfs_core::Result<(&[u8], ())>| ControlFlow::Break(entry.unwrap().0.to_vec());
    let first = fs.root().unwrap().walk_with(usize::MAX, |_| (), stop).unwrap();
    assert_eq!(first, ControlFlow::Break(recorded(image("rmap-4k").truth()).remove(0).0));
    assert!(recorder.take_total() < whole * 3 / 4);
}
