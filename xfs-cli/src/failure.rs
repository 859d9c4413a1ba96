//! Why a verb stopped, and the exit statuses.

use std::fmt::Display;
use std::io;
use std::path::Path;

use crate::hint::hinted;

pub type Result<T = ()> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    Message(String),
    /// Whoever read our output has seen enough, which is no error.
    ClosedPipe,
}

impl Failure {
    pub fn new(message: impl Display) -> Self {
        Self::Message(message.to_string())
    }

    /// Reads as "cannot read map.txt: No such file or directory".
    pub fn on_file(action: &str, path: &Path, cause: impl Display) -> Self {
        Self::new(format_args!("cannot {action} {}: {cause}", path.display()))
    }

    pub fn on_stdout(cause: io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ => Self::new(format_args!("cannot write to standard output: {cause}")),
        }
    }
}

impl From<xfs_core::Error> for Failure {
    fn from(error: xfs_core::Error) -> Self {
        Self::Message(hinted(&error, error.hint()))
    }
}

/// The exit statuses that scripts rely on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Answered = 0,
    Damaged = 1,
    Unanswered = 2,
    Provisional = 3,
}
