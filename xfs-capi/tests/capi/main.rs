//! The header, and the C programs that use it.

mod header;
