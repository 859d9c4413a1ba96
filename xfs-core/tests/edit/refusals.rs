//! What is refused, and that the cause is named.

use xfs_core::ErrorKind::{Damaged, InvalidInput, NoData, NotFound, OutOfRange, Unsupported};
use xfs_core::{Filesystem, Ino, Monitor, OpenOptions};
use xfs_testkit::{Mount, Scratch, crc_offset, image, metadumps, requires};

use crate::support::*;

const PHOTO: &str = "/copies/photo.raw";

fn start(fs: &Filesystem) -> xfs_core::Result<Scratch> {
    try_edit(fs, |_| Ok(()))
}

/// The demo, with bits set in one byte of its superblock.
fn demo_with_bits(offset: usize, bits: u8) -> Scratch {
    let input = image("demo").scratch();
    input.patch(0, 512, crc_offset::SUPERBLOCK, |sector| sector[offset] |= bits);
    input
}

#[test]
fn filesystems_that_cannot_be_kept_consistent() {
    let on_disk = OpenOptions::new().no_replay(true).open(image("crashed").path()).unwrap();
    assert_refused(start(&on_disk), Unsupported, "log is dirty");
    assert_refused(start(&open(image("v4-512").path())), Unsupported, "v4");
    assert_refused(start(&open(image("external-log").path())), NoData, "external log");
    metadumps().for_each(|dump| assert_refused(start(&open(dump.path())), Unsupported, "metadump"));
    assert_refused(start(&open(demo_with_bits(215, 0x80))), Unsupported, "feature 0x80");
    assert_refused(start(&open(demo_with_bits(219, 0x10))), Damaged, "needsrepair");
    let partly_rescued = OpenOptions::new().unreadable(std::iter::once(1 << 20..2 << 20).collect());
    assert_refused(start(&partly_rescued.open(image("demo").path()).unwrap()), NoData, "not rescued");

    let input = image("demo").scratch();
    input.set_len(60 << 20);
    assert_refused(start(&open(&input)), Damaged, "truncated");
}

#[test]
fn damage_anywhere_even_where_the_edit_would_hide_it() {
    let (input, info) = (image("demo").scratch(), &image("demo").truth().info);
    let agf = input.read(info.header_offset(1, 1), 512);
    let root = u32::from_be_bytes(agf[88..92].try_into().unwrap());
    // The first shared run has three owners, and now counts two.
    input.patch(info.block_offset(1, root), 4096, crc_offset::SHORT_BTREE, |block| block[56 + 11] -= 1);
    assert_refused(start(&open(&input)), Damaged, "refcount");
    assert_refused(open(&input).duplicates(&[], None, &mut Monitor::none()), Damaged, "refcount");
}

#[test]
fn a_filesystem_that_is_mounted_for_writing() {
    if requires(KERNEL) {
        let input = image("demo").scratch();
        let _mount = Mount::read_write(&input);
        assert_refused(start(&open(&input)), Unsupported, "mounted read-write");
    }
}

#[test]
fn realtime_files_and_sharing_without_reflink() {
    let (realtime, fs) = (image("realtime"), open(image("realtime").path()));
    let files = || realtime.truth().files.iter().map(|file| fs.inode(Ino(file.ino)).unwrap().metadata());
    let file = files().find(|file| file.realtime).unwrap().ino;
    assert_refused(try_edit(&fs, |edit| edit.write(file, 0, b"x")), Unsupported, "realtime file");
    assert_refused(
        try_edit(&fs, |edit| edit.clone_range(file, 0, 0, file, 1 << 30)),
        Unsupported,
        "without reflink",
    );
    assert_refused(fs.duplicates(&[], None, &mut Monitor::none()), Unsupported, "without reflink");
}

#[test]
fn a_call_refused_for_its_arguments_changes_nothing() {
    let (demo, fs) = (image("demo"), open(image("demo").path()));
    let [photo, notes, docs, latest] =
        [PHOTO, "/docs/notes.txt", "/docs", "/latest"].map(|path| ino(&fs, path));
    let realtime_bitmap = fs.root().unwrap().ino() + 1;
    let out = edit(&fs, |edit| {
        assert_refused(edit.write(docs, 0, b"x"), InvalidInput, "is a directory, not a regular file");
        assert_refused(edit.punch(latest, 0, 1), InvalidInput, "is a symlink");
        assert_refused(edit.write(realtime_bitmap, 0, b"x"), InvalidInput, "for itself");
        assert_refused(edit.write(Ino(7), 0, b"x"), NotFound, "no inode 7");
        assert_refused(edit.write(photo, i64::MAX as u64, b"x"), OutOfRange, "largest file");
        assert_refused(edit.punch(photo, u64::MAX, 2), OutOfRange, "largest file");
        assert_refused(edit.punch(photo, 0, 0), InvalidInput, "empty");
        assert_refused(edit.clone_range(photo, 1, 4096, notes, 0), InvalidInput, "offset 1 is not aligned");
        assert_refused(edit.clone_range(photo, 0, 100, notes, 0), InvalidInput, "length 100 is not aligned");
        assert_refused(
            edit.clone_range(photo, 4096, 1 << 20, notes, 0),
            InvalidInput,
            "past the end of the source",
        );
        assert_refused(
            edit.clone_range(photo, 2 << 20, 0, notes, 0),
            InvalidInput,
            "past the end of the source",
        );
        assert_refused(edit.clone_range(notes, 0, 0, photo, 0), InvalidInput, "partial last block");
        assert_refused(edit.clone_range(photo, 0, 8192, photo, 4096), InvalidInput, "overlap");
        Ok(())
    });
    assert!(same_bytes(&out, demo.path()));
}

#[test]
fn immutable_and_append_only_files() {
    let (input, info) = (image("demo").scratch(), &image("demo").truth().info);
    let [photo, notes] = [PHOTO, "/docs/notes.txt"].map(|path| image("demo").truth().file(path));
    for (file, flag) in [(photo, 0x8), (notes, 0x10)] {
        input.patch(info.inode_offset(file.ino), 512, crc_offset::INODE, |inode| inode[91] |= flag);
    }
    edit(&open(&input), |edit| {
        assert_refused(edit.write(Ino(photo.ino), photo.size, b"x"), InvalidInput, "immutable");
        assert_refused(edit.write(Ino(notes.ino), 0, b"x"), InvalidInput, "append-only");
        assert_refused(edit.punch(Ino(notes.ino), 0, 1), InvalidInput, "append-only");
        edit.write(Ino(notes.ino), notes.size, b"x")
    });
}
