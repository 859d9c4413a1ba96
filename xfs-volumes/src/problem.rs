//! Constructors for the errors of arrays and logical volumes. They are `io::Error`s, since they pass through
//! `Device`.

use std::fmt::Display;
use std::io;

/// Metadata that contradicts itself, or lies beyond a limit.
pub(crate) fn damaged(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message.into())
}

/// Something valid that this crate does not read. The message says what the user can do instead.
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
