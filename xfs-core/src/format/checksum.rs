//! The CRC-32C that covers every v5 structure.

use crate::error::{Error, ErrorKind, Result};

/// The checksum of `bytes`, taking the four at `field` as zero. Nothing is copied.
#[inline]
pub(crate) fn compute(bytes: &[u8], field: usize) -> u32 {
    let before = crc32c::crc32c(&bytes[..field]);
    crc32c::crc32c_append(crc32c::crc32c_append(before, &[0; 4]), &bytes[field + 4..])
}

/// Stores the checksum of `bytes` at `field`.
pub(crate) fn seal(bytes: &mut [u8], field: usize) {
    let checksum = compute(bytes, field);
    bytes[field..field + 4].copy_from_slice(&checksum.to_le_bytes());
}

/// Compares the checksum stored at `field` with that of `bytes`.
#[inline]
pub(crate) fn verify(bytes: &[u8], field: usize) -> Result<()> {
    let stored = super::bytes::view::<super::bytes::Le32>(bytes, field)?.get();
    let computed = compute(bytes, field);
    if stored == computed {
        return Ok(());
    }
    let error = Error::new(ErrorKind::Checksum, "checksum");
    Err(error.comparing(format_args!("{computed:#010x}"), format_args!("{stored:#010x}")))
}
