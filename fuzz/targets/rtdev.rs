//! The start of a realtime device: telling whose it is, and checking its superblock.

#![no_main]

use std::fs::File;
use std::sync::{Arc, LazyLock};

use xfs_core::{Device, ErrorKind, Monitor, Verdict};
use xfs_fuzz::{Overlay, fix_checksum, options, unpack};

const BLOCK: usize = 4096;

static DEVICES: LazyLock<[Arc<File>; 2]> =
    LazyLock::new(|| ["rtgroups-empty.img", "rtgroups-empty.rt"].map(unpack));

fn first_block(device: &File) -> Vec<u8> {
    let mut block = vec![0; BLOCK];
    device.read_exact_at(&mut block, 0).unwrap();
    block
}

fn seeds() -> impl Iterator<Item = Vec<u8>> {
    DEVICES.iter().map(|device| first_block(device))
}

libfuzzer_sys::fuzz_target!(init: xfs_fuzz::seed("rtdev", seeds()), |input: &[u8]| {
    let ([data, realtime], mut block) = (&*DEVICES, input.to_vec());
    block.resize(BLOCK, 0);
    if input.len() % 2 == 0 {
        fix_checksum(&mut block, 4);
    }
    let is_unchanged = block == first_block(realtime);
    let device = Overlay { image: realtime.clone(), patches: vec![(0, block)] };
    match options().rtdev(device).open_device(data.clone()) {
        Ok(fs) => assert_eq!(fs.check(&mut Monitor::none()).unwrap().verdict() == Verdict::Clean, is_unchanged),
        Err(error) => assert_eq!((error.kind(), is_unchanged), (ErrorKind::InvalidInput, false)),
    }
});
