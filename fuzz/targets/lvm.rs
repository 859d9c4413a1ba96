//! A physical volume's label, the header of its metadata area, and the text. The first byte chooses the group.

#![no_main]

use std::sync::LazyLock;

use xfs_fuzz::raid::forge::{LVM_AREA, edit_lvm_headers, exercise, lvm_text, set_lvm_text};
use xfs_fuzz::raid::stack::{Stack, volumes};
use xfs_fuzz::raid::{lay_over, stacks};
use xfs_fuzz::seed;

const LABEL: usize = 160;
/// Up to where it says where the text is.
const HEADER: usize = 40;

static STACKS: LazyLock<Vec<Stack>> =
    LazyLock::new(|| stacks("lvm").into_iter().filter(|stack| stack.name != "wrapped").collect());

fn seeds() -> impl Iterator<Item = Vec<u8>> {
    (0..).zip(STACKS.iter()).map(|(index, stack)| {
        let disk = &stack.disks[0];
        [vec![index], disk.read(512, LABEL), disk.read(LVM_AREA, HEADER), lvm_text(disk).into_bytes()]
            .concat()
    })
}

libfuzzer_sys::fuzz_target!(init: seed("lvm", seeds()), |input: &[u8]| {
    let Some(([index, headers @ ..], text)) = input.split_at_checked(1 + LABEL + HEADER) else { return };
    let mut disks = STACKS[usize::from(*index) % STACKS.len()].disks.clone();
    disks.iter_mut().take(2).for_each(|disk| set_lvm_text(disk, text));
    edit_lvm_headers(&mut disks[0], |label, header| {
        lay_over(header, lay_over(&mut label[..LABEL], headers));
    });
    exercise(&volumes(&disks));
});
