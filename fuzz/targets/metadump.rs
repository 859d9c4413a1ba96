//! A whole metadump, of either version. The seeds hold a v4 filesystem, which has no checksums to fix.

#![no_main]

use xfs_core::Device;
use xfs_fuzz::{ask_everything, options, seed, unpack};

fn start_of(name: &str, offset: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    unpack(name).read_exact_at(&mut bytes, offset).unwrap();
    bytes
}

/// The headers of real dumps, around the first sectors of an image.
fn seeds() -> [Vec<u8>; 2] {
    let sectors = start_of("v1-inodes.img", 0, 4 * 512);
    let mut first = start_of("huge.metadump", 0, 8);
    first[4..6].copy_from_slice(&4_u16.to_be_bytes());
    first.extend((0..63_u64).flat_map(u64::to_be_bytes));
    first.extend(&sectors);

    let mut second = start_of("parent-v2.metadump", 0, 24);
    for (sector, address) in sectors.chunks(512).zip(0_u64..) {
        second.extend([&address.to_be_bytes()[..], &1_u32.to_be_bytes(), sector].concat());
    }
    [first, second]
}

libfuzzer_sys::fuzz_target!(init: seed("metadump", seeds()), |input: &[u8]| {
    if let Ok(fs) = options().open_bytes(input.to_vec()) {
        ask_everything(&fs);
    }
});
