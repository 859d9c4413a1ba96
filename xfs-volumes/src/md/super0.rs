//! The superblock of version 0.90: `mdp_super_t` in the kernel.
//!
//! It is 1,024 words in the byte order of the machine that wrote it, in the last whole 64 KiB of the member.

use std::io;

use xfs_core::Device;

use super::member::{DeviceRole, MAGIC, RESHAPING, Shape, Superblock, checksum};
use crate::problem::damaged;

// Indexes of words, named as the kernel's fields.
const MAJOR_VERSION: usize = 1;
const MINOR_VERSION: usize = 2;
const SET_UUID: [usize; 4] = [5, 13, 14, 15];
const CTIME: usize = 6;
const LEVEL: usize = 7;
const SIZE_KIB: usize = 8;
const RAID_DISKS: usize = 10;
const MD_MINOR: usize = 11;
const STATE: usize = 33;
const SB_CSUM: usize = 38;
const EVENTS: usize = 39;
const CP_EVENTS: usize = 41;
const RECOVERY_CP: usize = 43;
const LAYOUT: usize = 64;
const CHUNK_SIZE: usize = 65;
const DISKS: usize = 128;
const THIS_DISK: usize = 992;

const MAX_DISKS: usize = 27;
const DESCRIPTOR_WORDS: usize = 32;
const STATE_CLEAN: u32 = 1;

pub(super) fn read(device: &dyn Device, offset: u64, sector: &[u8; 512]) -> io::Result<Option<Superblock>> {
    let big_endian = sector.starts_with(&MAGIC.to_be_bytes());
    if !big_endian && !sector.starts_with(&MAGIC.to_le_bytes()) {
        return Ok(None);
    }
    let mut bytes = [0; 4096];
    device.read_exact_at(&mut bytes, offset)?;
    let decode = if big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
    let mut words: Vec<u32> = bytes.as_chunks().0.iter().copied().map(decode).collect();
    if words[MAJOR_VERSION] != 0 {
        return Ok(None);
    }
    let stored = std::mem::take(&mut words[SB_CSUM]);
    // Old kernels summed differently on each architecture, but all agree modulo 2^16 - 1.
    if checksum(words.iter().copied()) % 0xffff != stored % 0xffff {
        return Err(damaged("its checksum is wrong"));
    }
    let obstacle = match words[MINOR_VERSION] {
        90 => None,
        91 => Some(RESHAPING),
        _ => Some("has a superblock from before version 0.90"),
    };
    let (slots, number) = (words[RAID_DISKS] as usize, words[THIS_DISK] as usize);
    if slots > MAX_DISKS || number >= MAX_DISKS {
        return Err(damaged(format!("it is for member {number} of {slots}, but has room for {MAX_DISKS}")));
    }

    let wide = |at: usize| {
        let (high, low) = if big_endian { (at, at + 1) } else { (at + 1, at) };
        u64::from(words[high]) << 32 | u64::from(words[low])
    };
    let in_sync = if words[STATE] & STATE_CLEAN != 0 {
        u64::MAX
    } else if wide(EVENTS) == wide(CP_EVENTS) {
        u64::from(words[RECOVERY_CP]) * 512
    } else {
        0
    };
    let level = words[LEVEL] as i32;
    let layout = (level != 0).then_some(words[LAYOUT]);
    Ok(Some(Superblock {
        uuid: SET_UUID.map(|at| format!("{:08x}", words[at])).join(":"),
        name: words[MD_MINOR].to_string(),
        created: words[CTIME].into(),
        shape: Shape { level, layout, chunk: words[CHUNK_SIZE].into(), slots },
        used: u64::from(words[SIZE_KIB]) * 1024,
        events: wide(EVENTS),
        in_sync,
        obstacle,
        has_journal: false,
        device_roles: words[DISKS..].chunks(DESCRIPTOR_WORDS).take(MAX_DISKS).map(device_role).collect(),
        number,
        data: 0..offset,
        metadata: offset..offset + 65536,
        recovered: u64::MAX,
        bad_blocks: Vec::new(),
    }))
}

/// Decodes an `mdp_disk_t`. A member that is being rebuilt is a spare until it is done.
fn device_role(descriptor: &[u32]) -> DeviceRole {
    const FAULTY: u32 = 1 << 0;
    const SYNC: u32 = 1 << 2;
    let (raid_disk, state) = (descriptor[3], descriptor[4]);
    if state & FAULTY != 0 {
        DeviceRole::Faulty
    } else if state & SYNC != 0 {
        DeviceRole::Slot(raid_disk as usize)
    } else {
        DeviceRole::Spare
    }
}
