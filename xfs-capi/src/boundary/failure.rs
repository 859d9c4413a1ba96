//! Why a call failed, and the errno that stands for it.

use std::ffi::c_int;
use std::fmt::Display;
use std::sync::Arc;

use xfs_core::{Error, ErrorKind, Place};

use super::hint::hinted;

pub(crate) type Result<T> = std::result::Result<T, Failure>;

/// One pointer wide, so that results travel in registers.
#[derive(Clone)]
pub(crate) struct Failure(pub Arc<Cause>);

pub(crate) struct Cause {
    /// Positive.
    pub errno: c_int,
    pub message: String,
    pub place: Option<Place>,
}

impl Failure {
    #[cold]
    pub fn new(errno: c_int, message: impl Display) -> Self {
        Self(Arc::new(Cause { errno, message: message.to_string(), place: None }))
    }

    /// The caller broke a rule of the header.
    #[cold]
    pub fn invalid(message: impl Display) -> Self {
        Self::new(libc::EINVAL, message)
    }

    /// `action` reads as "cannot open /dev/sdb".
    #[cold]
    pub fn io(action: impl Display, error: &std::io::Error) -> Self {
        Self::new(error.raw_os_error().unwrap_or(libc::EIO), format_args!("{action}: {error}"))
    }
}

impl From<&Error> for Failure {
    #[cold]
    fn from(error: &Error) -> Self {
        let errno = match error.kind() {
            ErrorKind::NotXfs => libc::EMEDIUMTYPE,
            ErrorKind::Unsupported => libc::EOPNOTSUPP,
            ErrorKind::Damaged => libc::EUCLEAN,
            ErrorKind::Checksum => libc::EBADMSG,
            ErrorKind::NotFound => libc::ENOENT,
            ErrorKind::NotDirectory => libc::ENOTDIR,
            ErrorKind::InvalidInput => libc::EINVAL,
            ErrorKind::OutOfRange => libc::ERANGE,
            ErrorKind::NoData => libc::ENODATA,
            ErrorKind::Cancelled => libc::ECANCELED,
            ErrorKind::NoSpace => libc::ENOSPC,
            ErrorKind::Exists => libc::EEXIST,
            ErrorKind::Io => error.io_error().and_then(std::io::Error::raw_os_error).unwrap_or(libc::EIO),
            _ => libc::EIO,
        };
        Self(Arc::new(Cause { errno, message: hinted(error, error.hint()), place: error.place() }))
    }
}

impl From<Error> for Failure {
    #[cold]
    #[inline(never)]
    fn from(error: Error) -> Self {
        Self::from(&error)
    }
}
