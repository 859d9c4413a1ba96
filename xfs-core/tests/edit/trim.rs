//! A trim keeps every file and no byte of what was deleted.

use std::collections::HashSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use xfs_core::{
    ErrorKind, Filesystem, IfExists, LogState, Monitor, OpenOptions, Result, Search, TrimOptions, Verdict,
};
use xfs_testkit::truth::crash;
use xfs_testkit::{
    Mount, Need, Scratch, crc_offset, image, images, mkfs, requires, rt_group_images, sfdisk, xfs_db,
    xfs_db_field, xfs_db_write, xfs_repair_n,
};

use crate::churn::{MARKER, churn, deleted_name, describe, holds_marker, marked};
use crate::support::{
    KERNEL, XFSPROGS, allocated, assert_files_as_recorded, assert_refused, assert_repair_finds_nothing,
    contents, edit, ino, open, same_bytes,
};

/// The trimmed image. Its other devices are its siblings `log` and `rt`.
fn try_trim(fs: &Filesystem) -> Result<Scratch> {
    let (out, mut options) = (Scratch::blank(0), TrimOptions::new());
    if fs.geometry().has_external_log() {
        options = options.log_output(out.sibling("log"));
    }
    if fs.geometry().has_realtime_device() {
        options = options.rt_output(out.sibling("rt"));
    }
    fs.trim(out.path(), IfExists::Replace, &options, &mut Monitor::none()).map(|()| out)
}

fn trim(image: impl AsRef<Path>) -> Scratch {
    try_trim(&open(image)).unwrap()
}

fn open_with(image: &Path, log: Option<&Path>, realtime: Option<&Path>) -> Filesystem {
    let options = log.into_iter().fold(OpenOptions::new(), OpenOptions::logdev_named);
    realtime.into_iter().fold(options, OpenOptions::rtdev_named).open(image).unwrap()
}

/// Asserts that `out` is sound and shows nothing deleted, and opens it. Only old features go to `xfs_repair`.
#[track_caller]
fn judge(out: &Scratch, is_new: bool) -> Filesystem {
    let [log, realtime] = ["log", "rt"].map(|name| Some(out.sibling(name)).filter(|path| path.exists()));
    let fs = open_with(out.path(), log.as_deref(), realtime.as_deref());
    assert_eq!(fs.log_state(), LogState::Clean);
    let deleted = fs.deleted_files(Search::Metadata, &mut Monitor::none()).unwrap().complete().unwrap();
    assert_eq!(deleted.len(), 0);
    if !is_new {
        let option =
            |flag, path: &Option<PathBuf>| path.as_ref().map(|path| format!("{flag}{}", path.display()));
        let options: Vec<String> = option("-l", &log).into_iter().chain(option("-r", &realtime)).collect();
        let options: Vec<&str> = options.iter().map(String::as_str).chain(["-P"]).collect();
        xfs_repair_n(out, &options).unwrap_or_else(|report| panic!("{report}"));
    }
    fs
}

#[test]
fn every_kind_of_filesystem_keeps_its_files() {
    if !requires(XFSPROGS) {
        return;
    }
    for image in images().chain(rt_group_images()).chain([image("quota")]) {
        println!("{image}");
        let out = try_trim(&open_with(image.path(), image.logdev(), image.rtdev())).unwrap();
        assert_files_as_recorded(&judge(&out, image.needs_new_tools()), image, &[]);
    }
}

#[test]
fn a_dirty_log_is_replayed_first() {
    if !requires(XFSPROGS) {
        return;
    }
    for name in ["crash-v4", "crash-external"] {
        let crash = crash(name);
        let fs = open_with(&crash.path, crash.logdev.as_deref(), None);
        let trimmed = judge(&try_trim(&fs).unwrap(), false);
        for (path, file) in &crash.files {
            let found = trimmed.resolve(format!("/{path}")).unwrap().metadata();
            assert_eq!((found.ino.0, found.size, found.nlink), (file.ino, file.size, file.nlink), "{path}");
        }
        if crash.logdev.is_some() {
            let out = Scratch::blank(0);
            let outcome = fs.trim(out.path(), IfExists::Replace, &TrimOptions::new(), &mut Monitor::none());
            assert_refused(outcome, ErrorKind::InvalidInput, "external and dirty");
        }
    }
}

#[test]
fn a_second_trim_changes_nothing() {
    let once = trim(image("demo").path());
    assert!(same_bytes(&once, trim(&once)));
}

/// How many stale entries of directory indexes hold the hash of a deleted name.
fn stale_hashes(image: &Scratch, hashes: &HashSet<u64>) -> usize {
    let bytes = fs::read(image).unwrap();
    let pages = bytes.chunks(4096).filter(|page| **page != [0; 4096]);
    let words = pages.flat_map(|page| page.as_chunks().0).map(|word| u64::from_be_bytes(*word));
    words.filter(|word| *word as u32 == 0 && *word != 0 && hashes.contains(&(word >> 32))).count()
}

fn nothing_deleted_stays(bytes: u64, options: &str, names: usize) {
    if !requires(KERNEL) {
        return;
    }
    let clean = mkfs(bytes, options);
    let mount = Mount::read_write(&clean);
    churn(mount.path(), names);
    // A snapshot with a dirty log and a file that is deleted but open.
    fs::write(mount.join("open"), marked(100_000)).unwrap();
    let held = File::open(mount.join("open")).unwrap();
    fs::remove_file(mount.join("open")).unwrap();
    rustix::fs::syncfs(&held).unwrap();
    let (crashed, expected) = (Scratch::copy_of(&clean), describe(mount.path()));
    drop((held, mount));

    let commands: Vec<String> = (0..150).map(|number| format!("hash {}", deleted_name(number))).collect();
    let hashes = xfs_db(&clean, &commands.iter().map(String::as_str).collect::<Vec<_>>());
    let hashes = hashes.lines().map(|hash| u64::from_str_radix(&hash[2..], 16).unwrap()).collect();
    assert!(stale_hashes(&clean, &hashes) > 0 && open(&crashed).replayed());

    for input in [clean, crashed] {
        let out = trim(&input);
        assert!(holds_marker(&input) && !holds_marker(&out));
        assert_eq!(stale_hashes(&out, &hashes), 0);
        assert!(allocated(&out) < allocated(&input));
        judge(&out, false);

        let mount = Mount::read_write(&out);
        assert!(describe(mount.path()) == expected);
        // The kernel fills the gaps and the stale entries again, and takes an index apart.
        let dir = mount.join(format!("dir-{names}"));
        (0..names).for_each(|number| fs::write(dir.join(deleted_name(number)), "").unwrap());
        fs::remove_dir_all(mount.join("dir-150")).unwrap();
        assert_eq!(fs::read_dir(dir).unwrap().count(), 2 * names);
        drop(mount);
        assert_repair_finds_nothing(&out);
    }
}

#[test]
fn nothing_deleted_stays_with_4k_blocks() {
    nothing_deleted_stays(128 << 20, "-m rmapbt=1", 1000);
}

#[test]
fn nothing_deleted_stays_with_1k_blocks_and_no_rmap() {
    nothing_deleted_stays(128 << 20, "-b size=1k -m rmapbt=0,reflink=0 -i sparse=0", 1000);
}

#[test]
fn nothing_deleted_stays_with_64k_blocks_and_4k_sectors() {
    nothing_deleted_stays(320 << 20, "-b size=64k -s size=4k -i size=2048 -d agcount=2 -l su=64k", 300);
}

/// Puts the marker at the end of the `len` bytes that `commands` lead `xfs_db` to.
fn plant(copy: &Scratch, commands: &[&str], len: usize, crc: Option<usize>) {
    let text = xfs_db(copy, &[commands, &["stack"]].concat());
    let offset = text.split_once("byte offset ").and_then(|(_, rest)| rest.split(',').next()).unwrap();
    let offset: u64 = offset.parse().unwrap();
    copy.write(offset + (len - 8) as u64, MARKER.as_bytes());
    crc.into_iter().for_each(|crc| copy.fix_crc(offset, len, crc));
}

/// Today's kernel zeroes these places. Old ones, and other tools, did not.
#[test]
fn the_unused_ends_of_structures_are_left_out() {
    if !requires(&[KERNEL, XFSPROGS].concat()) {
        return;
    }
    let copy = mkfs(96 << 20, "-m rmapbt=1");
    let mount = Mount::read_write(&copy);
    let data = [&[b'k'; 5000][..], &marked(20_000)].concat();
    fs::write(mount.join("shortened"), &data).unwrap();
    fs::write(mount.join("long"), [b'k'; 6000]).unwrap();
    let (long, short) = (File::open(mount.join("long")).unwrap(), File::create(mount.join("short")).unwrap());
    rustix::fs::ioctl_ficlone(&short, &long).unwrap();
    std::os::unix::fs::symlink("k".repeat(900), mount.join("link")).unwrap();
    rustix::fs::fsetxattr(&long, "user.remote", &[b'k'; 5000], rustix::fs::XattrFlags::empty()).unwrap();
    drop((long, short, mount));

    for path in ["path /shortened", "path /short"] {
        xfs_db_write(&copy, &[path, "write core.size 5000"]);
    }
    plant(&copy, &["sb 1"], 512, Some(crc_offset::SUPERBLOCK));
    plant(&copy, &["agf 0"], 512, Some(crc_offset::AGF));
    plant(&copy, &["agi 0"], 512, Some(crc_offset::AGI));
    plant(&copy, &["agfl 0"], 512, Some(crc_offset::AGFL));
    plant(&copy, &["fsblock 0"], 4096, None);
    let first = xfs_db_field(&copy, &["agf 0"], "flfirst");
    let listed = xfs_db(&copy, &["agfl 0", &format!("print bno[{first}]")]);
    plant(&copy, &[&format!("fsblock {}", listed.rsplit(' ').next().unwrap().trim())], 4096, None);
    for (header, root) in [("agf 0", "bnoroot"), ("agf 0", "rmaproot"), ("agi 0", "free_root")] {
        plant(&copy, &[header, &format!("addr {root}")], 4096, Some(crc_offset::SHORT_BTREE));
    }
    plant(&copy, &["path /short"], 512, Some(crc_offset::INODE));
    plant(&copy, &["path /link", "dblock 0"], 4096, Some(crc_offset::REMOTE));
    plant(&copy, &["path /long", "ablock 2"], 4096, Some(crc_offset::REMOTE));

    let out = trim(&copy);
    assert!(!holds_marker(&out));
    let fs = judge(&out, false);
    // The longer file keeps the end of the block that it shares with the shorter.
    for (path, len) in [("/long", 6000), ("/short", 5000), ("/shortened", 5000)] {
        assert!(contents(&fs, path) == vec![b'k'; len], "{path}");
    }
}

#[test]
fn an_incomplete_attribute_goes_with_its_value() {
    if !requires(XFSPROGS) {
        return;
    }
    for image in [image("rmap-1k"), image("v4-512")] {
        let file =
            image.truth().files.iter().max_by_key(|file| file.xattrs.iter().flatten().count()).unwrap();
        let (copy, inode) = (image.scratch(), format!("inode {}", file.ino));
        let mut leaf = "ablock 0".to_owned();
        while !xfs_db(&copy, &[&inode, &leaf, "print entries[0].incomplete"]).contains(" = ") {
            leaf = format!("ablock {}", xfs_db_field(&copy, &[&inode, &leaf], "btree[0].before"));
        }
        xfs_db_write(&copy, &[&inode, &leaf, "write entries[0].incomplete 1"]);
        assert!(xfs_repair_n(&copy, &[]).unwrap_err().contains("INCOMPLETE"));

        let xattrs = |fs: &Filesystem| -> HashSet<_> {
            let inode = fs.resolve(&file.path).unwrap();
            inode.xattrs().unwrap().map(|xattr| xattr.map(|it| (it.name, it.value)).unwrap()).collect()
        };
        let after = xattrs(&judge(&trim(&copy), false));
        assert_eq!(after.len(), file.xattrs.iter().flatten().count() - 1);
        assert!(after.is_subset(&xattrs(&open(image.path()))));
    }
}

#[test]
fn leftovers_under_a_clean_log_are_freed() {
    if !requires(&[KERNEL, XFSPROGS, &[Need::Tool("xfs_io")]].concat()) {
        return;
    }
    let live = mkfs(96 << 20, "-m rmapbt=1");
    let mount = Mount::read_write(&live);
    fs::write(mount.join("open"), marked(100_000)).unwrap();
    let held = File::open(mount.join("open")).unwrap();
    fs::remove_file(mount.join("open")).unwrap();
    fs::write(mount.join("a"), vec![b'k'; 1 << 20]).unwrap();
    let reflink = format!("reflink {}", mount.join("a").display());
    let commands = [&reflink, "cowextsize 1m", "pwrite 0 4k", "fsync", "freeze", "thaw"];
    let io = |commands: &[&str]| {
        let words = commands.iter().flat_map(|command| ["-c", command]);
        xfs_testkit::run(xfs_testkit::tool("xfs_io").arg("-xf").args(words).arg(mount.join("b")))
    };
    io(&commands);
    let snapshot = Scratch::copy_of(&live);
    drop((held, mount));
    // A freeze has written all metadata in place. This is what a kernel leaves that unmounts without freeing.
    xfs_db_write(&snapshot, &["logformat -c 5"]);
    assert!(holds_marker(&snapshot) && xfs_repair_n(&snapshot, &[]).is_err());

    let out = trim(&snapshot);
    assert!(!holds_marker(&out));
    assert_eq!(judge(&out, false).check(&mut Monitor::none()).unwrap().verdict(), Verdict::Clean);
    Mount::read_write(&out);
}

#[test]
fn a_realtime_device_is_trimmed_too() {
    let image = image("rt-reflink");
    let device = Scratch::copy_of(image.rtdev().unwrap());
    let fs = open_with(image.path(), None, Some(device.path()));
    let last = (fs.geometry().realtime_blocks - 1) * u64::from(fs.geometry().block_size);
    device.write(last, MARKER.as_bytes());
    assert!(!holds_marker(try_trim(&fs).unwrap().sibling("rt")));
    assert_refused(try_trim(&open(image.path())), ErrorKind::InvalidInput, "which was not given");
}

#[test]
fn what_lies_outside_the_filesystem_is_copied() {
    if !requires(&[Need::Tool("sfdisk")]) {
        return;
    }
    let (bare, len) = (image("demo").path(), image("demo").path().metadata().unwrap().len());
    let disk = Scratch::blank(len + (4 << 20));
    let starts = sfdisk(&disk, &["label: gpt", "size=2048", &format!("size={}", len / 512)]);
    disk.write(starts[0] * 512, MARKER.as_bytes());
    disk.embed(starts[1] * 512, bare);

    let expected = Scratch::blank(len + (4 << 20));
    let end = starts[1] * 512 + len;
    expected.write(0, &disk.read(0, starts[1] as usize * 512));
    expected.write(end, &disk.read(end, (len + (4 << 20) - end) as usize));
    expected.embed(starts[1] * 512, trim(bare));
    assert!(same_bytes(trim(&disk), expected));
}

#[test]
fn damage_is_refused() {
    if !requires(XFSPROGS) {
        return;
    }
    let copy = image("demo").scratch();
    xfs_db_write(&copy, &["path /copies/photo.raw", "write -d core.nextents 0"]);
    let out = copy.sibling("out");
    let outcome = open(&copy).trim(&out, IfExists::Fail, &TrimOptions::new(), &mut Monitor::none());
    assert_refused(outcome, ErrorKind::Damaged, "could lose data");
    assert!(!out.exists());
}

#[test]
fn edits_and_rebuilds_trim_when_asked() {
    let (copy, demo) = (image("demo").scratch(), image("demo"));
    copy.write(demo.path().metadata().unwrap().len() - 4096, MARKER.as_bytes());
    let fs = open(&copy);
    let notes = ino(&fs, "/docs/notes.txt");
    let [kept, trimmed] = [false, true].map(|trim| {
        edit(&fs, |edit| {
            if trim {
                edit.set_trim(&TrimOptions::new())?;
            }
            edit.write(notes, 8192, &marked(8192))?;
            edit.dedupe(&[], None, &mut Monitor::none())?;
            edit.punch(notes, 8192, 8192)?;
            edit.write(notes, 0, b"new")
        })
    });
    assert!(holds_marker(&kept) && !holds_marker(&trimmed));
    assert_files_as_recorded(&open(&trimmed), demo, &["/docs/notes.txt"]);
    assert_eq!(contents(&open(&trimmed), "/docs/notes.txt"), contents(&open(&kept), "/docs/notes.txt"));

    let rebuilt = copy.sibling("rebuilt");
    fs.rebuild_trimmed(&rebuilt, IfExists::Fail, &TrimOptions::new(), &mut Monitor::none()).unwrap();
    assert!(!holds_marker(&rebuilt));
    assert_files_as_recorded(&open(&rebuilt), demo, &[]);
}
