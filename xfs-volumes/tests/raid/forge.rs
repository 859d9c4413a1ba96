//! Writing forged metadata under right checksums, and what must hold whatever it says.
//!
//! The fuzz targets use this file too.

use xfs_core::{Assembled, Role, Segment};

use super::stack::{Disk, volumes};

/// Where the stacks have their first metadata area.
pub const LVM_AREA: u64 = 4096;

pub fn word(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(bytes[at..][..4].try_into().unwrap())
}

pub fn long(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(bytes[at..][..8].try_into().unwrap())
}

pub fn put(bytes: &mut [u8], at: usize, value: &[u8]) {
    bytes[at..][..value.len()].copy_from_slice(value);
}

/// Where the MD superblock of an unchanged disk is.
pub fn md_place(disk: &Disk) -> u64 {
    let places = [4096, 0, (disk.len - 8192) & !4095, (disk.len - 65536) & !65535];
    places.into_iter().find(|&place| word(&disk.read(place, 4), 0) == 0xa92b_4efc).unwrap()
}

/// Changes the 4 KiB of a disk's MD superblock.
pub fn edit_md(disk: &mut Disk, edit: impl FnOnce(&mut [u8])) {
    let place = md_place(disk);
    let mut block = disk.read(place, 4096);
    edit(&mut block);
    let (at, len) =
        if word(&block, 4) == 0 { (152, 4096) } else { (216, 256 + 2 * word(&block, 220) as usize) };
    put(&mut block, at, &[0; 4]);
    let sum: u64 =
        block.iter().take(len).enumerate().map(|(at, &byte)| u64::from(byte) << (at % 4 * 8)).sum();
    put(&mut block, at, &(((sum & 0xffff_ffff) + (sum >> 32)) as u32).to_le_bytes());
    disk.write(place, &block);
}

fn lvm_checksum(bytes: &[u8]) -> [u8; 4] {
    let step = |crc: u32, _| crc >> 1 ^ if crc & 1 != 0 { 0xedb8_8320 } else { 0 };
    bytes.iter().fold(0xf597_a6cf, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), step)).to_le_bytes()
}

/// Changes the sector of a physical volume's label, and then the header of its first metadata area.
pub fn edit_lvm_headers(disk: &mut Disk, edit: impl FnOnce(&mut [u8], &mut [u8])) {
    let (mut label, mut header) = (disk.read(512, 512), disk.read(LVM_AREA, 512));
    edit(&mut label, &mut header);
    let sums = (lvm_checksum(&label[20..]), lvm_checksum(&header[4..]));
    put(&mut label, 16, &sums.0);
    put(&mut header, 0, &sums.1);
    disk.write(512, &label);
    disk.write(LVM_AREA, &header);
}

/// The text in the first metadata area, if it does not wrap.
pub fn lvm_text(disk: &Disk) -> String {
    let header = disk.read(LVM_AREA, 512);
    String::from_utf8(disk.read(LVM_AREA + long(&header, 40), long(&header, 48) as usize)).unwrap()
}

pub fn set_lvm_text(disk: &mut Disk, text: &[u8]) {
    disk.write(LVM_AREA + 512, text);
    edit_lvm_headers(disk, |_, header| {
        put(header, 40, &512u64.to_le_bytes());
        put(header, 48, &(text.len() as u64).to_le_bytes());
        put(header, 56, &lvm_checksum(text));
    });
}

fn thin_checksum(block: &[u8]) -> [u8; 4] {
    let salt = if long(block, 8) == 0 { 160_774 } else { 121_107 };
    (!crc32c::crc32c(&block[4..]) ^ salt).to_le_bytes()
}

/// The disk and the offset of the superblock and of each node of a thin pool that its volumes depend on.
pub fn thin_blocks(disks: &[Disk]) -> Vec<(usize, u64)> {
    let places =
        (0..disks.len()).flat_map(|disk| (0..disks[disk].len).step_by(4096).map(move |at| (disk, at)));
    let is_sealed = |block: Vec<u8>| block[..4] == thin_checksum(&block);
    let maps = |volume: &Assembled| {
        let layer = volume.device.as_ref().ok().and_then(|device| device.as_layer());
        layer.is_some_and(|layer| layer.map_down(0..u64::MAX, &mut |_| {}).is_ok())
    };
    // Most blocks with a right checksum are earlier versions.
    let is_needed = |disk: usize, at: u64| {
        let mut disks = disks.to_vec();
        disks[disk].bad.push(at..at + 4096);
        !volumes(&disks).iter().all(maps)
    };
    places.filter(|&(disk, at)| is_sealed(disks[disk].read(at, 4096)) && is_needed(disk, at)).collect()
}

pub fn edit_thin(disks: &mut [Disk], (disk, at): (usize, u64), edit: impl FnOnce(&mut [u8])) {
    let mut block = disks[disk].read(at, 4096);
    edit(&mut block);
    let sum = thin_checksum(&block);
    put(&mut block, 0, &sum);
    disks[disk].write(at, &block);
}

/// Reads and maps some places of each volume. Errors are fine, but the answers must agree with each other.
///
/// Returns how many places were followed down and up again.
pub fn exercise(volumes: &[Assembled]) -> usize {
    let mut followed = 0;
    for device in volumes.iter().take(8).filter_map(|volume| volume.device.as_ref().ok()) {
        let (size, layer) = (device.size().unwrap(), device.as_layer().unwrap());
        assert!(device.read_exact_at(&mut [0], size).is_err());
        for start in [0, size / 3, size - size / 80, size.saturating_sub(9000)] {
            let bytes = start..size.min(start + 9000);
            device.prefetch(start, 9000);
            let _ = device.read_exact_at(&mut vec![0; (bytes.end - start) as usize], start);
            let mut below = Vec::new();
            let _ = layer.map_down(bytes, &mut |segment| below.push(segment));
            for Segment { member, bytes, role, .. } in below.into_iter().take(8) {
                let mut above = Vec::new();
                if layer.map_up(member, bytes.start..bytes.start + 1, &mut |up| above.push(up.role)).is_ok() {
                    assert_eq!(above, [role]);
                    followed += usize::from(matches!(above[0], Role::Data { .. }));
                }
            }
        }
        for (index, member) in layer.members().iter().enumerate() {
            let (len, mut covered) = (member.size().unwrap().min(2 << 20), 0);
            if layer.map_up(index, 0..len, &mut |up| covered += up.bytes.end - up.bytes.start).is_ok() {
                assert_eq!(covered, len);
            }
        }
    }
    followed
}
