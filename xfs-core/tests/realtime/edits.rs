//! Edits on filesystems with realtime groups: files on the data device change, and realtime files are counted.

use std::collections::{BTreeSet, HashSet};

use xfs_core::{ErrorKind, Filesystem, IfExists, Ino, Label, Monitor, OpenOptions, RtGroupNumber, Structure};
use xfs_testkit::{Scratch, image};

use crate::damage::Damaged;
use crate::support::{assert_fails, assert_file_as_recorded, read};
use crate::{images, recorded, replayed};

#[test]
fn a_file_on_the_data_device_is_edited_and_a_realtime_file_is_refused() {
    for (image, _) in images() {
        // All their files are realtime ones, which an empty file can stop being.
        let (input, mut files) = (Damaged::new(image.name()), image.truth().files.iter());
        let plain = files.clone().find(|file| file.kind == "file" && file.size == 0).unwrap();
        let realtime = files.find(|file| file.path == b"/files/dated").unwrap();
        input.patch_inode(plain.ino, |inode| inode[91] &= !1);
        let (fs, out) = (input.open(), Scratch::blank(0));
        let mut edit = fs.edit(out.path(), IfExists::Replace, &mut Monitor::none()).unwrap();
        let refused = edit.write(Ino(realtime.ino), 0, b"x");
        assert_fails(refused, ErrorKind::Unsupported, &["realtime file", "only files on the data device"]);
        edit.write(Ino(plain.ino), 1 << 20, &[7; 50_000]).unwrap();
        edit.commit(&mut Monitor::none()).unwrap();

        let new = replayed(image, &out);
        assert_eq!(read(&new.inode(Ino(plain.ino)).unwrap(), 1 << 20..2 << 20), [7; 50_000], "{image}");
        assert_file_as_recorded(&new, image, realtime);
    }
}

#[test]
fn duplicates_among_realtime_files_are_counted() {
    let (image, width) = (image("rt-reflink"), u64::from(recorded("rt-reflink").group_blocks()));
    let (fs, device) = (crate::open(image), Scratch::copy_of(image.rtdev().unwrap()));
    let files: Vec<_> =
        image.truth().files.iter().filter(|file| file.path.starts_with(b"/backups/")).collect();

    // Blocks that other files map too cannot be freed, so each of those stays. Of the rest, one of each kind does.
    let ours: BTreeSet<i64> = files.iter().map(|file| file.ino as i64).collect();
    let blocks_of = |wanted: bool| -> BTreeSet<u64> {
        let records = recorded("rt-reflink").rmap.iter().filter(|it| ours.contains(&it.owner) == wanted);
        let written = records.filter(|it| !it.unwritten);
        written
            .flat_map(|it| (it.start..it.start + it.len).map(|at| u64::from(it.ag) * width + u64::from(at)))
            .collect()
    };
    let (blocks, pinned) = (blocks_of(true), blocks_of(false));
    let free_to_go: Vec<u64> = blocks.difference(&pinned).copied().collect();
    for &block in free_to_go.iter().step_by(50) {
        device.write(block * 4096, &[9; 4096]);
    }
    let mut kinds: HashSet<_> =
        blocks.intersection(&pinned).map(|block| device.read(block * 4096, 4096)).collect();
    let repeats =
        free_to_go.iter().filter(|&block| !kinds.insert(device.read(block * 4096, 4096))).count() as u64;
    assert!(repeats > 10);

    let inodes: Vec<Ino> = files.iter().map(|file| Ino(file.ino)).collect();
    let count = |fs: &Filesystem| fs.duplicates(&inodes, Some(0), &mut Monitor::none());
    let savings = count(&OpenOptions::new().rtdev_named(device.path()).open(image.path()).unwrap()).unwrap();
    assert_eq!(savings.scanned_bytes, blocks.len() as u64 * 4096);
    assert_eq!((savings.saved_bytes, savings.realtime_saved_bytes), (repeats * 4096, repeats * 4096));

    assert_fails(count(&Filesystem::open(image.path()).unwrap()), ErrorKind::NoData, &["rtdev"]);
    let out = Scratch::blank(0);
    let mut edit = fs.edit(out.path(), IfExists::Replace, &mut Monitor::none()).unwrap();
    assert_fails(
        edit.dedupe(&inodes, None, &mut Monitor::none()),
        ErrorKind::Unsupported,
        &["realtime file"],
    );
}

#[test]
fn rebuild_names_the_realtime_tree_that_it_cannot_mend() {
    for (label, structure) in
        [(Label::RealtimeRmap, Structure::RmapTree), (Label::RealtimeRefcount, Structure::RefcountTree)]
    {
        let (input, out) = (Damaged::new("rt-reflink"), Scratch::blank(0));
        // The root claims more entries than its fork has room for.
        input.patch_inode(input.file(label, 1), |inode| inode[178] = 0x7f);
        let error = input.open().rebuild(out.path(), IfExists::Replace, &mut Monitor::none()).unwrap_err();
        let place = error.place().unwrap();
        assert_eq!((place.structure, place.rt_group), (structure, Some(RtGroupNumber(1))), "{error}");
    }
}
