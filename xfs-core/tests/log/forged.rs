//! The items of real crashes, written again in the ways that are hard to make a kernel write them.

use std::fs::File;
use std::sync::Arc;

use xfs_core::{Filesystem, LogState, Monitor, OpenOptions, Verdict, WarningKind};
use xfs_testkit::rng;
use xfs_testkit::truth::{Crash, crash};

use crate::forge::{Crashed, Item, Style, Transaction};
use crate::support::{assert_as_mounted, files, verdict, warnings};

const INODE: [u8; 2] = 0x123b_u16.to_le_bytes();
const BUFFER: [u8; 2] = 0x123c_u16.to_le_bytes();
const ICREATE: [u8; 2] = 0x123f_u16.to_le_bytes();

fn taken_apart(name: &str) -> (Crash, Crashed) {
    let crash = crash(name);
    let crashed = Crashed::new(Arc::new(File::open(&crash.path).unwrap()));
    (crash, crashed)
}

fn items_of(transactions: &mut [Transaction], kind: [u8; 2]) -> impl DoubleEndedIterator<Item = &mut Item> {
    transactions.iter_mut().flatten().filter(move |item| item[0][..2] == kind)
}

/// A last transaction that would show if it counted: it gives the last logged inode to another user.
fn with_chown(transactions: &[Transaction]) -> Vec<Transaction> {
    let mut transactions = transactions.to_vec();
    let is_linked = |item: &&mut Item| item[1][2..4] != [0, 0] && item[1][16] > 0;
    let mut item = items_of(&mut transactions, INODE).rfind(is_linked).unwrap().clone();
    item[1][8..12].copy_from_slice(&4242_u32.to_le_bytes());
    transactions.push(vec![item; 40]);
    transactions
}

/// Nothing was replayed, and the warning has all of `words`.
#[track_caller]
fn assert_falls_back(fs: &Filesystem, crash: &Crash, words: &[&str]) {
    assert_eq!((fs.log_state(), fs.replayed()), (LogState::Dirty, false));
    assert_eq!((warnings(fs), verdict(fs)), (vec![WarningKind::DirtyLog], Verdict::Provisional));
    let message = fs.warnings()[0].to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
    let on_disk = OpenOptions::new().no_replay(true).open(&crash.path).unwrap();
    assert!(files(fs).ok() == files(&on_disk).ok());
}

#[test]
fn records_may_split_regions_and_wrap_anywhere() {
    for (crash, crashed) in ["crash-normap", "crash-v4"].map(taken_apart) {
        for (before_end, record_bytes) in
            [(1, 512), (2, 512), (5, 4096), (700, 1024), (64, 32768), (65, 32768)]
        {
            let style = Style { start: crashed.sectors() - before_end, record_bytes, ..Style::default() };
            assert_as_mounted(&crashed.forge(&crashed.transactions, style).open(), &crash);
        }
    }
}

#[test]
fn the_layouts_of_32_bit_x86_are_read() {
    let (crash, mut crashed) = taken_apart("crash-normap");
    items_of(&mut crashed.transactions, INODE).for_each(|item| drop(item[0].drain(12..16)));
    let style = Style { header_bytes: 324, ..Style::default() };
    assert_as_mounted(&crashed.forge(&crashed.transactions, style).open(), &crash);
}

#[test]
fn only_committed_transactions_count() {
    let (crash, crashed) = taken_apart("crash-normap");
    let open = |commit_last| {
        crashed.forge(&with_chown(&crashed.transactions), Style { commit_last, ..Style::default() }).open()
    };
    assert_as_mounted(&open(false), &crash);
    assert!(files(&open(true)).unwrap().values().any(|file| file.uid == 4242));
}

#[test]
fn a_torn_record_at_the_head_was_never_written() {
    let (crash, crashed) = taken_apart("crash-normap");
    let transactions = with_chown(&crashed.transactions);
    let sectors = crashed.forge(&transactions, Style::default()).written.len() as u64 / 512;
    for (start, from_end) in [(0, 1), (0, 2), (crashed.sectors() - sectors + 3, 2)] {
        let mut log = crashed.forge(&transactions, Style { start, ..Style::default() });
        let record = log.records[log.records.len() - from_end];
        log.written[record + 600] ^= 1;
        let fs = log.open();
        assert_eq!(warnings(&fs), [WarningKind::Replay]);
        assert_as_mounted(&fs, &crash);
    }
}

#[test]
fn a_tail_that_a_lost_write_has_hit_is_left_out() {
    let (crash, crashed) = taken_apart("crash-normap");
    let style = Style { record_bytes: 32768, ..Style::default() };
    // Done items without intents change nothing. They fill the ring until the head is close behind the tail.
    let done = [&0x1241_u16.to_le_bytes()[..], &[1, 0], &[0; 4092]].concat();
    let mut transactions = vec![vec![vec![done.clone()]; 16]];
    transactions.extend(crashed.transactions.clone());
    let free = crashed.sectors() as usize * 512 - crashed.forge(&transactions, style).written.len();
    transactions.push(vec![vec![done]; (free - (64 << 10)) * 64 / 65 / 4108]);
    let mut log = crashed.forge(&transactions, style);
    log.written[1024..2048].fill(0x77);
    assert_as_mounted(&log.open(), &crash);
}

#[test]
fn a_damaged_record_before_the_last_few_stops_the_replay() {
    let (crash, crashed) = taken_apart("crash-normap");
    let mut log = crashed.forge(&crashed.transactions, Style::default());
    let record = log.records[log.records.len() - 9];
    log.written[record + 600] ^= 1;
    let fs = log.open();
    assert_falls_back(&fs, &crash, &[&format!(":{})", record / 512), "checksum"]);
    let (listed, caveats) = fs.log_transactions(&mut Monitor::none()).unwrap().into_parts();
    assert!((1..crashed.transactions.len()).contains(&listed.len()) && caveats.gap_count() > 0);
}

#[test]
fn an_unknown_or_damaged_item_stops_the_replay() {
    let (crash, crashed) = taken_apart("crash-normap");
    type Change = fn(&mut Item);
    let cases: [([u8; 2], Change, &str); 8] = [
        (INODE, |item| item[0][0] = 0x99, "unknown type 0x1299"),
        (INODE, |item| item[0][2] = 0, "number of regions"),
        (INODE, |item| item[0].truncate(48), "length of the format"),
        (INODE, |item| item[0][16] ^= 1, "first byte"),
        (INODE, |item| item[1][0] ^= 1, "magic number"),
        (BUFFER, |item| item[0][15] = 0x7f, "sectors"),
        (BUFFER, |item| item[1].truncate(100), "length of a region"),
        (BUFFER, |item| item[0][16] = 200, "words in the bitmap"),
    ];
    for (kind, change, cause) in cases {
        let mut transactions = crashed.transactions.clone();
        change(items_of(&mut transactions, kind).rfind(|item| item.len() > 1).unwrap());
        assert_falls_back(&crashed.forge(&transactions, Style::default()).open(), &crash, &[cause, "item "]);
    }
}

#[test]
fn a_big_endian_log_is_declined() {
    let (crash, crashed) = taken_apart("crash-v4");
    let fs = crashed.forge(&crashed.transactions, Style { byte_order: 2, ..Style::default() }).open();
    assert_falls_back(&fs, &crash, &["big-endian machine"]);
}

#[test]
fn a_small_log_cannot_claim_much_memory() {
    let (crash, crashed) = taken_apart("crash-normap");
    let chunk = |index: u32| {
        let fields = [index % 3, 4096 + index / 3 * 8, 64, 512, 8, 1].map(u32::to_be_bytes);
        vec![[&ICREATE[..], &[1, 0], fields.as_flattened()].concat()]
    };
    let fs = crashed.forge(&[(0..3200).map(chunk).collect()], Style::default()).open();
    assert_falls_back(&fs, &crash, &["bytes changed by"]);
}

/// Whatever is made of them, it is no panic, and a replay that is refused leaves a warning.
#[test]
fn items_with_random_bytes_changed_are_replayed_or_refused() {
    let mut random = rng("items");
    for (_, crashed) in ["crash-normap", "crash-v4"].map(taken_apart) {
        let mut outcomes = [0; 2];
        for _ in 0..100 {
            let mut transactions = crashed.transactions.clone();
            let mut regions: Vec<_> = transactions.iter_mut().flatten().flatten().collect();
            for _ in 0..3 {
                let region = regions.swap_remove(random.usize(..regions.len()));
                let at = random.usize(..region.len().min(100));
                region[at] = [0, 1, 0x7f, 0xff, random.u8(..)][random.usize(..5)];
            }
            let fs = crashed.forge(&transactions, Style::default()).open();
            assert_eq!(warnings(&fs).contains(&WarningKind::DirtyLog), !fs.replayed());
            outcomes[usize::from(fs.replayed())] += 1;
        }
        assert!(outcomes.iter().all(|&count| count > 5), "{outcomes:?}");
    }
}
