//! Logs that need replaying, held against `qemu-img check -r all` and against the same changes made in place.

use std::io::ErrorKind::{InvalidData, UnexpectedEof};

use crate::forge::{Change, MIB, SECTOR, VHDX_LOG, log_entry, put};
use crate::qemu::{Folder, assert_fails, assert_holds};

/// Where `qemu-img` puts it.
const BAT: usize = 2 * MIB;

/// A clean image with an empty log, and where its first block lies.
fn clean(folder: &Folder) -> (Vec<u8>, usize) {
    folder.convert("disk.vhdx", "-o block_size=1M,log_size=1M");
    let mut file = folder.read("disk.vhdx");
    file[VHDX_LOG..][..MIB].fill(0);
    let block = u64::from_le_bytes(file[BAT..][..8].try_into().unwrap()) as usize / MIB * MIB;
    (file, block)
}

fn sector(offset: usize, seed: u8) -> Change {
    Change::Sector { offset, bytes: (0..SECTOR).map(|index| (index % 251) as u8 ^ seed).collect() }
}

/// The file with `changes` made in place.
fn changed<'a>(mut file: Vec<u8>, changes: impl IntoIterator<Item = &'a Change>) -> Vec<u8> {
    for change in changes {
        match change {
            Change::Sector { offset, bytes } => put(&mut file, *offset, bytes),
            Change::Zeros { offset, len } => file[*offset..][..*len].fill(0),
        }
    }
    file
}

/// `file` must read as QEMU reads `model`, once it has replayed any log in that.
#[track_caller]
fn assert_reads_like(folder: &Folder, file: &[u8], model: &[u8]) {
    folder.write("model.vhdx", model);
    folder.img("check -r all model.vhdx");
    let expected = folder.contents_by_qemu("model.vhdx");
    assert!(expected != folder.read("source.raw"), "the log changes nothing");
    folder.write("disk.vhdx", file);
    let disk = folder.open("disk.vhdx").unwrap();
    assert_holds(&disk, &expected);
    assert!(disk.warnings[0].contains("replayed in memory"));
}

#[test]
fn changes_apply_in_order_also_where_the_log_wraps() {
    let Some(folder) = Folder::new() else { return };
    let (clean, block) = clean(&folder);
    let mut bat = clean[BAT..][..SECTOR].to_vec();
    bat[8..24].rotate_left(8);
    let zeros = Change::Zeros { offset: block + SECTOR, len: 4 * SECTOR };
    let entries = [
        vec![sector(block, 1), sector(block + SECTOR, 2), sector(block + 9 * SECTOR, 3)],
        vec![zeros, Change::Sector { offset: BAT, bytes: bat }],
        vec![sector(block + 2 * SECTOR, 4), sector(block + 9 * SECTOR, 5)],
    ];
    let logged_from = |tail| {
        let mut file = clean.clone();
        // The numbers cross 2^32, where a data sector splits them.
        let numbered = entries.iter().zip((1 << 32) - 1..);
        numbered.fold(tail, |at, (changes, number)| log_entry(&mut file, at, tail, number, changes));
        file
    };
    // The last of these wraps within its last entry.
    for file in [0, 100, 249].map(logged_from) {
        assert_reads_like(&folder, &file, &file);
    }
    // QEMU does not follow an entry's tail, so it would miss the first entry here.
    assert_reads_like(&folder, &logged_from(254), &changed(clean.clone(), entries.iter().flatten()));
}

/// QEMU refuses such an entry.
#[test]
fn descriptors_may_fill_several_sectors() {
    let Some(folder) = Folder::new() else { return };
    let (mut file, block) = clean(&folder);
    let changes: Vec<_> = (0..130).map(|index| sector(block + index * SECTOR, index as u8)).collect();
    let model = changed(file.clone(), &changes);
    log_entry(&mut file, 0, 0, 1, &changes);
    assert_reads_like(&folder, &file, &model);
}

#[test]
fn a_torn_entry_and_an_older_sequence_are_left_out() {
    let Some(folder) = Folder::new() else { return };
    let (mut file, block) = clean(&folder);
    log_entry(&mut file, 50, 50, 3, &[sector(block + 5 * SECTOR, 9)]);
    let torn = log_entry(&mut file, 0, 0, 10, &[sector(block, 1)]);
    log_entry(&mut file, torn, 0, 11, &[sector(block + SECTOR, 2)]);
    put(&mut file, VHDX_LOG + (torn + 1) * SECTOR + 512, &[0; 512]);
    assert_reads_like(&folder, &file, &file);
}

#[test]
fn a_log_that_cannot_be_replayed_is_an_error() {
    let Some(folder) = Folder::new() else { return };
    let (mut file, block) = clean(&folder);
    log_entry(&mut file, 8, 4, 2, &[sector(block, 1)]);
    folder.write("disk.vhdx", &file);
    assert_fails(folder.open("disk.vhdx"), InvalidData, "lost entries");

    log_entry(&mut file, 8, 8, 2, &[sector(block, 1)]);
    folder.write("disk.vhdx", &file[..file.len() - MIB]);
    assert_fails(folder.open("disk.vhdx"), UnexpectedEof, "its log has seen");
}
