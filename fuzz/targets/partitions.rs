//! A whole, tiny disk: GPT and DOS tables, and the signatures of what is not XFS.

#![no_main]

use std::io::Write;
use std::process::{Command, Stdio};

use xfs_core::Device;
use xfs_fuzz::{options, seed, unpack};

const DISK: usize = 24 * 512;
const XFS_AT: usize = 12 * 512;

/// What `sfdisk` makes of `script`, with a superblock in the partition at [`XFS_AT`].
fn disk(script: &str) -> Vec<u8> {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/target/disk.img");
    let mut bytes = vec![0; DISK];
    unpack("v1-inodes.img").read_exact_at(&mut bytes[XFS_AT..][..512], 0).unwrap();
    std::fs::write(path, bytes).unwrap();
    let mut sfdisk =
        Command::new("sfdisk").args(["-q", path]).stdin(Stdio::piped()).spawn().expect("running sfdisk");
    sfdisk.stdin.take().unwrap().write_all(script.as_bytes()).unwrap();
    assert!(sfdisk.wait().unwrap().success());
    std::fs::read(path).unwrap()
}

/// Makes the two checksums of the GPT header at `at` right, as far as its fields allow.
fn fix_checksums(disk: &mut [u8], at: usize, sector_size: usize) -> Option<()> {
    let header = disk.get(at..at + 92).filter(|header| header.starts_with(b"EFI PART"))?;
    let field = |at: usize| u32::from_le_bytes(header[at..][..4].try_into().unwrap()) as usize;
    let (size, entries_at, entries_len) = (field(12), field(72) * sector_size, field(80) * field(84));
    if let Some(entries) = disk.get(entries_at..).and_then(|rest| rest.get(..entries_len)) {
        let checksum = crc32fast::hash(entries);
        disk[at + 88..][..4].copy_from_slice(&checksum.to_le_bytes());
    }
    disk[at + 16..][..4].fill(0);
    let checksum = crc32fast::hash(disk.get(at..at + size)?);
    disk[at + 16..][..4].copy_from_slice(&checksum.to_le_bytes());
    Some(())
}

const SCRIPTS: [&str; 3] = [
    "label: gpt\ntable-length: 4\nfirst-lba: 3\n4,4\n12,6\n",
    "label: dos\n2,4\n12,6\n",
    "label: dos\n2,2\n5,18,5\n7,2\n12,6\n",
];

libfuzzer_sys::fuzz_target!(init: seed("partitions", SCRIPTS.map(disk)), |input: &[u8]| {
    let mut disk = input.to_vec();
    for at in (0..disk.len()).step_by(512) {
        fix_checksums(&mut disk, at, if at % 4096 == 0 { 4096 } else { 512 });
    }
    for options in [options(), options().partition(2)] {
        if let Ok(fs) = options.open_bytes(disk.clone()) {
            assert!(fs.origin().offset < input.len() as u64);
        }
    }
});
