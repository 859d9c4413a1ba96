//! What clone, write and punch do to blocks and inodes, which the files' contents do not show.

use xfs_core::{Edit, Feature, OpenOptions, Timestamp};
use xfs_testkit::{Mount, Need, image, images, mkfs, requires, xfs_db, xfs_db_field, xfs_db_write};

use crate::support::*;

const BLOCK: u64 = 4096;
const MONDAY: &str = "/backups/monday.img";
const PHOTO: &str = "/copies/photo.raw";
const NOTES: &str = "/docs/notes.txt";

#[test]
fn an_edit_can_move_between_threads() {
    fn is_send<T: Send>() {}
    is_send::<Edit<'_>>();
}

#[test]
fn a_clone_takes_no_blocks_and_frees_those_it_replaces() {
    if !requires(XFSPROGS) {
        return;
    }
    let (demo, fs) = (image("demo"), open(image("demo").path()));
    let out = edit(&fs, |edit| edit.clone_range(ino(&fs, PHOTO), 0, 0, ino(&fs, NOTES), 0));
    let new = open(&out);
    assert_eq!(extents(&new, NOTES), extents(&fs, PHOTO));
    assert_eq!(free_blocks(&out), free_blocks(demo.path()) + 1);
    assert!([PHOTO, NOTES].iter().all(|path| new.resolve(path).unwrap().metadata().reflink));
    assert_files_as_recorded(&new, demo, &[NOTES]);
}

#[test]
fn a_write_copies_only_what_is_shared() {
    if !requires(XFSPROGS) {
        return;
    }
    let (demo, fs) = (image("demo"), open(image("demo").path()));
    let out = edit(&fs, |edit| {
        edit.write(ino(&fs, MONDAY), 3 * BLOCK - 1, b"two blocks")?;
        edit.write(ino(&fs, PHOTO), 5, b"in place")?;
        edit.write(ino(&fs, "/vms/scratch.img"), 100 * BLOCK + 7, b"preallocated")
    });
    let new = open(&out);
    assert_eq!(free_blocks(&out), free_blocks(demo.path()) - 2);
    assert_eq!(extents(&new, PHOTO), extents(&fs, PHOTO));
    assert_files_as_recorded(&new, demo, &[MONDAY, PHOTO, "/vms/scratch.img"]);
}

#[test]
fn a_block_is_freed_with_its_last_mapping() {
    if !requires(XFSPROGS) {
        return;
    }
    let (demo, fs) = (image("demo"), open(image("demo").path()));
    let owners = [MONDAY, "/backups/tuesday.img", "/backups/wednesday.img"];
    for (punched, freed) in [(1, 0), (2, 0), (3, 10)] {
        let out = edit(&fs, |edit| {
            owners[..punched].iter().try_for_each(|path| edit.punch(ino(&fs, path), 0, 10 * BLOCK))
        });
        assert_eq!(free_blocks(&out), free_blocks(demo.path()) + freed);
    }
}

#[test]
fn a_fork_becomes_a_tree_and_a_list_again() {
    if !requires(XFSPROGS) {
        return;
    }
    let fs = open(image("demo").path());
    let photo = ino(&fs, PHOTO);
    let format = |image: &_| xfs_db(image, &[&format!("inode {photo}"), "print core.format"]);
    let tree = edit(&fs, |edit| (0..60).try_for_each(|tooth| edit.punch(photo, 2 * tooth * BLOCK, BLOCK)));
    assert!(format(&tree).contains("btree"));
    let list = edit(&open(&tree), |edit| edit.punch(photo, 0, 120 * BLOCK));
    assert!(format(&list).contains("extents"));
    assert_eq!(free_blocks(&list), free_blocks(image("demo").path()) + 120);
}

#[test]
fn what_lay_past_the_end_does_not_come_to_light() {
    if !requires(XFSPROGS) {
        return;
    }
    // Cutting the size alone leaves written blocks, and the tail of the last one, past the end.
    let input = image("demo").scratch();
    let photo = ino(&open(&input), PHOTO);
    xfs_db_write(&input, &[&format!("inode {photo}"), "write core.size 3"]);
    let fs = open(&input);
    let written = edit(&fs, |edit| edit.write(photo, 5 * BLOCK + 9, b"!"));
    let cloned = edit(&fs, |edit| edit.clone_range(ino(&fs, NOTES), 0, 0, photo, 5 * BLOCK));
    for (out, zeros_end) in [(written, 5 * BLOCK + 9), (cloned, 5 * BLOCK)] {
        assert!(contents(&open(&out), PHOTO)[3..zeros_end as usize].iter().all(|&byte| byte == 0));
    }
}

#[test]
fn a_set_time_makes_the_output_repeatable() {
    let time = Timestamp { seconds: 1_700_000_000, nanoseconds: 42 };
    for (name, path) in [("demo", PHOTO), ("normap", "/files/odd-size")] {
        let fs = open(image(name).path());
        let change = |edit: &mut Edit<'_>| {
            edit.set_time(time);
            edit.write(ino(&fs, path), 1 << 20, b"more")
        };
        let (first, second) = (edit(&fs, change), try_edit(&fs, change).unwrap());
        let (old, new) =
            (fs.resolve(path).unwrap().metadata(), open(&first).resolve(path).unwrap().metadata());
        assert_eq!((new.mtime, new.ctime, new.atime), (time, time, old.atime));
        assert!(name != "demo" || same_bytes(first, second));
    }
}

#[test]
fn every_kind_of_v5_image_takes_an_edit() {
    let is_editable =
        |image: &&xfs_testkit::Image| image.truth().info.version == 5 && image.truth().info.log != "dirty";
    let (big, small) = ("/files/extents-300", "/files/odd-size");
    let mut edited = 0;
    for image in images()
        .filter(is_editable)
        .filter(|image| image.truth().files.iter().any(|file| file.path == big.as_bytes()))
    {
        let mut options = OpenOptions::new();
        if let Some(path) = image.logdev() {
            options = options.logdev(std::fs::File::open(path).unwrap());
        }
        let fs = options.open(image.path()).unwrap();
        if fs.resolve(big).unwrap().metadata().realtime {
            continue;
        }
        let out = try_edit(&fs, |edit| {
            edit.punch(ino(&fs, big), 100, 40 * u64::from(fs.geometry().block_size))?;
            edit.write(ino(&fs, small), 70_000, b"end")?;
            if fs.geometry().features.has(Feature::Reflink) {
                edit.clone_range(ino(&fs, big), 0, 0, ino(&fs, small), 1 << 20)?;
            }
            Ok(())
        });
        let out = out.unwrap_or_else(|error| panic!("{}: {error}", image.name()));
        let new = options.open(&out).unwrap();
        assert_eq!(&contents(&new, small)[70_000..70_003], b"end");
        if image.rtdev().is_none() {
            assert_files_as_recorded(&new, image, &[big, small]);
        }
        if !image.needs_new_tools() && requires(XFSPROGS) {
            let devices = [("-l", image.logdev()), ("-r", image.rtdev())];
            let words = devices.iter().filter_map(|(flag, path)| Some([*flag, path.as_ref()?.to_str()?]));
            xfs_testkit::xfs_repair_n(&out, &words.flatten().collect::<Vec<_>>()).unwrap();
        }
        edited += 1;
    }
    assert!(edited >= 8, "{edited}");
}

#[test]
fn an_extent_is_cut_at_the_longest_length() {
    if !requires(KERNEL) {
        return;
    }
    const LONGEST: u64 = (1 << 21) - 1;
    let input = mkfs(12 << 30, "-b size=1024 -d agcount=2 -m rmapbt=1");
    let mount = Mount::read_write(&input);
    let file = std::fs::File::create(mount.join("long")).unwrap();
    rustix::fs::fallocate(&file, rustix::fs::FallocateFlags::empty(), 0, 5 << 30).unwrap();
    drop((file, mount));
    let fs = open(&input);
    let out = edit(&fs, |edit| edit.write(ino(&fs, "long"), 0, b"x"));
    assert!(extents(&open(&out), "long").iter().any(|extent| u64::from(extent.len) == LONGEST));
}

#[test]
fn quotas_are_marked_for_recounting_when_usage_changes() {
    if !requires(&[Need::Tool("xfs_db")]) {
        return;
    }
    // User quotas are counted, enforced and checked.
    let input = image("demo").scratch();
    let version = xfs_db_field(&input, &["sb 0"], "versionnum") | 0x40;
    xfs_db_write(&input, &["sb 0", &format!("write versionnum {version}"), "write qflags 7"]);
    let fs = open(&input);
    let flags_after = |at| {
        let out = try_edit(&fs, |edit| edit.write(ino(&fs, PHOTO), at, b"x")).unwrap();
        xfs_db_field(&out, &["sb 0"], "qflags")
    };
    assert_eq!((flags_after(0), flags_after(5 << 20)), (7, 3));
}

#[test]
fn the_kernel_replays_its_log_over_our_blocks() {
    if !requires(KERNEL) || !requires(&[Need::Tool("xfs_io")]) {
        return;
    }
    let fs = open(image("demo").path());
    let out = edit(&fs, |edit| {
        (0..60).try_for_each(|tooth| edit.punch(ino(&fs, MONDAY), 2 * tooth * BLOCK, BLOCK))
    });
    let mount = Mount::read_write(&out);
    let commands = ["-x", "-c", "pwrite -S 7 0 100k", "-c", "fsync", "-c", "shutdown -f"];
    xfs_testkit::run(xfs_testkit::tool("xfs_io").args(commands).arg(mount.join(MONDAY)));
    drop(mount);
    assert_eq!(open(&out).log_state(), xfs_core::LogState::Dirty);
    drop(Mount::read_write(&out));
    assert_repair_finds_nothing(&out);
    assert_eq!(contents(&open(&out), MONDAY)[..100 << 10], [7; 100 << 10]);
}
