//! The stacks of `testdata/`, as disks in memory that can be patched and made to fail.
//!
//! The fuzz targets use this file too.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::process::Command;
use std::sync::{Arc, Mutex};

use xfs_core::{Assembled, Device};
use xfs_volumes::internals::{lvm, md};

#[derive(Clone, Default)]
pub struct Disk {
    base: Arc<Vec<u8>>,
    patches: Vec<(u64, Vec<u8>)>,
    pub len: u64,
    /// Reads that touch these bytes fail.
    pub bad: Vec<Range<u64>>,
    pub prefetched: Arc<Mutex<Vec<Range<u64>>>>,
}

impl Disk {
    pub fn read(&self, offset: u64, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        self.read_exact_at(&mut bytes, offset).unwrap();
        bytes
    }

    pub fn write(&mut self, offset: u64, bytes: &[u8]) {
        self.patches.push((offset, bytes.to_vec()));
    }
}

impl Device for Disk {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let end = offset.checked_add(buffer.len() as u64).filter(|&end| end <= self.len);
        let end = end.ok_or(io::ErrorKind::UnexpectedEof)?;
        if self.bad.iter().any(|bad| bad.start < end && offset < bad.end) {
            return Err(io::Error::other("bad sector"));
        }
        buffer.copy_from_slice(&self.base[offset as usize..end as usize]);
        for (at, patch) in &self.patches {
            let (from, to) = (offset.max(*at), end.min(at + patch.len() as u64));
            if from < to {
                let part = &patch[(from - at) as usize..(to - at) as usize];
                buffer[(from - offset) as usize..][..part.len()].copy_from_slice(part);
            }
        }
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.len)
    }

    fn prefetch(&self, offset: u64, len: u64) {
        self.prefetched.lock().unwrap().push(offset..offset + len);
    }
}

pub struct Stack {
    pub name: String,
    pub disks: Vec<Disk>,
    /// A line "NAME BYTES SHA256" for each volume, as the kernel read it.
    pub truth: String,
}

/// The stacks of `testdata/ARCHIVE.tar.zst`, unpacked by way of the folder `scratch`.
pub fn load(archive: &str, scratch: &Path) -> Vec<Stack> {
    let archive = format!("{}/../testdata/{archive}.tar.zst", env!("CARGO_MANIFEST_DIR"));
    std::fs::create_dir_all(scratch).unwrap();
    let tar = Command::new("tar").args(["-xf", &archive, "-C"]).arg(scratch).status();
    assert!(tar.expect("running tar").success());
    let stack = |dir: &Path| Stack {
        name: dir.file_name().unwrap().to_str().unwrap().to_owned(),
        disks: (0..)
            .map_while(|number| std::fs::read(dir.join(format!("disk{number}"))).ok())
            .map(|bytes| Disk { len: bytes.len() as u64, base: Arc::new(bytes), ..Disk::default() })
            .collect(),
        truth: std::fs::read_to_string(dir.join("truth")).unwrap(),
    };
    let mut stacks: Vec<_> = scratch.read_dir().unwrap().map(|entry| stack(&entry.unwrap().path())).collect();
    stacks.sort_by(|a, b| a.name.cmp(&b.name));
    stacks
}

pub fn device(disk: &Disk) -> Arc<dyn Device> {
    Arc::new(disk.clone())
}

/// The arrays among those of `disks` whose superblock is accepted.
pub fn arrays(disks: &[Disk]) -> Vec<Assembled> {
    md::assemble(disks.iter().filter_map(|disk| md::Member::probe(&device(disk)).ok()?).collect())
}

/// The logical volumes on those of `disks` whose label is accepted.
pub fn volumes(disks: &[Disk]) -> Vec<Assembled> {
    lvm::assemble(disks.iter().filter_map(|disk| lvm::PhysicalVolume::probe(&device(disk)).ok()?).collect())
}
