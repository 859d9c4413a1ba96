//! The log's layouts: records, the operations in them, and the items that those spell.
//!
//! Records and operations are big-endian. Items are in the byte order of the machine that wrote
//! them, and only little-endian ones are read.

pub(crate) mod intent;
mod record;

pub(crate) use record::LogSector;
