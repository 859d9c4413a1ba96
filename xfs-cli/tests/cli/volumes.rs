//! One filesystem in real arrays, volume groups and virtual disks. See `scripts/make-stack-testdata`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use serde_json::{Value, json};
use xfs_testkit::{Need, Scratch, image, requires, run, sfdisk, temp_dir, tool};

use crate::support::{Ran, xfslens};

const MIB: u64 = 1 << 20;
const KINDS: [&str; 10] = [
    "lvm-linear",
    "lvm-two-pvs",
    "lvm-striped",
    "lvm-thin",
    "lvm-on-md",
    "md-raid0",
    "md-raid1-1.0",
    "md-raid5",
    "md-raid5-degraded",
    "md-raid10-far",
];

fn top() -> &'static Path {
    static TOP: OnceLock<PathBuf> = OnceLock::new();
    TOP.get_or_init(|| {
        let top = Path::new(env!("CARGO_TARGET_TMPDIR")).join("stacks");
        std::fs::create_dir_all(&top).unwrap();
        let archive = concat!(env!("CARGO_MANIFEST_DIR"), "/../testdata/stacks.tar.zst");
        run(tool("tar").args(["--zstd", "-xf", archive, "-C"]).arg(&top));
        top
    })
}

pub fn disks(kind: &str) -> Vec<PathBuf> {
    let files = std::fs::read_dir(top().join(kind)).unwrap().map(|entry| entry.unwrap().path());
    let mut disks: Vec<_> = files.filter(|path| path.extension().is_some_and(|end| end == "img")).collect();
    disks.sort();
    disks
}

/// Runs `verb` on `image`, with all of `disks` beside it.
fn on(disks: &[PathBuf], image: &Path, verb: &str, words: &[&str]) -> Ran {
    let mut all: Vec<OsString> = vec![verb.into(), image.into()];
    all.extend(disks.iter().flat_map(|disk| ["--with".into(), disk.into()]));
    all.extend(words.iter().map(Into::into));
    if image.starts_with(top().join("lvm-thin")) && verb != "volumes" && !words.contains(&"--volume") {
        all.extend(["--volume".into(), "vg/data".into()]);
    }
    crate::support::run(&all.iter().map(OsString::as_os_str).collect::<Vec<_>>(), b"")
}

fn marked() -> Vec<u8> {
    (0..2048).flat_map(|n| format!("sector{n:09}\n").repeat(32).into_bytes()).collect()
}

/// The sectors of `disk` that spell a sector of /marked, and which.
fn marks_on(disk: &Path) -> Vec<(u64, u64)> {
    let bytes = std::fs::read(disk).unwrap();
    let mark = |sector: &[u8]| str::from_utf8(&sector.strip_prefix(b"sector")?[..9]).ok()?.parse().ok();
    (0..).zip(bytes.chunks_exact(512)).filter_map(|(at, sector)| Some((at, mark(sector)?))).collect()
}

fn summary(disks: &[PathBuf], image: &Path, sector: u64) -> (Vec<Value>, String) {
    let ran = on(disks, image, "owners", &["--sector", &sector.to_string(), "--summary", "--json"]).exits(0);
    (ran.rows(), ran.stderr)
}

#[test]
fn every_stack_gives_the_bare_filesystems_answers() {
    let bare = xfslens!("dump", top().join("fs.img"), "rmap").exits(0).stdout;
    for disks in KINDS.map(disks) {
        for image in [&disks[0], &disks[disks.len() - 1]] {
            assert!(on(&disks, image, "cat", &["/marked"]).exits(0).stdout == marked(), "{image:?}");
        }
        assert_eq!(on(&disks, &disks[0], "dump", &["rmap"]).exits(0).stdout, bare);
        on(&disks, &disks[0], "check", &[]).exits(0);
    }
}

#[test]
fn a_marked_sector_of_each_member_leads_to_its_byte_of_the_file() {
    for kind in KINDS {
        let (disks, mut found) = (disks(kind), 0);
        for disk in &disks {
            let marks = marks_on(disk);
            for &(sector, mark) in marks.iter().step_by(509) {
                let (rows, _) = summary(&disks, disk, sector);
                // The sum of three such sectors spells one too.
                if kind.starts_with("md-raid5") && rows[0]["kind"] == "parity" {
                    continue;
                }
                let seen = (rows.len(), &rows[0]["paths"], &rows[0]["offset"], &rows[0]["len"]);
                assert_eq!(
                    seen,
                    (1, &json!(["/marked"]), &json!(mark * 512), &json!(512)),
                    "{disk:?} {sector}"
                );
                let has_copies = ["lvm-on-md", "md-raid1-1.0", "md-raid5", "md-raid10-far"].contains(&kind);
                assert_eq!(rows[0]["redundant"] == true, has_copies, "{kind}");
                found += 1;
            }
        }
        assert!(found >= 3, "{kind}");
    }
}

#[test]
fn physical_extents_name_the_bytes_that_hold_the_file() {
    for kind in KINDS {
        let (disks, mut covered) = (disks(kind), 0);
        for row in on(&disks, &disks[0], "extents", &["/marked", "--physical", "--json"]).exits(0).rows() {
            let [at, len] = ["file_byte", "bytes"].map(|field| row[field].as_u64().unwrap() as usize);
            covered += len;
            let Some(disk) = row["disk"].as_str() else {
                assert_eq!(kind, "md-raid5-degraded");
                continue;
            };
            let (file, mut bytes) = (std::fs::File::open(disk).unwrap(), vec![0; len]);
            std::os::unix::fs::FileExt::read_exact_at(&file, &mut bytes, row["disk_byte"].as_u64().unwrap())
                .unwrap();
            assert!(bytes == marked()[at..at + len], "{kind}: {row}");
        }
        let copies = if ["lvm-on-md", "md-raid1-1.0", "md-raid10-far"].contains(&kind) { 2 } else { 1 };
        assert_eq!(covered as u64, copies * MIB, "{kind}");
    }
}

/// The places are those of `layout.txt`: data starts 1 MiB into a PV, and the swap volume after four extents.
#[test]
fn a_sector_that_is_not_the_filesystems_says_what_it_is() {
    let (raid5, linear, degraded) = (disks("md-raid5"), disks("lvm-linear"), disks("md-raid5-degraded"));
    let layout = std::fs::read_to_string(top().join("md-raid5/layout.txt")).unwrap();
    let data: u64 =
        layout.split("Data Offset : ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
    for (disks, image, sector, kind, words) in [
        (&raid5, 3, data, "parity", "parity of md/0"),
        (&raid5, 0, 8, "volume metadata", "describes md/0"),
        (&degraded, 3, data + 8, "spare", "stale"),
        (&linear, 0, (5 * MIB + 512) / 512, "volume metadata", "describes vg/data"),
        (&linear, 0, (6 + 16) * MIB / 512, "other volume", "vg/swap"),
        (&linear, 0, 2048, "outside", "outside the filesystem"),
    ] {
        let (rows, warnings) = summary(disks, &disks[image], sector);
        assert_eq!(rows.iter().map(|row| &row["kind"]).collect::<Vec<_>>(), [kind]);
        assert!(warnings.contains(words), "{warnings}");
    }
    assert!(summary(&raid5, &raid5[0], data).1.contains("spared by a mirror or by parity"));
}

#[test]
fn a_missing_stripe_is_a_gap_and_a_stale_member_is_left_out() {
    for kind in ["md-raid0", "lvm-striped", "md-raid5"] {
        let disks = disks(kind);
        let ran = on(&disks[..2], &disks[0], "cat", &["/marked"]).exits(2);
        assert!(ran.stdout != marked() && !ran.stderr.is_empty(), "{kind}");
    }
    let degraded = disks("md-raid5-degraded");
    assert!(on(&degraded, &degraded[0], "info", &[]).exits(0).stderr.contains("left out"));
}

#[test]
fn an_unrescued_sector_is_made_good_by_an_array_and_lost_in_a_volume() {
    for (kind, status) in [("md-raid5", 0), ("lvm-on-md", 0), ("md-raid5-degraded", 2), ("lvm-linear", 2)] {
        let mut disks = disks(kind);
        let (copy, sector) = (Scratch::copy_of(&disks[0]), marks_on(&disks[0])[3].0);
        copy.write(sector * 512, &[0; 512]);
        let map = copy.sibling("map");
        std::fs::write(&map, format!("{:#x} 0x200 -\n", sector * 512)).unwrap();
        disks[0] = copy.path().into();
        let ran =
            on(&disks, &disks[0], "cat", &["/marked", "--ddrescue", map.to_str().unwrap()]).exits(status);
        assert_eq!(ran.stdout == marked(), status == 0, "{kind}");
    }
}

#[test]
fn each_rescued_member_has_a_map_of_its_own() {
    let disks = disks("md-raid5");
    let [first, second] = [(0, 3), (1, 300)].map(|(disk, nth)| {
        let (copy, sector) = (Scratch::copy_of(&disks[disk]), marks_on(&disks[disk])[nth].0);
        copy.write(sector * 512, &[0; 512]);
        std::fs::write(copy.sibling("map"), format!("{:#x} 0x200 -\n", sector * 512)).unwrap();
        copy
    });
    let [map, other_map, other] = [first.sibling("map"), second.sibling("map"), second.path().into()];
    let [map, other_map, other] = [&map, &other_map, &other].map(|path| path.to_str().unwrap());
    let cat = |words: &[&str]| {
        on(&disks[2..], first.path(), "cat", &[&["/marked", "--ddrescue", map], words].concat())
    };
    assert!(cat(&["--with", other, "--with-rescued", other, other_map]).exits(0).stdout == marked());
    cat(&["--with", other, "--ddrescue", other_map]).fails_with(&["--with-rescued"]);
}

#[test]
fn a_copy_through_the_used_map_keeps_the_stack_and_skips_free_space() {
    for (kind, is_smaller) in
        [("lvm-linear", true), ("md-raid0", true), ("md-raid5", false), ("lvm-thin", false)]
    {
        let mut disks = disks(kind);
        let (whole, mut copied) = (std::fs::read(&disks[0]).unwrap(), 0);
        let copy = Scratch::blank(0);
        for row in on(&disks, &disks[0], "used", &["--json"]).exits(0).rows() {
            let [at, len] = ["offset", "len"].map(|field| row[field].as_u64().unwrap() as usize);
            copy.write(at as u64, &whole[at..at + len]);
            copied += len;
        }
        assert_eq!(copied < whole.len(), is_smaller, "{kind}");
        disks[0] = copy.path().into();
        let volume: &[&str] =
            if kind == "lvm-thin" { &["/marked", "--volume", "data"] } else { &["/marked"] };
        assert!(on(&disks, &disks[0], "cat", volume).exits(0).stdout == marked(), "{kind}");
    }
}

#[test]
fn several_filesystems_are_listed_and_chosen_by_name() {
    let thin = &disks("lvm-thin")[0];
    xfslens!("ls", thin).fails_with(&["--volume", "vg/data", "vg/changed"]);
    xfslens!("ls", thin, "--volume", "vg/other").fails_with(&["no volume vg/other", "vg/data"]);
    for name in ["vg/changed", "/dev/vg/changed", "/dev/mapper/vg-changed"] {
        assert_eq!(
            xfslens!("cat", thin, "/changed", "--volume", name).exits(0).text(),
            "only in the snapshot\n"
        );
    }
    let rows = xfslens!("volumes", disks("lvm-linear")[0], "--json").exits(0).rows();
    let mut seen: Vec<_> = rows[1..]
        .iter()
        .map(|row| ["volume", "kind", "content"].map(|field| row[field].as_str().unwrap()))
        .collect();
    seen.sort_unstable();
    let expected = [
        ["p1", "partition", "unknown"],
        ["p2", "partition", "lvm"],
        ["vg/data", "linear", "xfs"],
        ["vg/swap", "linear", "swap"],
    ];
    assert_eq!(seen, expected);
    assert!(rows.iter().any(|row| row["label"] == "stacked" && row["size"] == 32 * MIB));
}

#[test]
fn a_server_disk_has_its_boot_partition_beside_a_volume_group() {
    if !requires(&[Need::Tool("sfdisk")]) {
        return;
    }
    let (disk, linear) = (Scratch::blank(128 * MIB), &disks("lvm-linear")[0]);
    let starts = sfdisk(&disk, &["label: gpt", "size=64MiB", "size=48MiB"]);
    disk.embed(starts[0] * 512, image("demo").path());
    disk.write(starts[1] * 512, &std::fs::read(linear).unwrap()[5 * MIB as usize..][..48 * MIB as usize]);

    assert!(xfslens!("ls", disk.path(), "/backups").exits(0).stderr.contains("vg/data"));
    assert!(xfslens!("cat", disk.path(), "/marked", "--partition", "2").exits(0).stdout == marked());
    let sector = marks_on(disk.path())[0].0.to_string();
    let rows =
        xfslens!("owners", disk.path(), "--sector", sector, "--sector", starts[0].to_string(), "--json")
            .exits(0)
            .rows();
    let seen: Vec<_> = rows.iter().map(|row| (row["volume"].as_str().unwrap(), &row["paths"])).collect();
    assert_eq!(seen, [("p1", &Value::Null), ("vg/data", &json!(["/marked"]))]);

    // Without its table, the scan finds both, and each opens at its offset.
    disk.write(0, &[0; 8192]);
    disk.write(128 * MIB - 8192, &[0; 8192]);
    let rows = xfslens!("volumes", disk.path(), "--scan", "--json").exits(0).rows();
    for (content, start) in [("xfs", starts[0]), ("lvm", starts[1])] {
        assert!(rows.iter().any(|row| row["content"] == content && row["offset"] == start * 512), "{rows:?}");
    }
    assert!(
        xfslens!("cat", disk.path(), "/marked", "--offset", (starts[1] * 512).to_string()).exits(0).stdout
            == marked()
    );
}

#[test]
fn the_log_and_the_realtime_device_can_be_volumes() {
    if !requires(&[Need::Tool("sfdisk")]) {
        return;
    }
    for (name, option) in [("external-log", "--logdev"), ("realtime", "--rtdev")] {
        let image = image(name);
        let parts = [image.path(), image.logdev().or(image.rtdev()).unwrap()];
        let sizes = parts.map(|part| part.metadata().unwrap().len().div_ceil(MIB));
        let disk = Scratch::blank((sizes[0] + sizes[1] + 4) * MIB);
        let starts = sfdisk(
            &disk,
            &["label: gpt", &format!("size={}MiB", sizes[0]), &format!("size={}MiB", sizes[1])],
        );
        starts.iter().zip(parts).for_each(|(start, part)| disk.embed(start * 512, part));
        let rows = xfslens!("ls", parts[0], "-R", "--json").exits(0).rows();
        for file in
            rows.iter().filter(|row| row["type"] == "file" && row["size"].as_u64() < Some(MIB)).step_by(40)
        {
            let ino = file["ino"].to_string();
            let ran = xfslens!("cat", disk.path(), ino, option, "p2").exits(0);
            assert!(
                ran.stdout == xfslens!("cat", parts[0], ino, option, parts[1]).stdout
                    && ran.stderr.is_empty()
            );
        }
        assert_eq!(xfslens!("info", disk.path(), option, "p2", "--json").exits(0).rows()[0]["log"], "clean");
    }
}

#[test]
fn a_virtual_disk_counts_as_its_guest_and_an_edit_of_it_is_the_bare_filesystem() {
    if !requires(&[Need::Tool("qemu-img")]) {
        return;
    }
    let (folder, linear) = (temp_dir(), &disks("lvm-linear")[0]);
    let (sector, mark) = marks_on(linear)[7];
    for format in ["qcow2", "vmdk", "vhdx", "vpc"] {
        let (disk, out) = (folder.path().join(format), folder.path().join(format!("{format}.out")));
        run(tool("qemu-img").args(["convert", "-f", "raw", "-O", format]).arg(linear).arg(&disk));
        assert_eq!(summary(&[], &disk, sector).0[0]["offset"], mark * 512);
        xfslens!("punch", disk, "/marked", "--range", "0+4K", "-o", disk, "--force").fails_with(&["input"]);
        let ran = xfslens!("punch", disk, "/marked", "--range", "0+4K", "-o", out).exits(0);
        assert!(ran.stderr.contains("bare filesystem") && out.metadata().unwrap().len() == 32 * MIB);
        assert!(xfslens!("cat", out, "/marked", "--offset", "0").exits(0).stdout[4096..] == marked()[4096..]);
    }

    let (base, overlay) = (folder.path().join("qcow2"), folder.path().join("below/overlay"));
    std::fs::create_dir(folder.path().join("below")).unwrap();
    run(tool("qemu-img").args(["create", "-f", "qcow2", "-F", "qcow2", "-b"]).arg(&base).arg(&overlay));
    xfslens!("ls", overlay).fails_with(&["--with", "--follow-anywhere"]);
    assert!(xfslens!("cat", overlay, "/marked", "--follow-anywhere").exits(0).stdout == marked());
    let named = xfslens!("cat", overlay, "/marked", "--with", base).exits(0);
    assert!(named.stdout == marked() && named.stderr.is_empty(), "{}", named.stderr);
    xfslens!("punch", overlay, "/marked", "--range", "0+4K", "--with", base, "-o", base, "--force")
        .fails_with(&["input"]);
}
