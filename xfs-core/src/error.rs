//! The one error type: what went wrong, and where.

use std::fmt::{self, Display};
use std::io;
use std::sync::Arc;

use crate::addr::{AgBlock, AgNumber, GroupNumber, Ino, RtGroupNumber};
use crate::hint::Hint;

/// The result of everything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The class of an [`Error`], for deciding what to do about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A device could not be read or written, or ends too early.
    Io,
    /// The input holds no XFS.
    NotXfs,
    /// The filesystem or the request needs something that this release cannot do.
    Unsupported,
    /// Metadata contradicts the format or other metadata.
    Damaged,
    /// Metadata does not match its checksum.
    Checksum,
    /// No such file, inode, attribute or partition.
    NotFound,
    /// A directory was needed.
    NotDirectory,
    /// An argument makes no sense.
    InvalidInput,
    /// An address lies past the end of its AG or device.
    OutOfRange,
    /// The bytes are elsewhere: left out of a metadump, or on a device that was not given.
    NoData,
    /// The progress callback asked to stop.
    Cancelled,
    /// The filesystem has no room for an edit.
    NoSpace,
    /// The output exists, and replacing it was not asked for.
    Exists,
}

macro_rules! structures {
    ($($variant:ident => $name:literal,)*) => {
        /// A kind of on-disk structure.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum Structure {
            $(#[doc = concat!("Named \"", $name, "\" in messages.")] $variant,)*
        }

        impl Structure {
            /// What messages call it.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

structures! {
    PartitionTable => "partition table",
    Metadump => "metadump",
    Superblock => "superblock",
    Log => "log",
    Agf => "AGF",
    Agi => "AGI",
    Agfl => "AGFL",
    BnoTree => "free-space tree by block",
    CntTree => "free-space tree by size",
    InoTree => "inode tree",
    FinoTree => "free-inode tree",
    RmapTree => "rmap tree",
    RefcountTree => "refcount tree",
    ExtentTree => "extent map",
    Inode => "inode",
    Directory => "directory",
    Attribute => "attributes",
    Symlink => "symlink",
    FileData => "data",
    RealtimeBitmap => "realtime bitmap",
    Quota => "quota file",
    RealtimeSuperblock => "realtime superblock",
}

/// Where an [`Error`] arose. Fields that do not apply are `None`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Place {
    /// What was being read.
    pub structure: Structure,
    /// The AG that holds it.
    pub ag: Option<AgNumber>,
    /// The block within `ag`, or within `rt_group` if there is no `ag`.
    pub block: Option<AgBlock>,
    /// The inode that it belongs to.
    pub ino: Option<Ino>,
    /// The realtime group that it belongs to.
    pub rt_group: Option<RtGroupNumber>,
}

impl Place {
    pub(crate) fn of(structure: Structure) -> Self {
        Self { structure, ag: None, block: None, ino: None, rt_group: None }
    }

    pub(crate) fn in_ag(self, ag: AgNumber) -> Self {
        Self { ag: Some(ag), ..self }
    }

    pub(crate) fn in_block(self, ag: AgNumber, block: AgBlock) -> Self {
        Self { ag: Some(ag), block: Some(block), ..self }
    }

    pub(crate) fn in_group(self, group: GroupNumber) -> Self {
        match group {
            GroupNumber::Ag(ag) => self.in_ag(ag),
            GroupNumber::Realtime(group) => Self { rt_group: Some(group), ..self },
        }
    }

    pub(crate) fn of_inode(self, ino: Ino) -> Self {
        Self { ino: Some(ino), ..self }
    }
}

impl Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.structure.name())?;
        match (self.ino, self.structure) {
            (Some(ino), Structure::Inode) => write!(f, " {ino}")?,
            (Some(ino), _) => write!(f, " of inode {ino}")?,
            (None, _) => {}
        }
        match (self.rt_group, self.ag, self.block) {
            (Some(group), None, Some(block)) => write!(f, " at block {block} of realtime group {group}")?,
            (Some(group), ..) => write!(f, " (realtime group {group})")?,
            (None, ..) => {}
        }
        match (self.ag, self.block) {
            (Some(ag), Some(block)) => write!(f, " at block {ag}/{block}"),
            (Some(ag), None) => write!(f, " of AG {ag}"),
            (None, _) => Ok(()),
        }
    }
}

/// A failure with its cause and place. Displays as one line for people.
///
/// It converts into an [`io::Error`] of the nearest kind, from which `downcast` gets it back.
#[derive(Clone, Debug)]
pub struct Error(Box<Detail>);

#[derive(Clone, Debug)]
struct Detail {
    kind: ErrorKind,
    place: Option<Place>,
    what: String,
    expected_and_found: Option<(String, String)>,
    source: Option<Arc<io::Error>>,
    hint: Option<Hint>,
}

impl Error {
    /// The class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The structure that was being read, if any.
    pub fn place(&self) -> Option<Place> {
        self.0.place
    }

    /// The device's own error, for [`ErrorKind::Io`].
    pub fn io_error(&self) -> Option<&io::Error> {
        self.0.source.as_deref()
    }

    /// What the caller can change to get further, if that is known. The message does not include it.
    pub fn hint(&self) -> Option<&Hint> {
        self.0.hint.as_ref()
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, what: impl Display) -> Self {
        let (what, hint) = (what.to_string(), (kind == ErrorKind::Exists).then_some(Hint::Replace));
        Self(Box::new(Detail { kind, place: None, what, expected_and_found: None, source: None, hint }))
    }

    /// `action` reads as "cannot read 512 bytes at byte 0".
    #[cold]
    pub(crate) fn io(action: impl Display, source: io::Error) -> Self {
        let mut error = Self::new(ErrorKind::Io, format_args!("{action}: {source}"));
        error.0.source = Some(Arc::new(source));
        error
    }

    /// A field, named by `what`, holds a value that it must not.
    #[cold]
    pub(crate) fn damaged(what: impl Display, expected: impl Display, found: impl Display) -> Self {
        Self::new(ErrorKind::Damaged, what).comparing(expected, found)
    }

    #[cold]
    pub(crate) fn comparing(mut self, expected: impl Display, found: impl Display) -> Self {
        self.0.expected_and_found = Some((expected.to_string(), found.to_string()));
        self
    }

    #[cold]
    pub(crate) fn with_hint(mut self, hint: impl Into<Option<Hint>>) -> Self {
        self.0.hint = hint.into();
        self
    }

    /// Adds the place, unless a deeper layer has already named a more exact one.
    #[cold]
    pub(crate) fn at(mut self, place: Place) -> Self {
        self.0.place.get_or_insert(place);
        self
    }

    /// Adds the name that the caller knows the thing by.
    #[cold]
    pub(crate) fn concerning(mut self, name: impl Display) -> Self {
        self.0.what = format!("({name}) {}", self.0.what);
        self
    }

    /// All that its message says, for ordering errors without formatting them.
    pub(crate) fn wording(&self) -> (Option<Place>, &str, Option<(&str, &str)>) {
        (self.place(), self.what(), self.expected_and_found())
    }

    /// The message without its place and values.
    pub(crate) fn what(&self) -> &str {
        &self.0.what
    }

    pub(crate) fn expected_and_found(&self) -> Option<(&str, &str)> {
        self.0.expected_and_found.as_ref().map(|(expected, found)| (expected.as_str(), found.as_str()))
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(place) = self.0.place {
            write!(f, "{place}: ")?;
        }
        f.write_str(self.what())?;
        match self.expected_and_found() {
            Some((expected, found)) => write!(f, ": expected {expected}, found {found}"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {
    /// The same as [`io_error`](Self::io_error). The message quotes it too, so that one line tells all.
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.io_error().map(|cause| cause as _)
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        use io::ErrorKind as Io;
        let kind = match error.kind() {
            // Never `Interrupted`: `read_exact` and `io::copy` would try again for ever.
            ErrorKind::Io => {
                error.io_error().map(Self::kind).filter(|&kind| kind != Io::Interrupted).unwrap_or(Io::Other)
            }
            ErrorKind::NotXfs | ErrorKind::Damaged | ErrorKind::Checksum => Io::InvalidData,
            ErrorKind::Unsupported => Io::Unsupported,
            ErrorKind::NotFound => Io::NotFound,
            ErrorKind::NotDirectory => Io::NotADirectory,
            ErrorKind::InvalidInput | ErrorKind::OutOfRange => Io::InvalidInput,
            ErrorKind::NoSpace => Io::StorageFull,
            ErrorKind::Exists => Io::AlreadyExists,
            ErrorKind::NoData | ErrorKind::Cancelled => Io::Other,
        };
        Self::new(kind, error)
    }
}

/// Damage, unless the field named by `what` holds the one value that it may.
#[inline]
pub(crate) fn expect_eq<T: PartialEq + Display>(what: &str, expected: T, found: T) -> Result<()> {
    if expected == found { Ok(()) } else { Err(Error::damaged(what, expected, found)) }
}

/// Damage, unless the field named by `what` lies in `first..=last`.
#[inline]
pub(crate) fn expect_within<T: PartialOrd + Display>(what: &str, first: T, last: T, found: T) -> Result<()> {
    if first <= found && found <= last {
        Ok(())
    } else {
        Err(Error::damaged(what, format_args!("{first} to {last}"), found))
    }
}
