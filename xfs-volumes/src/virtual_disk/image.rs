//! One file of a virtual disk. Every read of it is checked against its length, and every error names it.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::sync::Arc;

use xfs_core::Device;
use zerocopy::{FromBytes, IntoBytes};

use super::cache::{Caches, Key};
use super::links::Location;

/// Tables are read and cached in pages of this size.
const PAGE: u64 = 4096;

/// The advice for what `qemu-img` reads and this crate does not.
pub(super) const CONVERT: &str = "make a raw copy with `qemu-img convert -O raw`";

#[derive(Clone)]
pub(super) struct Image {
    /// Tells its cached items from those of the chain's other files.
    pub id: usize,
    pub name: String,
    pub location: Location,
    pub device: Arc<dyn Device>,
    pub size: u64,
    pub caches: Arc<Caches>,
}

/// An array of entries in an [`Image`]. Neither its place nor its length has been checked.
#[derive(Clone, Copy)]
pub(super) struct Table {
    /// What errors call it.
    pub what: &'static str,
    pub offset: u64,
    pub entries: u64,
}

impl Image {
    pub fn error(&self, kind: ErrorKind, cause: impl Display) -> io::Error {
        io::Error::new(kind, format!("{}: {cause}", self.name))
    }

    pub fn damaged(&self, cause: impl Display) -> io::Error {
        self.error(ErrorKind::InvalidData, cause)
    }

    pub fn unsupported(&self, what: impl Display, way_on: &str) -> io::Error {
        self.error(ErrorKind::Unsupported, format_args!("{what}, which is not supported; {way_on}"))
    }

    /// Fills `buffer` with `what` lies at `offset`.
    pub fn read(&self, what: &str, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let (len, size) = (buffer.len(), self.size);
        if offset.saturating_add(len as u64) > size {
            let cause = format_args!(
                "truncated: it ends at byte {size}, but should hold {what} in {len} bytes at byte {offset}"
            );
            return Err(self.error(ErrorKind::UnexpectedEof, cause));
        }
        self.device.read_exact_at(buffer, offset).map_err(|cause| {
            self.error(cause.kind(), format_args!("cannot read {what} at byte {offset}: {cause}"))
        })
    }

    /// The caller has held `len` to a limit.
    pub fn read_vec(&self, what: &str, offset: u64, len: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; len as usize];
        self.read(what, &mut bytes, offset)?;
        Ok(bytes)
    }

    pub fn read_struct<T: FromBytes + IntoBytes>(&self, what: &str, offset: u64) -> io::Result<T> {
        let mut value = T::new_zeroed();
        self.read(what, value.as_mut_bytes(), offset)?;
        Ok(value)
    }

    /// Entry number `index` of `table`, through the cache.
    pub fn entry<T: FromBytes>(&self, table: Table, index: u64) -> io::Result<T> {
        let Table { what, offset, entries } = table;
        if index >= entries {
            let cause = format_args!("{what} at byte {offset} is too short to have an entry {index}");
            return Err(self.damaged(cause));
        }
        let width = size_of::<T>() as u64;
        let per_page = PAGE / width;
        let first = index - index % per_page;
        let offset = offset.saturating_add(first.saturating_mul(width));
        let key = Key { file: self.id, offset, len: ((entries - first).min(per_page) * width) as usize };
        let page = self.caches.tables.get(key, |page| self.read(what, page, offset))?;
        let entry = T::read_from_prefix(&page[((index - first) * width) as usize..]);
        Ok(entry.map(|(entry, _)| entry).expect("the page holds the entry"))
    }
}
