//! Writes what QEMU's tools will not: checksums over forged fields, and VHDX logs. The fuzz target uses it too.

pub const MIB: usize = 1 << 20;
pub const SECTOR: usize = 4096;
pub const VHDX_HEADERS: [usize; 2] = [64 << 10, 128 << 10];
pub const VHDX_REGION_TABLES: [usize; 2] = [192 << 10, 256 << 10];
/// Where `qemu-img` puts the log, of 1 MiB.
pub const VHDX_LOG: usize = MIB;
const LOG_GUID: [u8; 16] = [7; 16];

pub fn put(bytes: &mut [u8], offset: usize, field: &[u8]) {
    bytes[offset..offset + field.len()].copy_from_slice(field);
}

pub fn seal_vhdx_structure(bytes: &mut [u8]) {
    put(bytes, 4, &[0; 4]);
    put(bytes, 4, &crc32c::crc32c(bytes).to_le_bytes());
}

pub fn seal_vhdx(file: &mut [u8]) {
    VHDX_HEADERS.into_iter().for_each(|at| seal_vhdx_structure(&mut file[at..at + SECTOR]));
    VHDX_REGION_TABLES.into_iter().for_each(|at| seal_vhdx_structure(&mut file[at..at + (64 << 10)]));
}

/// Both footers and the dynamic header.
pub fn seal_vhd(file: &mut [u8]) {
    for (start, len, field) in [(0, 512, 64), (512, 1024, 36), (file.len() - 512, 512, 64)] {
        put(file, start + field, &[0; 4]);
        let sum: u32 = file[start..start + len].iter().copied().map(u32::from).sum();
        put(file, start + field, &(!sum).to_be_bytes());
    }
}

pub enum Change {
    Sector { offset: usize, bytes: Vec<u8> },
    Zeros { offset: usize, len: usize },
}

/// Writes an entry at sector `at` of the log, marks the log as in use, and returns the next entry's sector.
pub fn log_entry(file: &mut [u8], at: usize, tail: usize, number: u64, changes: &[Change]) -> usize {
    let mut entry = vec![0; (64 + 32 * changes.len()).next_multiple_of(SECTOR)];
    let (low, high) = ((number as u32).to_le_bytes(), ((number >> 32) as u32).to_le_bytes());
    for (index, change) in changes.iter().enumerate() {
        let (start, offset) = match change {
            Change::Zeros { offset, len } => {
                ([&b"zero\0\0\0\0"[..], &(*len as u64).to_le_bytes()].concat(), offset)
            }
            Change::Sector { offset, bytes } => {
                entry.extend([b"data", &high, &bytes[8..SECTOR - 4], &low].concat());
                ([b"desc", &bytes[SECTOR - 4..], &bytes[..8]].concat(), offset)
            }
        };
        let descriptor = [&start[..], &(*offset as u64).to_le_bytes(), &number.to_le_bytes()].concat();
        put(&mut entry, 64 + 32 * index, &descriptor);
    }
    let [len, tail, count] =
        [entry.len(), tail * SECTOR, changes.len()].map(|field| (field as u32).to_le_bytes());
    let size = (file.len() as u64).to_le_bytes();
    let header = [&b"loge\0\0\0\0"[..], &len, &tail, &low, &high, &count, &[0; 4], &LOG_GUID, &size, &size];
    put(&mut entry, 0, &header.concat());
    seal_vhdx_structure(&mut entry);

    for (index, sector) in entry.chunks(SECTOR).enumerate() {
        put(file, VHDX_LOG + (at + index) * SECTOR % MIB, sector);
    }
    VHDX_HEADERS.into_iter().for_each(|header| put(file, header + 48, &LOG_GUID));
    seal_vhdx(file);
    (at + entry.len() / SECTOR) % (MIB / SECTOR)
}
