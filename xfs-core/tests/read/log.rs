//! Whether the log is clean, dirty or unknown.

use std::fs::File;
use std::process::Command;

use xfs_core::{Filesystem, LogState, OpenOptions, WarningKind};
use xfs_testkit::{Mount, Need, Scratch, image, mkfs, requires, rng, run};

use crate::support::{images_and_metadumps, number, open, set_number};

const SECTOR: usize = 512;
/// The magic number and cycle 1. Ahead of its last record the kernel writes empty headers with cycle 0.
const HEADER_OF_FIRST_PASS: u64 = 0xfeed_babe_0000_0001;

fn state_and_warnings(fs: &Filesystem) -> (LogState, Vec<WarningKind>) {
    (fs.log_state(), fs.warnings().iter().map(|warning| warning.kind()).collect())
}

fn with_external_log(log: &[u8]) -> (LogState, Vec<WarningKind>) {
    let device = Scratch::blank(0);
    device.write(0, log);
    let options = OpenOptions::new().no_replay(true).logdev(File::open(&device).unwrap());
    state_and_warnings(&options.open(image("external-log").path()).unwrap())
}

/// The external log, and the byte at which its last record, the unmount record, starts.
fn external_log() -> (Vec<u8>, usize) {
    let log = std::fs::read(image("external-log").logdev().unwrap()).unwrap();
    let last = log.chunks(SECTOR).rposition(|sector| number(sector, 0, 8) == HEADER_OF_FIRST_PASS).unwrap();
    (log, last * SECTOR)
}

#[test]
fn the_state_is_as_xfs_logprint_saw_it_and_only_a_dirty_log_warns() {
    for image in images_and_metadumps() {
        let (state, warnings) = state_and_warnings(&open(image));
        assert_eq!(state.name(), image.truth().info.log, "{image}");
        assert_eq!(warnings.contains(&WarningKind::DirtyLog), image.name() == "crashed", "{image}");
        assert!(!warnings.contains(&WarningKind::UnreadableLog), "{image}");
    }
}

#[test]
fn an_external_log_that_was_not_given_is_unknown() {
    assert_eq!(Filesystem::open(image("external-log").path()).unwrap().log_state(), LogState::Unknown);
}

#[test]
fn an_external_log_without_its_unmount_record_is_dirty() {
    let (mut log, unmount) = external_log();
    let dirty = (LogState::Dirty, vec![WarningKind::DirtyLog]);
    log[unmount + SECTOR..].fill(0);
    assert_eq!(with_external_log(&log), dirty, "the record is torn");
    log[unmount..].fill(0);
    assert_eq!(with_external_log(&log), dirty, "the record is missing");
}

/// Only the records before the first gap count, wherever a search for the head happens to look.
#[test]
fn a_write_that_landed_ahead_of_a_gap_is_not_the_head() {
    let (mut log, unmount) = external_log();
    let record = log[unmount..][..2 * SECTOR].to_vec();
    log[unmount..].fill(0);
    for copy in log[unmount + SECTOR..].chunks_mut(record.len()).take(1500) {
        copy.copy_from_slice(&record);
    }
    assert_eq!(with_external_log(&log).0, LogState::Dirty);
}

#[test]
fn a_zeroed_log_is_clean_but_may_be_the_wrong_device() {
    assert_eq!(
        with_external_log(&vec![0; external_log().0.len()]),
        (LogState::Clean, vec![WarningKind::UnreadableLog])
    );
}

#[test]
fn a_log_that_is_short_foreign_or_noise_is_unknown() {
    let (mut log, unmount) = external_log();
    let unknown = (LogState::Unknown, vec![WarningKind::UnreadableLog]);
    assert_eq!(with_external_log(&log[..unmount]), unknown);
    log[unmount + 304] ^= 1;
    assert_eq!(with_external_log(&log), unknown, "its UUID is another filesystem's");
    rng("log").fill(&mut log);
    assert_eq!(with_external_log(&log), unknown);
}

#[test]
fn the_last_record_may_lie_anywhere_around_the_end_of_the_ring() {
    let (mut log, unmount) = external_log();
    let (record, sectors) = (log[unmount..][..2 * SECTOR].to_vec(), log.len() / SECTOR);
    assert_eq!(number(&record, 12, 4).div_ceil(512), 1, "the record has one sector of body");
    // A position counts sectors through all passes over the ring.
    for start in 7 * sectors - 3..=7 * sectors + 1 {
        log.fill(0);
        for position in start + 2 - sectors..start + 2 {
            let sector = &mut log[position % sectors * SECTOR..][..SECTOR];
            if position >= start {
                sector.copy_from_slice(&record[(position - start) * SECTOR..][..SECTOR]);
            }
            set_number(sector, if position == start { 4 } else { 0 }, 4, (position / sectors) as u64);
        }
        assert_eq!(with_external_log(&log).0, LogState::Clean, "at sector {}", start % sectors);
        let operation_flags = (start + 1) % sectors * SECTOR + 9;
        log[operation_flags] = 0;
        assert_eq!(with_external_log(&log).0, LogState::Dirty, "at sector {}", start % sectors);
    }
}

#[test]
fn a_write_may_land_at_the_start_of_the_ring_before_one_at_its_end() {
    let (mut log, unmount) = external_log();
    let (record, sectors) = (log[unmount..][..2 * SECTOR].to_vec(), log.len() / SECTOR);
    for (head, state) in [(sectors - 100, LogState::Clean), (sectors - 5000, LogState::Unknown)] {
        log.fill(0);
        log[(head - 2) * SECTOR..][..record.len()].copy_from_slice(&record);
        for (index, sector) in log.chunks_mut(SECTOR).enumerate() {
            let cycle = 5 + u64::from(index < head) + u64::from(index < 8);
            set_number(sector, if index == head - 2 { 4 } else { 0 }, 4, cycle);
        }
        assert_eq!(with_external_log(&log).0, state, "with the head at sector {head}");
    }
}

#[test]
fn a_log_that_the_kernel_has_wrapped_is_dirty_after_a_crash_and_clean_after_an_unmount() {
    if !requires(&[Need::Mount, Need::Tool("mkfs.xfs"), Need::Tool("xfs_io")]) {
        return;
    }
    // Every record is padded to the stripe unit, so a few writes go round the ring; they have long headers too.
    let scratch = mkfs(128 << 20, "-m reflink=0 -d agcount=2 -l su=256k,size=16m");
    let state = || Filesystem::open(&scratch).unwrap().log_state();
    for round in 0..4 {
        let mount = Mount::with_options(&scratch, "logbsize=256k");
        for file in 0..25 {
            File::create(mount.join(format!("{round}-{file}"))).unwrap().sync_all().unwrap();
        }
        run(Command::new("xfs_io").args(["-x", "-c", "shutdown -f"]).arg(mount.path()));
        drop(mount);
        assert_eq!(state(), LogState::Dirty, "round {round}");
        drop(Mount::read_write(&scratch));
        assert_eq!(state(), LogState::Clean, "round {round}");
    }
}
