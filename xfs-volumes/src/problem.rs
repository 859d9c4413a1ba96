//! The errors of arrays and logical volumes.

use std::fmt::Display;
use std::io;

/// Metadata that contradicts itself, or lies beyond a limit.
pub(crate) fn damaged(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message.into())
}

/// Something sound that is not read. The message gives the way on.
pub(crate) fn unsupported(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, message.into())
}

/// `cause`, with the place where it arose in front.
pub(crate) fn at(place: impl Display, cause: &io::Error) -> io::Error {
    io::Error::new(cause.kind(), format!("{place}: {cause}"))
}

/// A name from a disk, made safe to print.
pub(crate) fn printable(name: &[u8]) -> String {
    String::from_utf8_lossy(name).replace(char::is_control, "?")
}
