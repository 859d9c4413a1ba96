//! The 512-byte header of a tar member, as POSIX lays it out. Numbers are octal text.

use zerocopy::{FromZeros, Immutable, IntoBytes};

pub const MAX_NAME_LEN: usize = 100;
/// The most that an 8-byte and a 12-byte field hold.
pub const MAX_ID: u32 = 0o7777777;
pub const MAX_NUMBER: u64 = 0o77777777777;

/// The values of `typeflag`.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum EntryType {
    Regular = b'0',
    HardLink = b'1',
    Symlink = b'2',
    Char = b'3',
    Block = b'4',
    Directory = b'5',
    Fifo = b'6',
    /// The pax records of the member that follows.
    Extended = b'x',
}

#[derive(FromZeros, IntoBytes, Immutable)]
#[repr(C)]
pub struct Header {
    pub name: [u8; MAX_NAME_LEN],
    pub mode: [u8; 8],
    pub uid: [u8; 8],
    pub gid: [u8; 8],
    size: [u8; 12],
    pub mtime: [u8; 12],
    chksum: [u8; 8],
    typeflag: u8,
    pub linkname: [u8; MAX_NAME_LEN],
    magic_and_version: [u8; 8],
    uname_and_gname: [u8; 64],
    pub devmajor: [u8; 8],
    pub devminor: [u8; 8],
    prefix_and_padding: [u8; 167],
}

const _: () = assert!(size_of::<Header>() == 512);

impl Header {
    pub fn new(kind: EntryType) -> Self {
        let mut header =
            Self { typeflag: kind as u8, magic_and_version: *b"ustar\x0000", ..Self::new_zeroed() };
        put_octal(&mut header.mtime, 0);
        header
    }

    /// A size that is too large for octal is binary behind a high bit, for readers that pass over pax records.
    pub fn set_size(&mut self, size: u64) {
        if size <= MAX_NUMBER {
            put_octal(&mut self.size, size);
        } else {
            self.size[0] = 0x80;
            self.size[4..].copy_from_slice(&size.to_be_bytes());
        }
    }

    /// The finished header. Its checksum counts its own field as spaces.
    pub fn sealed(&mut self) -> &[u8] {
        self.chksum.fill(b' ');
        let sum: u32 = self.as_bytes().iter().map(|&byte| u32::from(byte)).sum();
        put_octal(&mut self.chksum, sum.into());
        self.as_bytes()
    }
}

/// Fills all but the last byte of `field`, which stays a NUL. `number` must fit.
pub fn put_octal(field: &mut [u8], number: u64) {
    for (place, digit) in field.iter_mut().rev().enumerate() {
        *digit = if place == 0 { 0 } else { b'0' + (number >> (3 * (place - 1)) & 7) as u8 };
    }
}

/// As much of `text` as the field holds.
pub fn put_text(field: &mut [u8], text: &[u8]) {
    let len = text.len().min(field.len());
    field[..len].copy_from_slice(&text[..len]);
}
