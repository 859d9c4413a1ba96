//! A whole external log.
//!
//! An input is a byte that picks the log's version, two for its length in blocks, and then its
//! sectors, of which the last repeats. A sector is given as the fields of a record's header alone.

#![no_main]

use std::fs::File;
use std::io;
use std::sync::{Arc, LazyLock};

use xfs_core::{Device, FsBlock};
use xfs_fuzz::{Overlay, options, seed, unpack};

/// The fields before and after a header's table of saved words.
const HEAD: usize = 44;
const TAIL: std::ops::Range<usize> = 304..324;
const PACKED: usize = HEAD + TAIL.end - TAIL.start;
const LOGSTART: u64 = 48;
const LOGBLOCKS: u64 = 96;

/// Both are v4, so their superblocks can be changed without a checksum.
static IMAGES: LazyLock<[Arc<File>; 2]> = LazyLock::new(|| ["v1-inodes.img", "v4-512.img"].map(unpack));

struct Log(Vec<u8>);

impl Device for Log {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        for (sector, index) in buffer.chunks_mut(512).zip(offset as usize / 512..) {
            let packed = &self.0[index.min(self.0.len() / PACKED - 1) * PACKED..][..PACKED];
            sector[..HEAD].copy_from_slice(&packed[..HEAD]);
            sector[TAIL].copy_from_slice(&packed[HEAD..]);
        }
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(u64::MAX)
    }
}

fn real_log(version: u8, sectors: u64) -> Vec<u8> {
    let image = &IMAGES[usize::from(version)];
    let (mut input, mut sector) = (vec![version, 0, 200], [0; 512]);
    image.read_exact_at(&mut sector, 0).unwrap();
    let start = FsBlock(u64::from_be_bytes(sector[LOGSTART as usize..][..8].try_into().unwrap()));
    let geometry = options().open_device(image.clone()).unwrap().geometry().clone();
    let (ag, block) = geometry.split_fsblock(start).unwrap();
    for index in 0..sectors {
        image.read_exact_at(&mut sector, geometry.byte_of(ag, block) + 512 * index).unwrap();
        input.extend(sector[..HEAD].iter().chain(&sector[TAIL]));
    }
    [input, vec![0; PACKED]].concat()
}

libfuzzer_sys::fuzz_target!(
    init: seed("log", [(0, 2), (0, 70), (1, 2), (1, 70)].map(|(version, sectors)| real_log(version, sectors))),
    |input: &[u8]| {
        let [version, high, low, sectors @ ..] = input else { return };
        if sectors.len() < PACKED || [*high, *low] == [0, 0] {
            return;
        }
        let patches = vec![(LOGSTART, vec![0; 8]), (LOGBLOCKS, vec![0, 0, *high, *low])];
        let image = Overlay { image: IMAGES[usize::from(version % 2)].clone(), patches };
        let fs = options().logdev(Log(sectors.to_vec())).open_device(image).unwrap();
        assert!(!fs.warnings().is_empty() || fs.log_state() == xfs_core::LogState::Clean);
    }
);
