//! What reaches the image's file: few reads, hints, and errors that come back.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use xfs_core::Device;
use xfs_volumes::internals::virtual_disk::{self, Links, VirtualDisk};

use crate::qemu::{Folder, MIB, assert_fails, contents};

struct Watched {
    file: File,
    reads: Mutex<Vec<usize>>,
    hints: Mutex<Vec<Range<usize>>>,
    is_failing: AtomicBool,
}

impl Device for Watched {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        if self.is_failing.load(Ordering::Relaxed) {
            return Err(io::Error::new(ErrorKind::TimedOut, "a bad sector"));
        }
        self.reads.lock().unwrap().push(buffer.len());
        self.file.read_exact_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }

    fn prefetch(&self, offset: u64, len: u64) {
        self.hints.lock().unwrap().push(offset as usize..(offset + len) as usize);
    }
}

impl Watched {
    fn open(folder: &Folder, name: &str) -> (Arc<Self>, VirtualDisk) {
        let file = File::open(folder.path(name)).unwrap();
        let watched =
            Arc::new(Self { file, reads: <_>::default(), hints: <_>::default(), is_failing: false.into() });
        let disk = virtual_disk::open(&(watched.clone() as _), None, &Links::default()).unwrap().unwrap();
        (watched, disk)
    }

    /// The lengths of the reads since the last call.
    fn take_reads(&self) -> Vec<usize> {
        std::mem::take(&mut self.reads.lock().unwrap())
    }
}

#[test]
fn a_huge_disk_opens_without_its_tables() {
    let Some(folder) = Folder::new() else { return };
    folder.img("create -f qcow2 disk.qcow2 16T");
    let (file, _) = Watched::open(&folder, "disk.qcow2");
    assert!(file.take_reads().iter().sum::<usize>() < 4096);
}

#[test]
fn neighbouring_clusters_take_one_read_and_one_hint() {
    let Some(folder) = Folder::new() else { return };
    folder.convert("disk.qcow2", "-S 0");
    let (file, disk) = Watched::open(&folder, "disk.qcow2");
    disk.device.prefetch(1000, MIB);
    let hints = file.hints.lock().unwrap().clone();
    assert_eq!(hints.len(), 1);
    assert!(folder.read("disk.qcow2")[hints[0].clone()] == folder.read("source.raw")[1000..][..MIB as usize]);

    file.take_reads();
    disk.device.read_exact_at(&mut vec![0; MIB as usize], 1000).unwrap();
    assert_eq!(file.take_reads(), [MIB as usize]);
}

#[test]
fn small_reads_decompress_a_cluster_once() {
    let Some(folder) = Folder::new() else { return };
    folder.convert("disk.qcow2", "-c");
    let (file, disk) = Watched::open(&folder, "disk.qcow2");
    disk.device.read_exact_at(&mut [0; 512], 3 * MIB).unwrap();
    file.take_reads();
    disk.device.read_exact_at(&mut [0; 512], 3 * MIB + 512).unwrap();
    assert!(file.take_reads().is_empty());
}

#[test]
fn a_read_error_is_passed_on_and_not_remembered() {
    let Some(folder) = Folder::new() else { return };
    folder.convert("disk.qcow2", "-c");
    let (file, disk) = Watched::open(&folder, "disk.qcow2");
    file.is_failing.store(true, Ordering::Relaxed);
    assert_fails(contents(&disk), ErrorKind::TimedOut, "cannot read the L1 table at byte");
    file.is_failing.store(false, Ordering::Relaxed);
    assert!(contents(&disk).unwrap() == folder.read("source.raw"));
}

#[test]
fn a_plain_disk_is_not_a_virtual_one() {
    let Some(folder) = Folder::new() else { return };
    folder.write("empty", "");
    folder.convert("fixed.vhd", "-o subformat=fixed");
    folder.convert("dynamic.vhd", "");
    for vhd in ["fixed", "dynamic"] {
        folder.write(vhd, [folder.read("source.raw"), folder.read(&format!("{vhd}.vhd"))].concat());
    }
    for name in ["source.raw", "empty", "fixed", "dynamic"] {
        let device: Arc<dyn Device> = Arc::new(File::open(folder.path(name)).unwrap());
        assert!(virtual_disk::open(&device, None, &Links::default()).unwrap().is_none(), "{name}");
    }
}
