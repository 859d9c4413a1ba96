//! Bounds-checked views of untrusted bytes. Every decoder in `format/` reads through these, so an offset or a
//! count that runs past its block is an error and never a panic.

pub(crate) use zerocopy::big_endian::{U16 as Be16, U32 as Be32, U64 as Be64};
pub(crate) use zerocopy::little_endian::U32 as Le32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::error::{Error, Result};

/// The unit of disk addresses ("daddr") and of the log, whatever the sector size.
pub(crate) const BASIC_BLOCK: u64 = 512;

/// A structure that can be laid over any bytes.
pub(crate) trait Layout: FromBytes + KnownLayout + Immutable + Unaligned {}

impl<T: FromBytes + KnownLayout + Immutable + Unaligned> Layout for T {}

/// Declares an on-disk structure, and fails the build unless it has the stated size.
macro_rules! layout {
    ($(#[$doc:meta])* struct $name:ident: $size:literal { $($(#[$field_doc:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug)]
        #[derive(zerocopy::FromBytes, zerocopy::IntoBytes, zerocopy::KnownLayout, zerocopy::Immutable, zerocopy::Unaligned)]
        #[repr(C)]
        pub struct $name {
            $($(#[$field_doc])* pub $field: $type,)*
        }

        const _: () = assert!(size_of::<$name>() == $size);
    };
}
pub(crate) use layout;

/// The `len` bytes at `offset`.
#[inline]
pub(crate) fn slice(bytes: &[u8], offset: usize, len: usize) -> Result<&[u8]> {
    bytes.get(offset..).and_then(|rest| rest.get(..len)).ok_or_else(|| overrun(bytes, offset, len))
}

/// The structure at `offset`.
#[inline]
pub(crate) fn view<T: Layout>(bytes: &[u8], offset: usize) -> Result<&T> {
    let found = bytes.get(offset..).and_then(|rest| T::ref_from_prefix(rest).ok());
    found.map(|(value, _)| value).ok_or_else(|| overrun(bytes, offset, size_of::<T>()))
}

/// The `count` structures at `offset`.
#[inline]
pub(crate) fn array<T: Layout>(bytes: &[u8], offset: usize, count: usize) -> Result<&[T]> {
    let found = bytes.get(offset..).and_then(|rest| <[T]>::ref_from_prefix_with_elems(rest, count).ok());
    found
        .map(|(values, _)| values)
        .ok_or_else(|| overrun(bytes, offset, count.saturating_mul(size_of::<T>())))
}

/// Writes a structure at `offset`, where the caller has made room for it.
#[inline]
pub(crate) fn put<T: IntoBytes + Immutable>(bytes: &mut [u8], offset: usize, value: &T) {
    bytes[offset..][..size_of::<T>()].copy_from_slice(value.as_bytes());
}

#[cold]
fn overrun(bytes: &[u8], offset: usize, len: usize) -> Error {
    Error::damaged(
        format_args!("end of the item at byte {offset}"),
        format_args!("at most {}", bytes.len()),
        offset.saturating_add(len),
    )
}

/// Damage, unless a magic number is the expected one.
#[inline]
pub(crate) fn expect_magic<T: PartialEq + std::fmt::LowerHex>(expected: T, found: T) -> Result<()> {
    if expected == found {
        return Ok(());
    }
    Err(Error::damaged("magic number", format_args!("{expected:#x}"), format_args!("{found:#x}")))
}

/// Damage, unless the bits under `mask` are `expected`.
#[inline]
pub(crate) fn expect_bits<T: Into<u64>>(what: &str, mask: T, expected: T, found: T) -> Result<()> {
    let (mask, expected, found) = (mask.into(), expected.into(), found.into());
    if found & mask == expected {
        return Ok(());
    }
    Err(Error::damaged(what, format_args!("{:#x}", found & !mask | expected), format_args!("{found:#x}")))
}

/// The magic number that four letters spell.
pub(crate) const fn magic(letters: &[u8; 4]) -> u32 {
    u32::from_be_bytes(*letters)
}
