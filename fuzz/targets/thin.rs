//! The superblock or one B-tree node of a thin pool. The first byte chooses which.

#![no_main]

use std::sync::LazyLock;

use xfs_fuzz::raid::forge::{edit_thin, exercise, thin_blocks};
use xfs_fuzz::raid::stack::{Disk, volumes};
use xfs_fuzz::raid::{lay_over, stacks};
use xfs_fuzz::seed;

static DISKS: LazyLock<Vec<Disk>> =
    LazyLock::new(|| stacks("lvm").into_iter().find(|stack| stack.name == "thin").unwrap().disks);
static BLOCKS: LazyLock<Vec<(usize, u64)>> = LazyLock::new(|| thin_blocks(&DISKS));

fn seeds() -> impl Iterator<Item = Vec<u8>> {
    (0..).zip(BLOCKS.iter()).map(|(index, &(disk, at))| [vec![index], DISKS[disk].read(at, 4096)].concat())
}

libfuzzer_sys::fuzz_target!(init: seed("thin", seeds()), |input: &[u8]| {
    let Some((&index, rest)) = input.split_first() else { return };
    let mut disks = DISKS.clone();
    edit_thin(&mut disks, BLOCKS[usize::from(index) % BLOCKS.len()], |block| {
        lay_over(block, rest);
    });
    exercise(&volumes(&disks));
});
