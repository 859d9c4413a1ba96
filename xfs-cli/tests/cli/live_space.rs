//! `owners --live` and `df --live` give what the image gives, or say what they lack.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use serde_json::{Value, json};
use xfs_testkit::{LoopDevice, Mount, Need, Scratch, image, requires, run, sfdisk, tool};

use crate::df::kinds;
use crate::live::{PRIVILEGED, UNPRIVILEGED, live, offline};
use crate::support::xfslens;

/// The root's path is the mount point, of which `live` leaves nothing.
fn with_root_named(mut rows: Vec<Value>) -> Vec<Value> {
    rows.iter_mut().filter(|row| row["paths"] == json!([""])).for_each(|row| row["paths"] = json!(["/"]));
    rows
}

#[test]
fn getfsmap_gives_the_owners_of_the_image() {
    if !requires(&[Need::Mount]) {
        return;
    }
    for image in ["rmap-4k", "rmap-1k"].map(image) {
        let (mount, truth) = (Mount::read_only(image.path()), image.truth());
        let byte_of = |path| {
            truth.extents(path).first().map(|it| truth.info.block_offset(it.ag.unwrap(), it.start as u32))
        };
        let [shared, fragmented] =
            ["/shared/stairs/300", "/files/extents-2500"].map(|path| byte_of(path).unwrap());
        let inode = truth.info.inode_offset(truth.file("/shared/hot").ino);
        let places = format!(
            "--byte {}+9000 --byte {fragmented}+1M --byte {}+700 --byte 0+70K",
            shared + 1500,
            inode + 9
        );
        for question in [
            "--no-paths",
            &places,
            &format!("{places} --summary"),
            "--block 1/0+300 --fsblock 20-90 --no-paths",
        ] {
            let mut expected = offline(image.path(), &format!("owners {question}"));
            // Only an image tells how many names go with a directory, and which of its own files an inode is.
            let own_files = expected.iter_mut().filter(|row| row.get("label").is_some());
            own_files.for_each(|row| row["label"] = json!("metadata file"));
            expected
                .iter_mut()
                .for_each(|row| row.as_object_mut().unwrap().retain(|key, _| !key.starts_with("names")));
            let rows = with_root_named(
                live(PRIVILEGED, mount.path(), &format!("owners / {question}")).exits(0).rows(),
            );
            let differing = rows.iter().zip(&expected).find(|(ours, theirs)| ours != theirs);
            assert_eq!((differing, rows.len()), (None, expected.len()), "{image}: {question}");
        }
    }
}

#[test]
fn without_getfsmap_a_walk_finds_the_files_and_says_what_is_left() {
    if !requires(&[Need::Mount, Need::Tool("setpriv")]) {
        return;
    }
    for (image, wrapper) in [(image("normap"), PRIVILEGED), (image("rmap-4k"), UNPRIVILEGED)] {
        let (mount, truth) = (Mount::read_only(image.path()), image.truth());
        let can_be_opened = |ino: u64| {
            truth.files.iter().any(|file| file.ino == ino && matches!(&file.kind[..], "file" | "dir"))
        };
        let is_found = |row: &Value| match &row["owner"] {
            Value::String(owner) => matches!(&owner[..], "free" | "fs" | "log"),
            ino => {
                can_be_opened(ino.as_u64().unwrap())
                    && !row["flags"].as_array().unwrap().contains(&json!("bmbt"))
            }
        };
        let mut rows =
            live(wrapper, mount.path(), "owners / --no-paths").fails_with(&["in use, but no file"]).rows();
        rows.retain(|row| row["owner"] != "inodes");
        let expected: Vec<Value> =
            offline(image.path(), "owners --no-paths").into_iter().filter(is_found).collect();
        let differing = rows.iter().zip(&expected).find(|(ours, theirs)| ours != theirs);
        assert_eq!((differing, rows.len()), (None, expected.len()), "{image}");

        let (extent, inode) =
            (truth.extents("/backups/gen004")[0], truth.info.inode_offset(truth.file("/links/original").ino));
        let data = truth.info.block_offset(extent.ag.unwrap(), extent.start as u32);
        let places = format!("--byte {data}+512 --byte {inode}+512 --summary");
        let rows = live(wrapper, mount.path(), &format!("owners / {places}")).exits(0).rows();
        assert_eq!(rows, offline(image.path(), &format!("owners {places}")), "{image}");
    }
}

#[test]
fn a_quota_file_is_not_searched_for() {
    if !requires(&[Need::Mount]) {
        return;
    }
    let (mount, truth) = (Mount::read_only(image("quota").path()), image("quota").truth());
    let (named, mut rmap) = (truth.paths(), truth.trees.rmap.iter().flatten());
    let record = rmap.find(|it| it.owner > 0 && !named.contains_key(&(it.owner as u64))).unwrap();
    let (ino, byte) = (record.owner, truth.info.block_offset(record.ag, record.start));
    let row =
        &live(PRIVILEGED, mount.path(), &format!("owners / --byte {byte} --summary")).exits(0).rows()[0];
    assert_eq!(json!([row["ino"], row["kind"], row["label"]]), json!([ino, "metadata", "metadata file"]));
}

#[test]
fn sectors_count_from_the_disk_unless_the_partition_is_named() {
    if !requires(&[Need::Mount, Need::Tool("sfdisk"), Need::Tool("partx")]) {
        return;
    }
    let (disk, truth) = (Scratch::blank(70 << 20), image("demo").truth());
    let start = sfdisk(&disk, &["start=4096"])[0];
    disk.embed(start * 512, image("demo").path());
    let device = LoopDevice::attach(&disk, &["--partscan"]);
    // Not every kernel reads partition tables, and not every /dev follows the kernel.
    tool("partx").arg("--update").arg(device.path()).output().unwrap();
    let name = device.path().file_name().unwrap().to_str().unwrap();
    let (node, number) =
        (disk.sibling("node"), fs::read_to_string(format!("/sys/class/block/{name}p1/dev")).unwrap());
    run(tool("mknod").arg(&node).arg("b").args(number.trim().split(':')));
    let mount = Mount::read_only(&node);

    let extent = truth.extents("/docs/notes.txt")[0];
    let inner = truth.info.block_offset(extent.ag.unwrap(), extent.start as u32) / 512;
    let line = |device: &str, sector: u64| format!("I/O error, dev {device}, sector {sector} op 0x0:(READ)");
    for ran in [
        xfslens!("owners", "--live", mount.path(), "--json", "--sector", (start + inner).to_string()),
        xfslens!("owners", "--live", mount.path(), "--json", "--sector", inner.to_string(), "--on-partition"),
        xfslens!("owners", "--live", mount.path(), "--json", "--sector", line(name, start + inner)),
        xfslens!("owners", "--live", mount.path(), "--json", "--sector", line(&format!("{name}p1"), inner)),
    ] {
        assert_eq!(ran.exits(0).rows()[0]["paths"], json!([mount.join("/docs/notes.txt")]));
    }
    let ran = xfslens!("owners", "--live", mount.path(), "--sector", "100").exits(0);
    assert!(
        ran.text().contains(&format!("start of the disk {name}")) && ran.stderr.contains("--on-partition")
    );
    xfslens!("owners", "--live", mount.path(), "--sector", line("sdq", 9)).fails_with(&["sdq", name]);
    xfslens!("owners", "--live", mount.path(), "--sector", (70 << 11).to_string())
        .fails_with(&["past the end", name]);
}

#[test]
fn df_gives_the_rows_of_the_image() {
    if !requires(&[Need::Mount, Need::Tool("setpriv")]) {
        return;
    }
    for (name, wrapper, told_apart) in [
        (
            "rmap-4k",
            PRIVILEGED,
            &[
                "data",
                "unwritten",
                "preallocated",
                "directories",
                "symlinks",
                "attributes",
                "extent trees",
                "inode trees",
                "refcount trees",
                "reserve pool",
            ][..],
        ),
        ("rmap-4k", UNPRIVILEGED, &[]),
        ("normap", PRIVILEGED, &["reserve pool"]),
    ] {
        let copy = image(name).scratch();
        let (expected, free) =
            (kinds(&xfslens!("df", copy.path(), "--json").exits(0)), offline(copy.path(), "df --free"));
        let mount = Mount::read_write(&copy);
        let rows = kinds(&live(wrapper, mount.path(), "df /").exits(0));
        assert_eq!(rows.values().sum::<u64>(), expected.values().sum::<u64>());
        assert_eq!(rows.contains_key("other"), !told_apart.contains(&"data"));
        for &kind in told_apart.iter().chain(&["available", "log", "headers", "inodes"]) {
            assert_eq!(rows.get(kind), expected.get(kind), "{name}: {kind}");
        }
        assert_eq!(live(wrapper, mount.path(), "df / --free").exits(0).rows(), free, "{name}");
    }
}

#[test]
fn files_that_are_deleted_but_open_and_staged_copies_are_explained() {
    if !requires(&[Need::Mount]) {
        return;
    }
    let copy = image("demo").scratch();
    let only_its_own =
        offline(copy.path(), "du /backups/tuesday.img /copies --total")[2]["exclusive"].as_u64().unwrap();
    let mount = Mount::read_write(&copy);
    assert_eq!(live(PRIVILEGED, mount.path(), "du /").exits(0).stderr, "");
    let copies = fs::read_dir(mount.join("/copies")).unwrap().map(|entry| entry.unwrap().path());
    let deleted: Vec<_> = copies.chain([mount.join("/backups/tuesday.img")]).collect();
    let _still_open: Vec<File> = deleted.iter().map(|path| File::open(path).unwrap()).collect();
    deleted.iter().for_each(|path| fs::remove_file(path).unwrap());
    // The kernel stages 32 blocks for a write to one shared block.
    let clone = File::options().write(true).open(mount.join("/vms/base.img")).unwrap();
    clone.write_all_at(&[7; 4096], 0).unwrap();
    clone.sync_all().unwrap();

    let rows = kinds(&live(PRIVILEGED, mount.path(), "df /").exits(0));
    assert_eq!([rows["unlinked"], rows["cow"]], [only_its_own, 31 << 12]);
    assert!(live(PRIVILEGED, mount.path(), "du /vms").exits(0).stderr.contains("staged for copies on write"));
    assert!(
        xfslens!("owners", "--live", mount.path()).exits(0).text().contains("staged for a copy on write")
    );

    run(tool("xfs_freeze").arg("-f").arg(mount.path()));
    let frozen = Scratch::copy_of(&copy);
    run(tool("xfs_freeze").arg("-u").arg(mount.path()));
    let on_disk = kinds(&xfslens!("df", frozen.path(), "--no-replay", "--json").exits(0));
    assert_eq!([on_disk["unlinked"], on_disk["data"]], [only_its_own, rows["data"]]);
}

#[test]
fn the_habits_of_du_and_df_are_understood() {
    let path = image("demo").path();
    assert_eq!(xfslens!("du", "-sh", path, "/vms").exits(0).stdout, xfslens!("du", path, "/vms").stdout);
    assert_eq!(xfslens!("df", "-h", path).exits(0).stdout, xfslens!("df", path).stdout);
    assert!(xfslens!("du", "-h").exits(0).text().contains("Usage:"));
}

#[test]
fn a_mounted_path_without_live_gets_a_hint() {
    if !requires(&[Need::Mount]) {
        return;
    }
    let mount = Mount::read_only(image("demo").path());
    let [base, web] = ["/vms/base.img", "/vms/web.img"].map(|path| mount.join(path));
    for verb in ["df", "du", "owners", "info", "ls", "shared"] {
        xfslens!(verb, mount.path()).fails_with(&["--live"]);
    }
    xfslens!("du", base).fails_with(&["--live"]);
    xfslens!("shared", base).fails_with(&["--live"]);
    xfslens!("diff", base, web).fails_with(&["--live"]);
}
