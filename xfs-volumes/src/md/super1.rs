//! The superblock of versions 1.0, 1.1 and 1.2, which differ only in where it lies.

use std::io;
use std::ops::Range;

use xfs_core::Device;
use zerocopy::little_endian::{I32, U16, U32, U64};
use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned};

use super::member::{DeviceRole, MAGIC, RESHAPING, Shape, Superblock, checksum};
use crate::problem::{at, damaged, printable};

/// `struct mdp_superblock_1` in the kernel. Sizes and offsets are in sectors. `max_dev` roles follow it.
#[derive(FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Header {
    magic: U32,
    major_version: U32,
    feature_map: U32,
    _pad0: U32,
    set_uuid: [u8; 16],
    set_name: [u8; 32],
    ctime: U64,
    level: I32,
    layout: U32,
    size: U64,
    chunksize: U32,
    raid_disks: U32,
    _bitmap_and_reshape: [u8; 32],
    data_offset: U64,
    data_size: U64,
    super_offset: U64,
    recovery_offset: U64,
    dev_number: U32,
    _cnt_corrected_read: U32,
    _device_uuid: [u8; 16],
    _devflags: u8,
    bblog_shift: u8,
    bblog_size: U16,
    bblog_offset: I32,
    _utime: U64,
    events: U64,
    resync_offset: U64,
    sb_csum: U32,
    max_dev: U32,
    _pad3: [u8; 32],
}

const FEATURE_RECOVERY_OFFSET: u32 = 1 << 1;
const FEATURE_RESHAPE_ACTIVE: u32 = 1 << 2;
const FEATURE_BAD_BLOCKS: u32 = 1 << 3;
const FEATURE_JOURNAL: u32 = 1 << 9;
const FEATURE_RAID0_LAYOUT: u32 = 1 << 12;
const KNOWN_FEATURES: u32 = (1 << 13) - 1;

/// As many roles as fit in 4 KiB.
const MAX_DEVICES: u32 = 1920;
/// 2 PiB, so that no sum over the members overflows.
const MAX_SECTORS: u64 = 1 << 42;

pub(super) fn read(device: &dyn Device, offset: u64, sector: &[u8; 512]) -> io::Result<Option<Superblock>> {
    let Ok((header, _)) = Header::ref_from_prefix(sector) else { return Ok(None) };
    // One that records another place belongs to a partition or an array within this device.
    if header.magic != MAGIC || header.major_version != 1 || header.super_offset != offset / 512 {
        return Ok(None);
    }
    let devices = header.max_dev.get().max(header.raid_disks.get());
    if devices > MAX_DEVICES {
        return Err(damaged(format!("it counts {devices} members, but has room for {MAX_DEVICES}")));
    }
    let len = size_of::<Header>() + 2 * header.max_dev.get() as usize;
    let mut bytes = vec![0; len.next_multiple_of(4)];
    device.read_exact_at(&mut bytes[..len], offset)?;
    bytes[std::mem::offset_of!(Header, sb_csum)..][..4].fill(0);
    if header.sb_csum != checksum(bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes)) {
        return Err(damaged("its checksum is wrong"));
    }

    let has = |feature: u32| header.feature_map.get() & feature != 0;
    let data_offset = to_bytes("data offset", header.data_offset)?;
    let data = data_offset..data_offset + to_bytes("data size", header.data_size)?;
    if data.contains(&offset) {
        return Err(damaged("it lies within the data that it describes"));
    }
    let obstacle = if has(FEATURE_RESHAPE_ACTIVE) {
        Some(RESHAPING)
    } else {
        has(!KNOWN_FEATURES).then_some("uses a feature that is unknown here")
    };
    let uuid = header.set_uuid.as_chunks().0.iter().map(|&word| format!("{:08x}", u32::from_be_bytes(word)));
    let uuid = uuid.collect::<Vec<_>>().join(":");
    let level = header.level.get();
    let roles = bytes[size_of::<Header>()..len].as_chunks().0;
    Ok(Some(Superblock {
        name: name(&header.set_name).unwrap_or_else(|| uuid[..8].to_owned()),
        uuid,
        created: header.ctime.get() & ((1 << 40) - 1),
        shape: Shape {
            level,
            layout: (level != 0 || has(FEATURE_RAID0_LAYOUT)).then_some(header.layout.get()),
            chunk: u64::from(header.chunksize.get()) * 512,
            slots: header.raid_disks.get() as usize,
        },
        used: to_bytes("used size", header.size)?,
        events: header.events.get(),
        in_sync: header.resync_offset.get().saturating_mul(512),
        obstacle,
        has_journal: has(FEATURE_JOURNAL),
        device_roles: roles.iter().map(|&role| device_role(u16::from_le_bytes(role))).collect(),
        number: header.dev_number.get() as usize,
        // The bitmap and the bad-block list lie between the superblock and the data.
        metadata: if offset < data.start { offset..data.start } else { data.end..offset + 4096 },
        data,
        recovered: match has(FEATURE_RECOVERY_OFFSET) {
            true => header.recovery_offset.get().saturating_mul(512),
            false => u64::MAX,
        },
        bad_blocks: match has(FEATURE_BAD_BLOCKS) {
            true => bad_blocks(device, offset, header).map_err(|cause| at("its bad-block list", &cause))?,
            false => Vec::new(),
        },
    }))
}

fn to_bytes(field: &str, sectors: U64) -> io::Result<u64> {
    if sectors.get() > MAX_SECTORS {
        return Err(damaged(format!("its {field} of {sectors} sectors is above 2 PiB")));
    }
    Ok(sectors.get() * 512)
}

/// `set_name` is `HOST:NAME` or `NAME`.
fn name(set_name: &[u8]) -> Option<String> {
    let whole = set_name.split(|&byte| byte == 0).next()?;
    let name = whole.splitn(2, |&byte| byte == b':').last()?;
    (!name.is_empty()).then(|| printable(name))
}

fn device_role(role: u16) -> DeviceRole {
    match role {
        0xfffe => DeviceRole::Faulty,
        0xfffd => DeviceRole::Journal,
        0xff00.. => DeviceRole::Spare,
        slot => DeviceRole::Slot(slot.into()),
    }
}

/// Each entry is a start above a length of 10 bits, in units of 2^`bblog_shift` sectors. All ones end the list.
fn bad_blocks(device: &dyn Device, superblock: u64, header: &Header) -> io::Result<Vec<Range<u64>>> {
    let offset = superblock.checked_add_signed(i64::from(header.bblog_offset.get()) * 512);
    let (sectors, shift) = (header.bblog_size.get(), header.bblog_shift);
    let Some(offset) = offset.filter(|_| sectors <= 128 && shift <= 32) else {
        return Err(damaged("its place or size is impossible"));
    };
    let mut bytes = vec![0; usize::from(sectors) * 512];
    device.read_exact_at(&mut bytes, offset)?;
    let entries = bytes.as_chunks().0.iter().copied().map(u64::from_le_bytes);
    let scale = |units: u64| units.saturating_mul(512 << shift);
    let range = |entry: u64| scale(entry >> 10)..scale((entry >> 10) + (entry & 0x3ff));
    Ok(entries.take_while(|&entry| entry != u64::MAX).map(range).collect())
}
