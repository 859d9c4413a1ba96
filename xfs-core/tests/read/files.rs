//! From paths to inodes, and what the inodes hold.

use std::io::{Read, Seek, SeekFrom};
use std::os::unix::fs::MetadataExt;

use xfs_core::{ErrorKind, Filesystem, Ino};
use xfs_testkit::{Mount, Need, image, images, requires, rng};

use crate::support::{
    all, assert_fails, assert_file_as_recorded, assert_walk_as_recorded, images_and_metadumps, number, open,
    read,
};

#[test]
fn a_walk_finds_every_path() {
    for image in images_and_metadumps() {
        assert_walk_as_recorded(&open(image), image, "/");
    }
}

#[test]
fn every_path_has_its_recorded_metadata_target_contents_and_attributes() {
    for image in images_and_metadumps() {
        let fs = open(image);
        image.truth().files.iter().for_each(|file| assert_file_as_recorded(&fs, image, file));
    }
}

#[test]
fn a_walk_stops_at_its_depth() {
    let (fs, truth) = (open(image("rmap-4k")), image("rmap-4k").truth());
    for depth in 0..4 {
        let slashes = |path: &[u8]| path.iter().filter(|&&byte| byte == b'/').count();
        let expected = truth.files[1..].iter().filter(|file| slashes(&file.path) <= depth).count();
        assert_eq!(all(fs.root().unwrap().walk(depth).unwrap()).len(), expected);
    }
}

#[test]
fn directories_know_their_parents_their_entries_types_and_what_they_lack() {
    for image in images_and_metadumps() {
        let (fs, truth) = (open(image), image.truth());
        for file in truth.files.iter().filter(|file| file.kind == "dir") {
            let dir = fs.inode(Ino(file.ino)).unwrap();
            let parent = &file.path[..file.path.iter().rposition(|&byte| byte == b'/').unwrap().max(1)];
            assert_eq!(dir.lookup(b"..").unwrap(), Some(Ino(truth.file(parent).ino)));
            for entry in all(dir.entries().unwrap()) {
                let file_type = fs.inode(entry.ino).unwrap().file_type();
                assert_eq!(entry.file_type, truth.has_feature("FTYPE").then_some(file_type));
                assert_eq!(dir.lookup(&[&entry.name[..], b"?"].concat()).unwrap(), None);
            }
            assert_eq!([&b""[..], &[b'n'; 256]].map(|name| dir.lookup(name).unwrap()), [None; 2]);
        }
    }
}

#[test]
fn paths_resolve_as_the_kernel_resolves_them() {
    let (fs, truth) = (open(image("rmap-4k")), image("rmap-4k").truth());
    for (path, same_as) in
        [("", "/"), ("/..", "/"), ("links//./../files/", "/files"), ("/links/loop", "/links/loop")]
    {
        assert_eq!(fs.resolve(path).unwrap().ino().0, truth.file(same_as).ino, "{path}");
    }
    assert_fails(fs.resolve("/files/absent"), ErrorKind::NotFound, &["/files/absent"]);
    assert_fails(fs.resolve("/names/CASE"), ErrorKind::NotFound, &[]);
    assert_fails(fs.resolve("/links/dangling/x"), ErrorKind::NotFound, &[]);
    assert_fails(fs.resolve("/files/empty/"), ErrorKind::NotDirectory, &["/files/empty/"]);
    assert_fails(fs.resolve("/links/short/x"), ErrorKind::NotDirectory, &[]);
    assert_fails(fs.resolve("/links/loop/x"), ErrorKind::InvalidInput, &["symbolic links"]);
    let message = fs.resolve(b"/\x1b[31m\n\xff").unwrap_err().to_string();
    assert!(!message.chars().any(char::is_control), "{message:?}");
}

#[test]
fn a_case_insensitive_directory_ignores_case_in_every_form() {
    let (fs, truth) = (open(image("ascii-ci")), image("ascii-ci").truth());
    for file in &truth.files {
        for path in [file.path.to_ascii_lowercase(), file.path.to_ascii_uppercase()] {
            assert_eq!(fs.resolve(&path).unwrap().ino().0, file.ino, "{}", path.escape_ascii());
        }
    }
    assert_eq!(
        fs.resolve(b"/dirs/200/latin1-\xe4").unwrap().ino().0,
        truth.file(b"/Dirs/200/Latin1-\xc4").ino
    );
}

#[test]
fn version_1_inodes_keep_their_link_count_elsewhere() {
    let image = image("v1-inodes");
    let file = image.truth().file("/old/linked");
    let inode = image.scratch().read(image.truth().info.inode_offset(file.ino), 100);
    assert_eq!((inode[4], number(&inode, 16, 4), file.nlink), (1, 0, 2));
    assert_file_as_recorded(&open(image), image, file);
}

#[test]
fn any_part_of_a_file_reads_as_that_part_of_the_whole() {
    for image in images() {
        let (fs, mut rng) = (open(image), rng(image.name()));
        let files = image.truth().files.iter().filter(|file| file.kind == "file");
        let fragmented =
            files.filter(|file| file.size < 8 << 20 && image.truth().forks[&file.ino].data.len() > 1);
        for file in fragmented {
            let inode = fs.inode(Ino(file.ino)).unwrap();
            let (mut reader, mut whole) = (inode.reader().unwrap(), Vec::new());
            reader.read_to_end(&mut whole).unwrap();
            assert_eq!(Some(xfs_testkit::sha256(&whole)), file.sha256);
            for _ in 0..30 {
                let start = rng.u64(..=file.size);
                let end = start + rng.u64(..5 * u64::from(fs.geometry().block_size));
                assert!(read(&inode, start..end) == whole[start as usize..end.min(file.size) as usize]);
            }
            assert_eq!(reader.seek(SeekFrom::End(-1)).unwrap(), file.size - 1);
            assert_eq!(inode.read_at(&mut [0; 9], u64::MAX).unwrap(), 0);
        }
    }
}

#[test]
fn realtime_data_needs_its_device() {
    let fs = Filesystem::open(image("realtime").path()).unwrap();
    let file = fs.resolve("/links/original").unwrap();
    assert!(file.metadata().realtime);
    assert_fails(file.read_at(&mut [0; 9], 0), ErrorKind::NoData, &["realtime device"]);
}

#[test]
fn an_inode_refuses_what_its_type_cannot_do() {
    let fs = open(image("demo"));
    let (dir, file) = (fs.root().unwrap(), fs.resolve("/docs/notes.txt").unwrap());
    assert_fails(
        dir.read_at(&mut [0; 9], 0),
        ErrorKind::InvalidInput,
        &["is a directory, not a regular file"],
    );
    assert_fails(file.target(), ErrorKind::InvalidInput, &["is a regular file, not a symlink"]);
    assert_fails(file.entries(), ErrorKind::NotDirectory, &[]);
    assert_fails(file.lookup(b"x"), ErrorKind::NotDirectory, &[]);
}

/// The fields that the recorded answers leave out, with both kinds of timestamp.
#[test]
fn metadata_is_what_stat_gives_on_a_mount() {
    if !requires(&[Need::Mount]) {
        return;
    }
    for name in ["normap", "ordinary"] {
        let copy = image(name).scratch();
        let mount = Mount::read_write(&copy);
        std::fs::write(mount.join("owned"), "x").unwrap();
        std::os::unix::fs::chown(mount.join("owned"), Some(70_000), Some(80_000)).unwrap();
        drop(mount);

        let (fs, mount) = (Filesystem::open(&copy).unwrap(), Mount::read_only(&copy));
        for entry in all(fs.root().unwrap().walk(usize::MAX).unwrap()) {
            let path: &std::ffi::OsStr = std::os::unix::ffi::OsStrExt::from_bytes(&entry.path);
            let (ours, stat) = (entry.inode.metadata(), mount.join(path).symlink_metadata().unwrap());
            let sectors = ours.blocks * u64::from(fs.geometry().block_size / 512);
            assert_eq!(
                (ours.mode, ours.uid, ours.gid, sectors),
                (stat.mode(), stat.uid(), stat.gid(), stat.blocks())
            );
            let times = [ours.atime, ours.ctime].map(|time| (time.seconds, i64::from(time.nanoseconds)));
            assert_eq!(times, [(stat.atime(), stat.atime_nsec()), (stat.ctime(), stat.ctime_nsec())]);
            let created = stat.created().unwrap().duration_since(std::time::UNIX_EPOCH).unwrap();
            assert_eq!(ours.crtime.unwrap().as_nanoseconds(), created.as_nanos() as i128);
        }
    }
}
