//! An image on a disk that fails where it is told to.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};

use xfs_core::Device;

#[derive(Clone, Debug)]
pub enum Fault {
    None,
    /// The read with this index fails, and would succeed if tried again.
    Once(usize),
    /// Every read that touches these bytes fails.
    Bytes(Range<u64>),
}

pub struct Faulty {
    file: File,
    fault: Fault,
    reads: Mutex<Vec<Range<u64>>>,
}

impl Faulty {
    pub fn new(path: impl AsRef<Path>, fault: Fault) -> Arc<Self> {
        Arc::new(Self { file: File::open(path).unwrap(), fault, reads: Mutex::default() })
    }

    /// The bytes of each read so far.
    pub fn reads(&self) -> Vec<Range<u64>> {
        self.reads.lock().unwrap().clone()
    }
}

impl Device for Faulty {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let (mut reads, end) = (self.reads.lock().unwrap(), offset + buffer.len() as u64);
        let fails = match &self.fault {
            Fault::None => false,
            Fault::Once(index) => *index == reads.len(),
            Fault::Bytes(bad) => offset < bad.end && bad.start < end,
        };
        reads.push(offset..end);
        if fails {
            // A failed read may leave anything behind.
            buffer.fill(0x5a);
            return Err(io::Error::other("injected read error"));
        }
        self.file.read_exact_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }
}

/// For each of `reads`: that read failing once, and its first and last sector failing for good.
pub fn faults_for(reads: &[Range<u64>]) -> Vec<Fault> {
    let mut sectors: Vec<u64> =
        reads.iter().flat_map(|read| [read.start / 512, read.end.saturating_sub(1) / 512]).collect();
    sectors.sort_unstable();
    sectors.dedup();
    let lasting = sectors.into_iter().map(|sector| Fault::Bytes(512 * sector..512 * (sector + 1)));
    (0..reads.len()).map(Fault::Once).chain(lasting).collect()
}
