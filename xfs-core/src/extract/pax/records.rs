//! The records of a pax extended header.
//!
//! The names of attributes are keys here, and can be any bytes.

use super::acl;
use crate::format::inode::Timestamp;
use crate::fs::Xattr;

#[derive(Default)]
pub struct Records(Vec<u8>);

impl Records {
    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn cleared(mut self) -> Self {
        self.0.clear();
        self
    }

    /// A record starts with its length, which counts its own digits.
    pub fn add(&mut self, key: &[u8], value: &[u8]) {
        let rest = key.len() + value.len() + " =\n".len();
        let digits = |number: usize| number.ilog10() as usize + 1;
        let len = rest + digits(rest + digits(rest));
        for part in [itoa::Buffer::new().format(len).as_bytes(), b" ", key, b"=", value, b"\n"] {
            self.0.extend_from_slice(part);
        }
    }

    pub fn add_number(&mut self, key: &str, number: u64) {
        self.add(key.as_bytes(), itoa::Buffer::new().format(number).as_bytes());
    }

    /// A decimal fraction, so before 1970 the nanoseconds count backwards too.
    pub fn add_time(&mut self, key: &str, time: Timestamp) {
        const SECOND: u128 = 1_000_000_000;
        let sign = if time.seconds < 0 { "-" } else { "" };
        let distance = time.as_nanoseconds().unsigned_abs();
        let (seconds, nanoseconds) = ((distance / SECOND) as u64, (distance % SECOND) as u32);
        self.add(key.as_bytes(), format!("{sign}{seconds}.{nanoseconds:09}").as_bytes());
    }

    /// GNU tar restores an ACL or a security label from a record of its own, under an option of its own.
    pub fn add_xattr(&mut self, Xattr { name, value, .. }: &Xattr) {
        let mut key = b"SCHILY.xattr.".to_vec();
        for &byte in name {
            match byte {
                b'%' => key.extend(b"%25"),
                b'=' => key.extend(b"%3D"),
                _ => key.push(byte),
            }
        }
        self.add(&key, value);
        match &name[..] {
            b"system.posix_acl_access" => self.add(b"SCHILY.acl.access", acl::text(value).as_bytes()),
            b"system.posix_acl_default" => self.add(b"SCHILY.acl.default", acl::text(value).as_bytes()),
            b"security.selinux" => {
                self.add(b"RHT.security.selinux", value.strip_suffix(b"\0").unwrap_or(value))
            }
            _ => {}
        }
    }
}
