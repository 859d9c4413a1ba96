//! Logs as the kernel wrote them.

use std::collections::BTreeSet;

use xfs_core::{ErrorKind, Filesystem, LogState, Monitor, OpenOptions, Verdict, WarningKind};
use xfs_testkit::truth::{CRASHES, crash};
use xfs_testkit::{Need, Scratch, crc_offset, image, requires, run, tool, xfs_db_field};

use crate::support::{assert_as_mounted, files, options_for, verdict, warnings};

#[test]
fn a_crash_reads_as_it_does_after_a_mount() {
    for crash in CRASHES.map(crash) {
        let fs = options_for(&crash).open(&crash.path).unwrap();
        assert_eq!((fs.log_state(), warnings(&fs)), (LogState::Dirty, vec![]));
        assert_as_mounted(&fs, &crash);
    }
}

#[test]
fn without_a_replay_it_differs_and_says_so() {
    for crash in CRASHES.map(crash) {
        let fs = options_for(&crash).no_replay(true).open(&crash.path).unwrap();
        assert_eq!((fs.replayed(), warnings(&fs)), (false, vec![WarningKind::DirtyLog]));
        assert_eq!(verdict(&fs), Verdict::Provisional);
        assert!(files(&fs).ok() != Some(crash.files));
    }
}

#[test]
fn a_bad_sector_stops_the_replay_only_near_what_it_needs() {
    if !requires(&[Need::Tool("xfs_logprint")]) {
        return;
    }
    let crash = crash("crash-normap");
    let printed = run(tool("xfs_logprint").arg("-t").arg(&crash.path));
    let [start, len, head] = ["daddr: ", "length: ", "head: "].map(|name| {
        printed.split(name).nth(1).unwrap().split_whitespace().next().unwrap().parse::<u64>().unwrap()
    });
    // The search for the head starts with the last sector.
    for (sector, is_replayed) in [(len - 1, true), (head - 1, false), (head, false)] {
        let bad = std::iter::once((start + sector) * 512..(start + sector + 1) * 512).collect();
        let fs = options_for(&crash).unreadable(bad).open(&crash.path).unwrap();
        assert_eq!((fs.replayed(), warnings(&fs).is_empty()), (is_replayed, is_replayed), "sector {sector}");
        if is_replayed {
            assert!(files(&fs).unwrap() == crash.files);
        }
    }
}

#[test]
fn growth_that_is_only_in_the_log_changes_the_geometry() {
    let crash = crash("crash-external");
    let [on_disk, replayed] =
        [true, false].map(|no| options_for(&crash).no_replay(no).open(&crash.path).unwrap());
    let bytes = |fs: &Filesystem| fs.geometry().blocks * u64::from(fs.geometry().block_size);
    assert_eq!((bytes(&on_disk), bytes(&replayed)), (150 << 20, 250 << 20));
    assert!(replayed.geometry().ag_count > on_disk.geometry().ag_count);
}

#[test]
fn a_metadump_is_replayed_too() {
    if !requires(&[Need::Tool("xfs_metadump")]) {
        return;
    }
    let (crash, dump) = (crash("crash-v4"), Scratch::blank(0));
    run(tool("xfs_metadump").args(["-a", "-o", "-f"]).arg(&crash.path).arg(dump.path()));
    let fs = Filesystem::open(&dump).unwrap();
    assert!(fs.replayed(), "{:?}", fs.warnings());
    let walk = fs.root().unwrap().walk(usize::MAX).unwrap().map(Result::unwrap);
    let found: BTreeSet<_> = walk.map(|entry| (entry.path, entry.inode.size())).collect();
    assert!(found == crash.files.into_iter().map(|(path, file)| (path.into_bytes(), file.size)).collect());
}

#[test]
fn transactions_are_those_that_xfs_logprint_finds() {
    if !requires(&[Need::Tool("xfs_logprint")]) {
        return;
    }
    for crash in ["crash-normap", "crash-v4"].map(crash) {
        let printed = run(tool("xfs_logprint").arg("-t").arg(&crash.path));
        let hex_after = |text: &str, label: &str| -> Vec<u64> {
            let digits = text.split(label).skip(1).map(|rest| rest.split_whitespace().next().unwrap());
            digits.map(|digits| u64::from_str_radix(digits, 16).unwrap()).collect()
        };
        let expected = printed.split("TRANS: ").skip(1).map(|text| {
            let inode_lines = text.lines().filter(|line| line.contains("INODE: #regs"));
            let inodes: BTreeSet<u64> = inode_lines.flat_map(|line| hex_after(line, "ino:0x")).collect();
            (hex_after(text, "tid:0x")[0], inodes, text.matches("BUF:  #regs").count())
        });

        let fs = Filesystem::open(&crash.path).unwrap();
        let listed = fs.log_transactions(&mut Monitor::none()).unwrap().complete().unwrap();
        let found = listed.iter().map(|each| {
            let buffers = each.items.iter().find(|items| items.0 == "buffer").map_or(0, |items| items.1);
            (u64::from(each.id), each.inodes.iter().map(|inode| inode.ino.0).collect(), buffers as usize)
        });
        assert_eq!(found.collect::<Vec<_>>(), expected.collect::<Vec<_>>());

        // The last item of an inode that a mount shows has that mount's paths for it.
        let mut named = 0;
        for (path, file) in &crash.files {
            let mut items =
                listed.iter().flat_map(|each| &each.inodes).filter(|inode| inode.ino.0 == file.ino);
            if let Some(last) = items.next_back() {
                assert!(last.paths.contains(&format!("/{path}").into_bytes()), "{path}: {last:?}");
                named += 1;
            }
        }
        assert!(named > 10);
    }
}

#[test]
fn a_clean_log_has_no_transactions_and_a_missing_one_is_refused() {
    let list = |name| Filesystem::open(image(name).path()).unwrap().log_transactions(&mut Monitor::none());
    assert!(list("demo").unwrap().complete().unwrap().is_empty());
    assert_eq!(list("external-log").unwrap_err().kind(), ErrorKind::NoData);
}

#[test]
fn damage_that_a_replay_would_hide_is_told() {
    if !requires(&[Need::Tool("xfs_db")]) {
        return;
    }
    let crash = crash("crash-normap");
    let copy = Scratch::copy_of(&crash.path);
    // The padding at the end of each AGF.
    let ag_bytes = xfs_db_field(&crash.path, &["sb 0"], "agblocks") * 4096;
    (0..3).for_each(|ag| copy.flip(ag * ag_bytes + 1023));
    let fs = Filesystem::open(&copy).unwrap();
    assert_eq!((fs.replayed(), warnings(&fs)[0]), (true, WarningKind::Replay));
    assert!(fs.warnings()[0].to_string().contains("wrong checksums"));
}

#[test]
fn a_log_that_is_older_than_its_filesystem_is_not_replayed() {
    let crash = crash("crash-external");
    let copy = Scratch::copy_of(&crash.path);
    copy.patch(0, 512, crc_offset::SUPERBLOCK, |superblock| superblock[243] = 9);
    let fs = options_for(&crash).open(&copy).unwrap();
    assert_eq!((fs.replayed(), warnings(&fs)), (false, vec![WarningKind::DirtyLog]));
    assert_eq!(OpenOptions::new().open(&crash.path).unwrap().log_state(), LogState::Unknown);
}
