//! The header, and the C programs that use it.

mod constants;
mod header;
mod programs;
mod support;
