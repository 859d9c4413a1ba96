//! Bytes at an offset. Nothing here knows XFS's own structures.

mod file;
mod memory;
mod source;

pub(crate) use file::open_read_only;
pub(crate) use memory::Memory;
pub use source::Device;
pub(crate) use source::read_at;
