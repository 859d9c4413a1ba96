//! A qcow2, VMDK, VHDX or VHD file, whose checksums are then made right. `qemu-img` makes the seeds.
//!
//! Such files are large and mostly zeros, so an input is a length of three bytes and then the pieces that
//! are not: each is its number, in three bytes, and its contents.

#![no_main]

#[allow(dead_code)]
#[path = "../../xfs-volumes/tests/virtual_disk/forge.rs"]
mod forge;

use std::io;
use std::process::Command;
use std::sync::Arc;

use forge::{Change, MIB, SECTOR, VHDX_LOG};
use xfs_core::Device;
use xfs_volumes::internals::virtual_disk::{self, Links};

const PIECE: usize = 64;
const SEEDS: [&str; 9] = [
    "qcow2 -o compat=0.10,cluster_size=512",
    "qcow2 -o extended_l2=on,cluster_size=16k",
    "qcow2 -c -o cluster_size=512",
    "qcow2 -c -o compression_type=zstd,cluster_size=4k",
    "vmdk",
    "vmdk -o subformat=streamOptimized",
    "vmdk -o subformat=monolithicFlat",
    "vpc",
    "vhdx -o block_size=1M,log_size=1M",
];

struct Bytes(Vec<u8>);

impl Device for Bytes {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let bytes = self.0.get(offset as usize..).and_then(|rest| rest.get(..buffer.len()));
        buffer.copy_from_slice(bytes.ok_or(io::ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.0.len() as u64)
    }
}

fn pack(file: &[u8]) -> Vec<u8> {
    let mut input = file.len().to_le_bytes()[..3].to_vec();
    for (number, piece) in file.chunks(PIECE).enumerate().filter(|(_, piece)| piece != &[0; PIECE]) {
        input.extend([&number.to_le_bytes()[..3], piece].concat());
    }
    input
}

fn unpack(input: &[u8]) -> Option<Vec<u8>> {
    fn split(bytes: &[u8]) -> Option<(usize, &[u8])> {
        let (&[low, middle, high], rest) = bytes.split_first_chunk()?;
        Some((u32::from_le_bytes([low, middle, high, 0]) as usize, rest))
    }
    let (len, pieces) = split(input)?;
    let mut file = vec![0; len];
    for (number, piece) in pieces.chunks(3 + PIECE).filter_map(split) {
        file.get_mut(number * PIECE..number * PIECE + piece.len())?.copy_from_slice(piece);
    }
    Some(file)
}

fn seal(file: &mut [u8]) {
    if file.starts_with(b"conectix") && file.len() >= 2048 {
        forge::seal_vhd(file);
    } else if file.starts_with(b"vhdxfile") && file.len() >= VHDX_LOG + MIB {
        forge::seal_vhdx(file);
        for start in (VHDX_LOG..VHDX_LOG + MIB).step_by(SECTOR) {
            let len = u32::from_le_bytes(file[start + 8..][..4].try_into().unwrap()) as usize;
            let entry = file.get_mut(start..start + len.clamp(8, MIB));
            entry.filter(|entry| entry.starts_with(b"loge")).map(forge::seal_vhdx_structure);
        }
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let folder = std::env::temp_dir().join(format!("xfs-fuzz-{}", std::process::id()));
    std::fs::create_dir(&folder).unwrap();
    let mut source = vec![0; 128 << 10];
    forge::put(&mut source, 500, b"across two sectors");
    forge::put(&mut source, 70_000, b"in the next cluster");
    std::fs::write(folder.join("source"), source).unwrap();
    let files = SEEDS.map(|options| {
        let arguments = format!("convert -f raw -O {options} source disk");
        assert!(
            Command::new("qemu-img")
                .current_dir(&folder)
                .args(arguments.split(' '))
                .status()
                .unwrap()
                .success()
        );
        std::fs::read(folder.join("disk")).unwrap()
    });
    std::fs::remove_dir_all(folder).unwrap();

    let [.., mut logged] = files.clone();
    let bat = Change::Sector { offset: 2 * MIB, bytes: logged[2 * MIB..][..SECTOR].to_vec() };
    let next = forge::log_entry(&mut logged, 0, 0, 1, &[Change::Zeros { offset: 2 * MIB, len: MIB }]);
    forge::log_entry(&mut logged, next, 0, 2, &[bat]);
    files.iter().chain([&logged]).map(|file| pack(file)).collect()
}

libfuzzer_sys::fuzz_target!(init: xfs_fuzz::seed("virtual_disks", seeds()), |input: &[u8]| {
    let Some(mut file) = unpack(input) else { return };
    seal(&mut file);
    let device: Arc<dyn Device> = Arc::new(Bytes(file));
    // With no path, no other file is opened.
    let Ok(Some(disk)) = virtual_disk::open(&device, None, &Links::default()) else { return };
    let size = disk.device.size().unwrap();
    let len = size.min(128 << 10) as usize;
    for offset in [0, (size - len as u64) / 2, size - len as u64] {
        disk.device.prefetch(offset, len as u64);
        // Different fillings show a byte that a read has not written.
        let (mut whole, mut part) = (vec![1; len], vec![2; len / 3]);
        if disk.device.read_exact_at(&mut whole, offset).is_ok() {
            disk.device.read_exact_at(&mut part, offset + len as u64 / 3).unwrap();
            assert!(part == whole[len / 3..][..part.len()]);
        }
    }
});
