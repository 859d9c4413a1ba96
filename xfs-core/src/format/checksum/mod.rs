//! The CRC-32C of every v5 structure. It covers the whole sector, block or inode, with its own field taken as
//! zero, and is stored little-endian. To *seal* a block is to store its checksum.

#[cfg(target_arch = "x86_64")]
mod avx512;

use crate::error::{Error, ErrorKind, Result};

/// The checksum of `bytes`, taking the four at `field` as zero. Nothing is copied.
#[inline]
pub(crate) fn compute(bytes: &[u8], field: usize) -> u32 {
    #[cfg(target_arch = "x86_64")]
    if let Some(checksum) = avx512::compute(bytes, field) {
        return checksum;
    }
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
    if stored == computed { Ok(()) } else { Err(mismatch(computed, stored)) }
}

#[cold]
fn mismatch(computed: u32, stored: u32) -> Error {
    let error = Error::new(ErrorKind::Checksum, "checksum");
    error.comparing(format_args!("{computed:#010x}"), format_args!("{stored:#010x}"))
}

#[cfg(test)]
mod tests {
    #[test]
    fn agrees_with_the_library_for_any_size_and_field() {
        let mut rng = xfs_testkit::rng("checksums");
        for len in [136, 256, 512, 516, 768, 1024, 4096, 65536] {
            let bytes: Vec<u8> = (0..len).map(|_| rng.u8(..)).collect();
            for field in (0..=320.min(len - 4)).step_by(2) {
                let mut zeroed = bytes.clone();
                zeroed[field..field + 4].fill(0);
                assert_eq!(
                    super::compute(&bytes, field),
                    crc32c::crc32c(&zeroed),
                    "{len} bytes, field {field}"
                );
            }
        }
    }
}
