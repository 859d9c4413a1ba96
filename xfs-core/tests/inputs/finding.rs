//! Filesystems that no table names, whose start is overwritten, or that lie over an earlier one.

use xfs_core::{ErrorKind, Filesystem, Hint, Monitor, OpenOptions, WarningKind};
use xfs_testkit::{Need, Scratch, image, mkfs, requires, run, sfdisk, tool, xfs_db};

use crate::common::{MIB, assert_is, assert_refused, hint, warnings};

/// The content and offset of each thing that only a scan finds.
fn finds(disk: &Scratch) -> Vec<(&'static str, u64)> {
    let volumes = OpenOptions::new().scan(disk, &mut Monitor::none()).unwrap().complete().unwrap();
    volumes
        .iter()
        .filter(|volume| volume.kind == "found")
        .map(|volume| (volume.content, volume.offset.unwrap()))
        .collect()
}

fn uuid_of(disk: &Scratch) -> String {
    xfs_db(disk, &["sb 0", "p uuid"]).trim().trim_start_matches("uuid = ").into()
}

#[test]
fn a_scan_tells_filesystems_from_copies_of_their_sectors() {
    let (disk, demo) = (Scratch::blank(256 * MIB), image("demo"));
    let (first, second) = (7 * MIB + 1536, 100 * MIB);
    disk.embed(first, demo.path());
    disk.embed(second, demo.path());
    // A superblock alone, and one with the headers after it.
    disk.write(3 * MIB, &disk.read(first, 512));
    disk.write(200 * MIB, &disk.read(first, 2048));
    // The second loses its start, and is known by its other AGs.
    disk.write(second, &[0; 4096]);
    let expected =
        [("stray-superblock", 3 * MIB), ("xfs", first), ("xfs", second), ("stray-superblock", 200 * MIB)];
    assert_eq!(finds(&disk), expected);
    assert_eq!(hint(&disk), Some(Hint::Scan));

    let secondary = second + demo.truth().info.header_offset(1, 0);
    for (offset, start) in [(first, first), (second, second), (secondary, second)] {
        let fs = OpenOptions::new().offset(offset).open(&disk).unwrap();
        assert_eq!(fs.origin().offset, start);
        assert_is(&fs, demo);
    }
}

#[test]
fn an_image_inside_a_filesystem_is_not_taken_for_the_disks_own() {
    if requires(&[Need::Tool("mkfs.xfs")]) {
        let outer = mkfs(512 * MIB, "-d agcount=2");
        outer.embed(16 * MIB, image("demo").path());
        assert_eq!(finds(&outer), [("nested-xfs", 16 * MIB)]);
    }
}

#[test]
fn another_label_over_the_start_is_passed_over_on_request() {
    if !requires(&[Need::Tool("mkswap"), Need::Tool("sfdisk")]) {
        return;
    }
    let [swap, table] = [(); 2].map(|()| image("demo").scratch());
    run(tool("mkswap").arg("-q").arg(swap.path()));
    table.write(0, &[0; 512]);
    sfdisk(&table, &["label: dos", "start=40MiB, size=1MiB"]);
    for disk in [swap, table] {
        assert_refused(Filesystem::open(&disk), ErrorKind::NotXfs, &["written over an XFS"]);
        assert_eq!(hint(&disk), Some(Hint::Offset { volume: None, byte: 0 }));
        assert_is(&OpenOptions::new().offset(0).open(&disk).unwrap(), image("demo"));
    }
}

#[test]
fn the_superblocks_of_an_earlier_filesystem_lose() {
    if !requires(&[Need::Tool("mkfs.xfs")]) {
        return;
    }
    // Whichever of the two the search meets first.
    for (earlier, later) in [("agcount=4", "agcount=3"), ("agcount=3", "agcount=4")] {
        let disk = mkfs(1024 * MIB, &format!("-d {earlier}"));
        let old = uuid_of(&disk);
        disk.write(0, &[0; 512]);
        run(tool("mkfs.xfs").args(["-qfK", "-d", later]).arg(disk.path()));
        let new = uuid_of(&disk);
        disk.write(0, &[0; 4096]);
        let fs = Filesystem::open(&disk).unwrap();
        assert_eq!(fs.geometry().uuid.to_string(), new);
        assert!(fs.warnings().iter().any(|warning| warning.to_string().contains(&old)));
        assert_eq!(finds(&disk), [("xfs", 0), ("earlier-xfs", 0)]);
    }
}

#[test]
fn ags_that_the_size_does_not_suggest_are_found_by_free_space_or_by_their_round_size() {
    if !requires(&[Need::Tool("mkfs.xfs")]) {
        return;
    }
    for (ag_size, wiped) in [("6000123b", 4096), ("25g", MIB as usize)] {
        let disk = mkfs(230 << 30, &format!("-d agsize={ag_size} -l size=64m"));
        let uuid = uuid_of(&disk);
        disk.write(0, &vec![0; wiped]);
        let fs = Filesystem::open(&disk).unwrap();
        assert_eq!(
            (fs.geometry().uuid.to_string(), warnings(&fs)),
            (uuid, vec![WarningKind::SecondarySuperblock])
        );
    }
}
