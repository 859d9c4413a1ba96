//! `owners` for the places that failing disks and their tools report.

use std::ffi::OsStr;
use std::fmt::Write;

use serde_json::json;
use xfs_testkit::{Need, Scratch, image, requires, sfdisk, tool};

use crate::support::{Ran, run, xfslens};

/// Where byte `offset` of a demo file lies in the image. The first extent holds it.
fn byte_of(path: &str, offset: u64) -> u64 {
    let truth = image("demo").truth();
    let extent = truth.extents(path)[0];
    truth.info.block_offset(extent.ag.unwrap(), extent.start as u32) + offset
}

fn title(path: &str) -> String {
    format!("{path} (inode {})", image("demo").truth().file(path).ino)
}

/// `owners` on the demo image, with `input` for a `-`.
fn owners(options: &str, input: &str) -> Ran {
    let words = [OsStr::new("owners"), image("demo").path().as_os_str()];
    run(&words.into_iter().chain(options.split(' ').map(OsStr::new)).collect::<Vec<_>>(), input.as_bytes())
}

#[track_caller]
fn assert_says(ran: &Ran, parts: &[&str]) {
    for part in parts {
        assert!(ran.text().contains(part), "no {part:?} in:\n{}", ran.text());
    }
}

#[test]
fn every_unit_names_the_same_place() {
    let byte = byte_of("/copies/photo.raw", 8192);
    let rows = owners(&format!("--json --byte {byte}"), "").exits(0).rows();
    assert_eq!(
        (rows.len(), &rows[0]["paths"][0], &rows[0]["offset"]),
        (1, &"/copies/photo.raw".into(), &2.into())
    );
    for (options, input) in [
        (format!("--sector {}", byte / 512), String::new()),
        (format!("--sector {} --sector-size 4K", byte / 4096), String::new()),
        ("--badblocks -".into(), format!("{}\r\n", byte / 1024)),
        ("--badblocks - --badblocks-size 4096".into(), format!("\u{feff}{}", byte / 4096)),
        ("--ddrescue -".into(), format!("0 + 1\n0 {byte} +\n{byte:#X}\t0x200\t-\n")),
    ] {
        assert_eq!(owners(&format!("--json {options}"), &input).exits(0).rows(), rows, "{options}");
    }
}

#[test]
fn the_summary_is_exact_to_the_byte() {
    let truth = image("demo").truth();
    let (photo, notes) = (byte_of("/copies/photo.raw", 5000), byte_of("/docs/notes.txt", 0));
    let (size, free) = (truth.file("/docs/notes.txt").size, truth.trees.bno.last().unwrap());
    let (free, inode) =
        (truth.info.block_offset(free.ag, free.start), truth.info.inode_offset(truth.file("/latest").ino));
    let map = format!("{photo} 700 -\n{notes} 4096 /\n{free} 300 ?\n{inode} 8 *\n");
    assert_says(
        &owners("--ddrescue -", &map).exits(0),
        &[
            "Damaged files: 3\n",
            &format!("  {}\n    data: bytes 5000-5699 of the file\n", title("/copies/photo.raw")),
            &format!("  {}\n    data: bytes 0-{} of the file\n", title("/docs/notes.txt"), size - 1),
            &format!("  {}\n    inode: bytes {inode}-{} of the image\n", title("/latest"), inode + 7),
            "Metadata that was hit: 8 bytes\n  inodes: ",
            "Only free space: 300 bytes\n",
            &format!("past their ends: {} bytes", 4096 - size),
        ],
    );
}

#[test]
fn an_empty_list_asks_about_nothing() {
    assert!(owners("--json --badblocks -", "").exits(0).rows().is_empty());
    assert_says(&owners("--ddrescue -", "0 + 1\n0 0x4000000 +\n").exits(0), &["Damaged files: 0"]);
}

#[test]
fn bad_lists_and_places_are_refused() {
    owners("--ddrescue -", "# map\n0 + 1\n0 12 x\n").fails_with(&["standard input", "line 3", "0 12 x"]);
    owners("--badblocks /no/such/list", "").fails_with(&["/no/such/list"]);
    owners("--badblocks - --ddrescue -", "0 1 -").fails_with(&["only one list"]);
    owners("--badblocks -", "65536").fails_with(&["past the end"]);
    owners("--sector 0xffffffffffffff", "").fails_with(&["past the end"]);
    owners("--sector 1 --sector-size 0", "").fails_with(&["cannot be 0"]);
    owners("--partition 1 --offset 0", "").fails_with(&["--offset"]);
}

#[test]
fn a_hundred_thousand_ranges_hit_every_file_that_has_a_block() {
    let mut map = String::new();
    (0..100_000).rev().for_each(|index| writeln!(map, "{:#x} 1 -", index * 671).unwrap());
    let ran = owners("--no-rmap --ddrescue -", &map).exits(0);
    let truth = image("demo").truth();
    for file in truth.files.iter().filter(|file| file.size > 4096) {
        let (_, below) = ran.text().split_once(&format!("(inode {})\n", file.ino)).unwrap();
        let own_lines = below.lines().take_while(|line| line.starts_with("    "));
        let hit = own_lines.filter(|line| line.starts_with("    data: ")).count() as u64;
        let written = truth.forks[&file.ino].data.iter().filter(|extent| !extent.unwritten);
        let bytes = file.size.min(written.map(|extent| u64::from(extent.len) * 4096).sum());
        // Each extent gains or loses at most one, by where it starts.
        assert!(hit.abs_diff(bytes / 671) <= truth.forks[&file.ino].data.len() as u64, "inode {}", file.ino);
    }
}

#[test]
fn a_disk_that_ddrescue_copied_in_part() {
    if !requires(&[Need::Tool("sfdisk"), Need::Tool("ddrescue")]) {
        return;
    }
    let (disk, truth) = (Scratch::blank(80 << 20), image("demo").truth());
    let start = 512 * sfdisk(&disk, &["label: gpt", "size=4MiB", "size=64MiB"])[1];
    disk.embed(start, image("demo").path());
    let inode = truth.info.inode_offset(truth.file("/docs/notes.txt").ino);
    let mut bad = [2 << 20, start, start + inode, start + byte_of("/copies/photo.raw", 1024)];
    bad.sort_unstable();

    // In its test mode, ddrescue takes for bad all that a map does not call rescued.
    let (mut failing, mut good) = (String::from("0 + 1\n"), 0);
    for byte in bad {
        writeln!(failing, "{good} {} +\n{byte} 512 -", byte - good).unwrap();
        good = byte + 512;
    }
    writeln!(failing, "{good} {} +", (80 << 20) - good).unwrap();
    let [test, copy, map] = ["test.map", "copy.img", "copy.map"].map(|name| disk.sibling(name));
    std::fs::write(&test, failing).unwrap();
    xfs_testkit::run(
        tool("ddrescue").args(["-q", "--sparse", "-H"]).arg(&test).arg(disk.path()).args([&copy, &map]),
    );

    let ran = xfslens!("owners", copy, "--ddrescue", map);
    assert_says(
        &ran,
        &[
            &format!("  {}\n    data: bytes 1024-1535 of the file\n", title("/copies/photo.raw")),
            &format!("  {}\n    inode: ", title("/docs/notes.txt")),
            &format!("  superblock and AG headers: bytes {start}-{} ", start + 511),
            "Outside the filesystem: 512 bytes\n  bytes 2097152-2097663 ",
        ],
    );
    assert!(ran.exits(0).stderr.contains("secondary superblock"));
    let derived =
        xfslens!("owners", copy, "--ddrescue", map, "--no-rmap").fails_with(&["inode", "incomplete"]);
    assert_says(&derived, &[&title("/copies/photo.raw"), "could not be read"]);
    xfslens!("cat", copy, "/copies/photo.raw", "--ddrescue", map).fails_with(&["not rescued"]);

    let info = &xfslens!("info", copy, "--json", "--partition", "2").exits(0).rows()[0];
    assert_eq!((&info["partition"], &info["offset"]), (&2.into(), &start.into()));
    assert_eq!(
        xfslens!("info", copy, "--json", "--offset", start.to_string()).rows()[0]["uuid"],
        info["uuid"]
    );
}

#[test]
fn cat_prints_nothing_of_a_metadump() {
    let dump = image("parent-v2");
    let file = dump.truth().files.iter().find(|file| file.kind == "file" && file.size > 0).unwrap();
    let ran = xfslens!("cat", dump.path(), file.ino.to_string()).fails_with(&["metadump holds no data"]);
    assert!(ran.stdout.is_empty());
}

#[test]
fn the_summary_as_rows_has_what_the_text_has() {
    let truth = image("demo").truth();
    let (photo, docs) = (byte_of("/copies/photo.raw", 5000), truth.file("/docs").ino);
    let map = format!("{photo} 700 -\n{} 512 -\n", truth.info.inode_offset(docs));
    let names = truth.files.iter().filter(|file| file.path.starts_with(b"/docs/")).count();
    let rows = owners("--ddrescue - --summary --json", &map).rows();
    let row = |kind: &str| rows.iter().find(|row| row["kind"] == kind).unwrap();
    let fields = |kind, names: [&str; 3]| json!(names.map(|name| &row(kind)[name]));
    assert_eq!(rows.len(), 3);
    assert_eq!(fields("data", ["paths", "offset", "len"]), json!([["/copies/photo.raw"], 5000, 700]));
    assert_eq!(fields("inode", ["paths", "ino", "names"]), json!([["/docs"], docs, names]));
    assert_eq!(row("metadata")["owner"], "inodes");
    assert_says(&owners("--ddrescue - --summary", &map), &[&format!("directory: {names} names go with it")]);
    let status = |form| owners(&format!("--ddrescue -{form}"), &map).status;
    assert_eq!([" --json", " --summary", " --summary --json"].map(status), [status(""); 3]);

    let extent = truth.extents("/copies/photo.raw")[0];
    let block = format!("--summary --json --block {}/{}", extent.ag.unwrap(), extent.start + 2);
    let row = &owners(&block, "").exits(0).rows()[0];
    assert_eq!(json!([row["kind"], row["offset"], row["len"]]), json!(["data", 8192, 4096]));
}

#[test]
fn an_option_without_effect_is_warned_of() {
    let demo = image("demo").path().to_str().unwrap();
    for (options, warning) in [
        ("--badblocks - --sector-size 512".into(), "the unit of --badblocks is --badblocks-size"),
        ("--byte 1 --sector-size 4K".into(), "--sector-size is ignored"),
        ("--sector 1 --badblocks-size 4K".into(), "--badblocks-size is ignored"),
        (format!("--sector 1 --rtdev {demo}"), "(rtdev) is ignored"),
        (format!("--sector 1 --logdev {demo}"), "(logdev) is ignored"),
    ] {
        assert!(owners(&options, "1").exits(0).stderr.contains(warning), "{options}");
    }
    assert_eq!(
        owners("--sector 1 --sector-size 4K --badblocks - --badblocks-size 4K", "1").exits(0).stderr,
        ""
    );
}

#[test]
fn a_line_of_dmesg_counts_in_512_bytes_whatever_the_disk_does() {
    let line = format!("I/O error, dev sdb, sector {} op 0x0:(READ)", byte_of("/copies/photo.raw", 0) / 512);
    let ran =
        xfslens!("owners", image("demo").path(), "--sector", line, "--sector-size", "4K", "--json").exits(0);
    assert!(ran.rows()[0]["paths"][0] == "/copies/photo.raw" && ran.stderr.contains("always counts in 512"));
    owners("--badblocks -", &line).fails_with(&["line 1", "owners --sector"]);
}

#[test]
fn a_rescue_of_one_partition_is_followed_into_the_copy_and_the_disk() {
    if !requires(&[Need::Tool("sfdisk"), Need::Tool("ddrescue")]) {
        return;
    }
    let (disk, photo) = (Scratch::blank(80 << 20), "/copies/photo.raw");
    let start = 512 * sfdisk(&disk, &["label: gpt", "size=4MiB", "size=64MiB"])[1];
    disk.embed(start, image("demo").path());
    let (bad, [test, copy, map]) =
        (start + byte_of(photo, 1024), ["test", "copy", "map"].map(|it| disk.sibling(it)));
    std::fs::write(
        &test,
        format!("0 + 1\n0 {bad} +\n{bad} 512 -\n{} {} +", bad + 512, (80 << 20) - bad - 512),
    )
    .unwrap();
    let options = ["-qS", "-i", &format!("{}s", start / 512), "-o0", "-s64Mi", "-H"];
    xfs_testkit::run(tool("ddrescue").args(options).arg(&test).arg(disk.path()).args([&copy, &map]));

    let hits =
        |image: &std::path::Path| xfslens!("owners", image, "--ddrescue", map, "--summary", "--json").rows();
    let row = json!({"kind": "data", "paths": [photo], "offset": 1024, "len": 512});
    let is_it = |found: &serde_json::Value| {
        row.as_object().unwrap().iter().all(|(name, value)| found[name] == *value)
    };
    assert!(matches!(&hits(&copy)[..], [only] if is_it(only)), "{:?}", hits(&copy));
    assert!(hits(disk.path()).iter().any(is_it));

    let mut expected = xfslens!("cat", image("demo").path(), photo).stdout;
    expected[1024..1536].fill(0);
    assert!(
        xfslens!("cat", copy, photo, "--ddrescue", map).fails_with(&["its bytes 1024-1535"]).stdout
            == expected
    );
}
