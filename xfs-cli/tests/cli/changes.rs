//! `changes`: against the kernel, and where times, identity or damage could mislead it.

use std::path::Path;

use serde_json::{Value, json};
use xfs_testkit::{
    Mount, Need, Scratch, image, mkfs, requires, run, tool, xfs_db, xfs_db_field, xfs_db_write,
};

use crate::support::{BINARY, Ran, xfslens};

const BLOCK: u64 = 4096;

/// Each row as `change path`, and its ranges in blocks.
pub fn summary(ran: &Ran) -> Vec<String> {
    let line = |row: &Value| {
        let blocks = |range: &Value, field: &str| range[field].as_u64().unwrap() / BLOCK;
        let ranges = row["ranges"].as_array().into_iter().flatten();
        let ranges: String =
            ranges.map(|range| format!(" {}+{}", blocks(range, "offset"), blocks(range, "len"))).collect();
        format!("{} {}{ranges}", row["change"].as_str().unwrap(), row["path"].as_str().unwrap())
    };
    ran.rows().iter().map(line).collect()
}

fn changes(old: impl AsRef<Path>, new: impl AsRef<Path>) -> Ran {
    xfslens!("changes", old.as_ref(), new.as_ref(), "--ranges", "--json")
}

/// Changes a block of a file in a copy of `name`, as nothing but a write to the device could.
pub fn overwrite(name: &str, copy: &Scratch, path: &str, block: u64) {
    let truth = image(name).truth();
    let extent = &truth.extents(path)[0];
    copy.flip(truth.info.block_offset(extent.ag.unwrap(), (extent.start + block) as u32) + 7);
}

pub fn set_fields(copy: &Scratch, path: &str, fields: &[&str]) {
    let commands: Vec<_> = [format!("path {path}")]
        .into_iter()
        .chain(fields.iter().map(|field| format!("write -d {field}")))
        .collect();
    xfs_db_write(copy, &commands.iter().map(String::as_str).collect::<Vec<_>>());
}

#[test]
fn random_operations_give_what_two_mounts_show() {
    if !requires(&[Need::Mount, Need::Tool("python3"), Need::Tool("qemu-img"), Need::Long]) {
        return;
    }
    let campaign = concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/changes-campaign");
    let report = run(tool(campaign).args(["rmap", "block-1k", "--sequences=3", "--xfslens", BINARY]));
    assert_eq!(report.matches("passed: 3").count(), 2, "{report}");
    for kind in ["added", "removed", "renamed", "modified", "metadata"] {
        assert!(report.contains(&format!("{kind} rows")), "{report}");
    }
}

#[test]
fn a_frozen_snapshot_is_exact_and_a_crash_says_that_it_may_not_be() {
    if !requires(&[Need::Mount, Need::Tool("xfs_io")]) {
        return;
    }
    let live = image("demo").scratch();
    let mount = Mount::read_write(&live);
    let xfs_io = |commands: &[&str], path: &str| {
        run(tool("xfs_io")
            .arg("-x")
            .args(commands.iter().flat_map(|each| ["-c", each]))
            .arg(mount.join(path)))
    };
    xfs_io(&["pwrite 8k 1"], "/copies/photo.raw");
    xfs_io(&["freeze"], "/");
    let frozen = Scratch::copy_of(&live);
    xfs_io(&["thaw"], "/");
    xfs_io(&["pwrite 20k 5k", "fsync", "shutdown -f"], "/copies/photo.raw");
    drop(mount);

    let ran = changes(image("demo").path(), &frozen).exits(0);
    assert_eq!(summary(&ran), ["modified /copies/photo.raw 2+1"]);
    let ran = changes(&frozen, &live).exits(0);
    assert_eq!(summary(&ran), ["modified /copies/photo.raw 5+2"]);
    assert!(ran.stderr.contains("the new state has a dirty log"), "{}", ran.stderr);
}

#[test]
fn a_copy_has_no_changes() {
    for image in ["rmap-1k", "crashed", "v4-quota", "block-64k", "metadir"].map(image) {
        assert_eq!(changes(image.path(), image.scratch()).exits(0).text(), "", "{image}");
    }
}

#[test]
fn any_trace_in_the_inode_reveals_an_overwrite() {
    const PHOTO: &str = "/copies/photo.raw";
    let (demo, found) = (image("demo"), vec!["modified /copies/photo.raw 3+1"]);
    let count = xfs_db_field(demo.path(), &[&format!("path {PHOTO}")], "v3.change_count");
    let [once, twice] = [1, 2].map(|more| format!("v3.change_count {}", count + more));
    let cases: [(&[&str], &[&str]); 6] = [
        (&["core.ctime.nsec 1"], &found),
        (&["v3.lsn 0x100000001"], &found),
        (&[&once], &found),
        (&["core.atime.nsec 1", &twice], &found),
        // This is what a read leaves, so the contents are not compared.
        (&["core.atime.nsec 1", "v3.lsn 0x100000001", &once], &[]),
        (&[], &[]),
    ];
    for (fields, expected) in cases {
        let copy = demo.scratch();
        overwrite("demo", &copy, PHOTO, 3);
        set_fields(&copy, PHOTO, fields);
        assert_eq!(summary(&changes(demo.path(), &copy).exits(0)), expected, "{fields:?}");
        if expected.is_empty() {
            let all = xfslens!("changes", demo.path(), copy.path(), "--ranges", "--json", "--all-contents");
            assert_eq!(summary(&all.exits(0)), found);
        }
    }
}

#[test]
fn another_generation_or_birth_is_another_file() {
    for field in ["core.gen 7", "v3.crtime.nsec 7"] {
        let copy = image("demo").scratch();
        set_fields(&copy, "/docs/report.txt", &[field]);
        let expected = [
            "removed /docs/report-final.txt",
            "added /docs/report-final.txt 0+3",
            "removed /docs/report.txt",
            "added /docs/report.txt 0+3",
        ];
        assert_eq!(summary(&changes(image("demo").path(), &copy).exits(0)), expected);
    }
}

#[test]
fn a_large_file_is_compared_to_its_end() {
    const LEN: u64 = 80 << 20;
    let (data, proto) = (Scratch::blank(0), Scratch::blank(0));
    data.write(0, &vec![1; LEN as usize]);
    proto.write(0, format!("x\n0 0\nd--755 0 0\nlarge ---644 0 0 {}\n$\n", data.path().display()).as_bytes());
    let old = mkfs(256 << 20, &format!("-d agcount=2 -p {}", proto.path().display()));
    let start = xfs_db_field(&old, &["path /large"], "u3.bmx[0].startblock");
    let new = Scratch::copy_of(&old);
    [0, 2047, 2048, LEN / BLOCK - 1].into_iter().for_each(|block| new.flip((start + block) * BLOCK));
    set_fields(&new, "/large", &["core.ctime.nsec 1"]);
    assert_eq!(summary(&changes(&old, &new).exits(0)), ["modified /large 0+1 2047+2 20479+1"]);
}

#[test]
fn only_states_of_one_filesystem_are_compared() {
    const UUID: &str = "-m uuid=01234567-89ab-cdef-0123-456789abcdef";
    for version in ["-m crc=1", "-m crc=0"] {
        let [first, second] = [(); 2].map(|()| mkfs(32 << 20, version));
        changes(&first, &second).fails_with(&["not two states of one filesystem", "UUIDs"]);

        let renamed = Scratch::copy_of(&first);
        xfs_db_write(&renamed, &["uuid generate"]);
        assert_ne!(xfs_db(&first, &["uuid"]), xfs_db(&renamed, &["uuid"]));
        assert_eq!(changes(&first, &renamed).exits(0).text(), "");

        let [first, second] = [(); 2].map(|()| mkfs(32 << 20, &format!("{version} {UUID}")));
        changes(&first, &second).fails_with(&["the same UUID", "different times"]);
    }
}

#[test]
fn damage_costs_only_what_it_hides() {
    let (demo, truth) = (image("demo"), image("demo").truth());
    let byte_of = |commands: &[&str]| {
        let text = xfs_db(demo.path(), &[commands, &["stack"]].concat());
        text.split("byte offset ").nth(1).unwrap().split(',').next().unwrap().parse::<u64>().unwrap()
    };
    let copies_ag = truth.extents("/copies/photo.raw")[0].ag.unwrap();
    let victims = [
        (byte_of(&["path /vms/web.img"]) + 60, "inode 53250"),
        (byte_of(&["path /vms"]) + 200, "inode 53248"),
        (byte_of(&[&format!("agi {copies_ag}")]) + 20, "AGI"),
        (byte_of(&["agi 0", "addr root"]) + 60, "inode tree"),
    ];
    for (byte, what) in victims {
        let copy = demo.scratch();
        overwrite("demo", &copy, "/copies/photo.raw", 3);
        set_fields(&copy, "/copies/photo.raw", &["core.ctime.nsec 1"]);
        copy.flip(byte);
        for (ran, side) in
            [(changes(demo.path(), &copy), "new state"), (changes(&copy, demo.path()), "old state")]
        {
            let ran = ran.fails_with(&[what, side, "incomplete"]);
            assert_eq!(summary(&ran), ["modified /copies/photo.raw 3+1"], "{what}");
        }
    }
}

#[test]
fn what_was_not_rescued_is_presumed_to_differ() {
    let (demo, map) = (image("demo"), Scratch::blank(0));
    let (copy, extent) = (demo.scratch(), &demo.truth().extents("/copies/photo.raw")[0]);
    set_fields(&copy, "/copies/photo.raw", &["core.ctime.nsec 1"]);
    let bad = demo.truth().info.block_offset(extent.ag.unwrap(), extent.start as u32 + 9);
    let rest = copy.path().metadata().unwrap().len() - bad - 512;
    map.write(0, format!("0 + 1\n0 {bad} +\n{bad} 512 -\n{} {rest} +\n", bad + 512).as_bytes());
    let ran =
        xfslens!("changes", demo.path(), copy.path(), "--new-ddrescue", map.path(), "--ranges", "--json");
    let ran = ran.fails_with(&["new state", "not rescued"]);
    assert_eq!(summary(&ran), ["modified /copies/photo.raw 9+1"]);
    assert_eq!(ran.rows()[0]["uncertain"], json!(true));
}

#[test]
fn each_side_has_its_own_realtime_device() {
    let realtime = image("realtime");
    let is_plain = |file: &&xfs_testkit::truth::File| {
        let first = realtime.truth().forks.get(&file.ino).and_then(|forks| forks.data.first());
        let is_written =
            first.is_some_and(|first| first.ag.is_none() && first.offset == 0 && !first.unwritten);
        is_written && file.nlink == 1 && file.size > 0 && file.path.iter().all(u8::is_ascii_graphic)
    };
    let file = realtime.truth().files.iter().find(is_plain).unwrap();
    let path = str::from_utf8(&file.path).unwrap();
    let (copy, rtdev) = (realtime.scratch(), Scratch::copy_of(realtime.rtdev().unwrap()));
    rtdev.flip(realtime.truth().extents(path)[0].start * BLOCK);
    set_fields(&copy, path, &["core.ctime.nsec 1"]);

    let (old, new, old_rtdev) = (realtime.path(), copy.path(), realtime.rtdev().unwrap());
    let ran = xfslens!(
        "changes",
        old,
        new,
        "--old-rtdev",
        old_rtdev,
        "--new-rtdev",
        rtdev.path(),
        "--ranges",
        "--json"
    );
    assert_eq!(summary(&ran.exits(0)), [format!("modified {path} 0+1")]);
    assert_eq!(changes(old, new).fails_with(&["realtime device"]).rows()[0]["uncertain"], json!(true));
    assert!(xfslens!("changes", old, new, "--rtdev", old_rtdev).exits(0).stderr.contains("--new-rtdev"));
}
