//! Whole disks, partitioned by sfdisk.

use xfs_core::{ErrorKind, Filesystem, Hint, HitKind, OpenOptions, WarningKind};
use xfs_testkit::{LoopDevice, Need, Scratch, image, requires, sfdisk};

use crate::common::{MIB, assert_is, assert_refused, first_byte, hint, hits, warnings};

const DISK: u64 = 256 * MIB;
const GPT: [&str; 4] = ["label: gpt", "size=8MiB", "size=70MiB", "size=70MiB"];
/// Partitions 1, 2 (extended), 5, 6 and 7.
const MBR: [&str; 6] = ["label: dos", "size=8MiB", "type=5", "size=4MiB", "size=70MiB", "size=70MiB"];

/// A disk with the demo image in the partition that is listed at `index`, and the bytes where all start.
fn disk(script: &[&str], index: usize) -> Option<(Scratch, Vec<u64>)> {
    requires(&[Need::Tool("sfdisk")]).then(|| {
        let disk = Scratch::blank(DISK);
        let starts: Vec<u64> = sfdisk(&disk, script).iter().map(|sector| sector * 512).collect();
        disk.embed(starts[index], image("demo").path());
        (disk, starts)
    })
}

#[track_caller]
fn assert_found(fs: &Filesystem, partition: u32, offset: u64) {
    assert_eq!((fs.origin().partition, fs.origin().offset), (Some(partition), offset));
    assert_is(fs, image("demo"));
}

#[test]
fn the_only_xfs_partition_is_found() {
    let primaries = ["label: dos", "size=8MiB", "size=70MiB"];
    for (script, index, number) in
        [(&GPT[..], 1, 2), (&GPT, 2, 3), (&MBR, 3, 6), (&MBR, 4, 7), (&primaries, 1, 2)]
    {
        let Some((disk, starts)) = disk(script, index) else { return };
        let fs = Filesystem::open(&disk).unwrap();
        assert_found(&fs, number, starts[index]);
        assert_eq!((warnings(&fs), fs.origin().image_size), (vec![], DISK));
    }
}

#[test]
fn several_are_listed_to_choose_from() {
    let Some((disk, starts)) = disk(&MBR, 3) else { return };
    disk.embed(starts[4], image("demo").path());
    let listed =
        [(6, starts[3]), (7, starts[4])].map(|(n, at)| format!("partition {n} (70 MiB at byte {at}) is XFS"));
    assert_refused(Filesystem::open(&disk), ErrorKind::InvalidInput, &[&listed[0], &listed[1]]);
    assert_eq!(hint(&disk), Some(Hint::ChoosePartition));
    assert_found(&OpenOptions::new().partition(7).open(&disk).unwrap(), 7, starts[4]);
    assert_is(&OpenOptions::new().offset(starts[3]).open(&disk).unwrap(), image("demo"));

    // Losing its first sector does not take a partition out of the choice.
    disk.write(starts[4], &[0; 512]);
    assert_refused(Filesystem::open(&disk), ErrorKind::InvalidInput, &["without its first superblock"]);
}

#[test]
fn a_wrong_choice_is_explained() {
    let Some((disk, starts)) = disk(&GPT, 1) else { return };
    let options = OpenOptions::new;
    assert_refused(
        options().partition(9).open(&disk),
        ErrorKind::NotFound,
        &["no partition 9", "partition 2 "],
    );
    assert_refused(options().partition(1).open(&disk), ErrorKind::NotXfs, &["partition 1"]);
    assert_refused(options().offset(DISK).open(&disk), ErrorKind::OutOfRange, &["past the end"]);
    assert_refused(options().offset(starts[1] + 512).open(&disk), ErrorKind::NotXfs, &["byte"]);
    assert_refused(
        options().partition(1).open(image("demo").path()),
        ErrorKind::NotFound,
        &["no partition table"],
    );
}

#[test]
fn a_damaged_gpt_gives_way_to_its_backup() {
    // The header's magic, a field under its checksum, and an entry.
    for byte in [512, 512 + 40, 1024 + 128 + 32] {
        let Some((disk, starts)) = disk(&GPT, 1) else { return };
        disk.flip(byte);
        let fs = Filesystem::open(&disk).unwrap();
        assert_found(&fs, 2, starts[1]);
        assert_eq!(warnings(&fs), [WarningKind::PartitionTable]);
        disk.flip(DISK - 512 + 40);
        assert_refused(Filesystem::open(&disk), ErrorKind::Checksum, &["partition table", "checksum"]);
    }
}

#[test]
fn a_gpt_needs_no_first_sector_and_yields_to_a_newer_mbr() {
    let Some((disk, starts)) = disk(&GPT, 1) else { return };
    disk.write(0, &[0; 512]);
    assert_found(&Filesystem::open(&disk).unwrap(), 2, starts[1]);

    let other = Scratch::blank(DISK);
    sfdisk(&other, &["label: dos", &format!("start={}", starts[1] / 512)]);
    disk.write(0, &other.read(0, 512));
    assert_found(&Filesystem::open(&disk).unwrap(), 1, starts[1]);
}

#[test]
fn a_broken_chain_of_logical_partitions_keeps_those_before_it() {
    let Some((disk, starts)) = disk(&MBR, 3) else { return };
    let link = |record: u64| record + 446 + 16 + 8;
    let second =
        starts[1] + 512 * u64::from(u32::from_le_bytes(disk.read(link(starts[1]), 4).try_into().unwrap()));
    // Back to the first link, to a sector of zeros, and past the end of the disk.
    for target in [0, 1, u32::MAX] {
        disk.write(link(second), &target.to_le_bytes());
        let fs = Filesystem::open(&disk).unwrap();
        assert_found(&fs, 6, starts[3]);
        assert_eq!(warnings(&fs), [WarningKind::PartitionTable]);
    }
}

#[test]
fn a_partition_without_its_first_megabyte_is_still_found() {
    let Some((disk, starts)) = disk(&GPT, 1) else { return };
    disk.write(starts[1], &[0; MIB as usize]);
    let fs = Filesystem::open(&disk).unwrap();
    assert_eq!((fs.origin().partition, warnings(&fs)), (Some(2), vec![WarningKind::SecondarySuperblock]));
}

#[test]
fn a_lost_table_leaves_a_hint() {
    let disk = Scratch::blank(DISK);
    disk.embed(MIB, image("demo").path());
    assert_refused(Filesystem::open(&disk), ErrorKind::NotXfs, &["byte 1048576"]);
    assert_eq!(hint(&disk), Some(Hint::Offset { volume: None, byte: MIB }));
}

#[test]
fn bytes_count_from_the_start_of_the_disk() {
    let Some((disk, starts)) = disk(&GPT, 1) else { return };
    let (fs, byte) =
        (Filesystem::open(&disk).unwrap(), starts[1] + first_byte(image("demo"), "/docs/notes.txt"));
    let (found, _) = hits(&fs, [starts[1] - 5..starts[1] + 7, byte + 1..byte + 3, DISK - 1..DISK]);
    let expected = [
        (HitKind::Outside, starts[1] - 5, 5),
        (HitKind::Outside, DISK - 1, 1),
        (HitKind::Data, 1, 2),
        (HitKind::Metadata, starts[1], 7),
    ];
    assert_eq!(found.iter().map(|hit| (hit.kind, hit.offset, hit.len)).collect::<Vec<_>>(), expected);
    let outside = fs.blocks_holding(&[0..512].into_iter().collect()).unwrap();
    assert_eq!(outside.caveats().warnings()[0].kind(), WarningKind::Outside);
    assert_refused(
        fs.blocks_holding(&[DISK..DISK + 1].into_iter().collect()),
        ErrorKind::OutOfRange,
        &["past"],
    );
}

#[test]
fn a_real_disk_with_4096_byte_sectors_and_its_image() {
    if !requires(&[Need::Mount, Need::Tool("sfdisk")]) {
        return;
    }
    let inner = image("sector-4k");
    let size = std::fs::metadata(inner.path()).unwrap().len();
    for (script, index, number) in
        [(&["label: gpt", "size=8MiB", ","][..], 1, 2), (&[&MBR[..4], &[","]].concat(), 3, 6)]
    {
        let disk = Scratch::blank(size + 32 * MIB);
        let start = 4096 * sfdisk(LoopDevice::attach(&disk, &["--sector-size=4096"]).path(), script)[index];
        disk.embed(start, inner.path());
        let device = LoopDevice::attach(&disk, &["--sector-size=4096", "--read-only"]);
        for path in [device.path(), disk.path()] {
            let fs = Filesystem::open(path).unwrap();
            assert_eq!(
                (fs.origin().partition, fs.origin().offset, warnings(&fs)),
                (Some(number), start, vec![])
            );
            assert_is(&fs, inner);
        }
    }
}

#[test]
fn a_second_xfs_whose_start_is_wiped_is_not_passed_over_in_silence() {
    let Some((disk, starts)) = disk(&GPT, 1) else { return };
    disk.embed(starts[2], image("demo").path());
    disk.write(starts[1], &vec![0; MIB as usize]);
    let fs = Filesystem::open(&disk).unwrap();
    assert_found(&fs, 3, starts[2]);
    assert!(fs.warnings().iter().any(|warning| warning.hint() == Some(&Hint::Partition(2))));
}
