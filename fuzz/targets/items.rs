//! The items of a dirty log.
//!
//! An input is a byte that picks a crash, two that pick one of its transactions, and then the regions
//! that take that transaction's place, each after two bytes of length. The log is written around
//! them with right checksums, replayed, and listed.

#![no_main]

#[allow(dead_code)]
#[path = "../../xfs-core/tests/log/forge.rs"]
mod forge;

use std::sync::LazyLock;

use forge::{Crashed, Style};
use xfs_core::{Monitor, WarningKind};
use xfs_fuzz::{ask_everything, seed, unpack};

/// A transaction may be followed by this many of the real ones, which keeps an input quick.
const FOLLOWING: usize = 2;
const MAX_SEED_BYTES: usize = 8192;

static CRASHES: LazyLock<[Crashed; 3]> =
    LazyLock::new(|| ["crash-normap.img", "crash-quota.img", "crash-v4.img"].map(|name| Crashed::new(unpack(name))));

fn real_transactions() -> impl Iterator<Item = Vec<u8>> {
    let all = CRASHES.iter().zip(0..).flat_map(|(crashed, crash)| {
        crashed.transactions.iter().zip(0_u16..).map(move |(transaction, index)| {
            let mut input = [&[crash][..], &index.to_le_bytes()].concat();
            for region in transaction.iter().flatten() {
                input.extend((region.len() as u16).to_le_bytes().iter().chain(region));
            }
            input
        })
    });
    all.filter(|input| input.len() <= MAX_SEED_BYTES)
}

fn regions(mut bytes: &[u8]) -> Vec<Vec<u8>> {
    let mut regions = Vec::new();
    while let [low, high, rest @ ..] = bytes {
        let (region, rest) = rest.split_at(rest.len().min(u16::from_le_bytes([*low, *high]).into()));
        regions.push(region.to_vec());
        bytes = rest;
    }
    regions
}

libfuzzer_sys::fuzz_target!(
    init: seed("items", real_transactions()),
    |input: &[u8]| {
        let [crash, low, high, bytes @ ..] = input else { return };
        let crashed = &CRASHES[usize::from(*crash) % CRASHES.len()];
        let index = usize::from(u16::from_le_bytes([*low, *high])) % crashed.transactions.len();
        let mut transactions: Vec<_> = crashed.transactions.iter().take(index + 1 + FOLLOWING).cloned().collect();
        transactions[index] = vec![regions(bytes)];
        let fs = crashed.forge(&transactions, Style::default()).open();
        assert_eq!(fs.warnings().iter().any(|warning| warning.kind() == WarningKind::DirtyLog), !fs.replayed());
        if fs.replayed() && crc32c::crc32c(input) % 16 == 0 {
            drop(fs.log_transactions(&mut Monitor::none()));
            ask_everything(&fs);
        }
    }
);
