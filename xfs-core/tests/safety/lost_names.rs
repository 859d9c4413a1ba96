//! The names that go with a directory's inode, against the entries that a mount listed.

use xfs_core::{Filesystem, Ino, Monitor};
use xfs_testkit::{Image, image};

fn entries_of(image: &Image, directory: &str) -> u64 {
    let prefix = format!("{}/", directory.trim_end_matches('/'));
    let names = image.truth().files.iter().filter_map(|file| file.path.strip_prefix(prefix.as_bytes()));
    names.filter(|name| !name.is_empty() && !name.contains(&b'/')).count() as u64
}

/// The count and its certainty for each directory among `paths`, before and after their inodes are wiped.
fn counts(image: &Image, paths: &[&str]) -> [Vec<(u64, bool)>; 2] {
    let (truth, damaged) = (image.truth(), image.scratch());
    let inodes = || paths.iter().map(|path| Ino(truth.file(path).ino));
    inodes().for_each(|ino| damaged.flip(truth.info.inode_offset(ino.0)));
    [image.path(), damaged.path()].map(|path| {
        let found = Filesystem::open(path).unwrap().lost_names(inodes(), &mut Monitor::none()).unwrap();
        let of = |ino| found.iter().find(|names| names.ino == ino);
        inodes().filter_map(of).map(|names| (names.count, names.exact)).collect()
    })
}

#[test]
fn one_lost_directory_is_counted_exactly() {
    for image in ["normap", "parent", "quota"].map(image) {
        for directory in ["/", "/dirs", "/links", "/files"] {
            let expected = vec![(entries_of(image, directory), true)];
            assert_eq!(counts(image, &[directory]), [expected.clone(), expected], "{image} {directory}");
        }
    }
    let expected = vec![(entries_of(image("demo"), "/docs"), true)];
    assert_eq!(counts(image("demo"), &["/docs", "/docs/notes.txt", "/vms/web.img"])[1], expected);
}

#[test]
fn only_parent_pointers_tell_two_apart() {
    let paths = ["/links", "/files"];
    let [links, files] = paths.map(|path| entries_of(image("parent"), path));
    assert_eq!(counts(image("parent"), &paths)[1], [(links, true), (files, true)]);
    let both = paths.map(|path| entries_of(image("normap"), path)).iter().sum();
    assert_eq!(counts(image("normap"), &paths)[1], [(both, false); 2]);
}
