//! The superblocks of an MD array. The first byte chooses the array, and each member takes the next 640.

#![no_main]

use std::sync::LazyLock;

use xfs_fuzz::raid::forge::{edit_md, exercise, md_place};
use xfs_fuzz::raid::stack::{Stack, arrays};
use xfs_fuzz::raid::{lay_over, stacks};
use xfs_fuzz::seed;

/// Enough for version 1 with its roles, and for version 0.90 up to its first descriptor.
const LEN: usize = 640;

static STACKS: LazyLock<Vec<Stack>> = LazyLock::new(|| stacks("md"));

fn seeds() -> impl Iterator<Item = Vec<u8>> {
    (0..).zip(STACKS.iter()).map(|(index, stack)| {
        let superblocks = stack.disks.iter().flat_map(|disk| disk.read(md_place(disk), LEN));
        std::iter::once(index).chain(superblocks).collect()
    })
}

libfuzzer_sys::fuzz_target!(init: seed("md", seeds()), |input: &[u8]| {
    let Some((&index, mut rest)) = input.split_first() else { return };
    let mut disks = STACKS[usize::from(index) % STACKS.len()].disks.clone();
    for disk in &mut disks {
        edit_md(disk, |block| rest = lay_over(&mut block[..LEN], rest));
    }
    exercise(&arrays(&disks));
});
