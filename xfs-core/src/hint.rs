//! The way past an error or a warning, as data.
//!
//! Messages say what is wrong and name no option, since the command, C and Python each spell their
//! options differently. Each of them turns a [`Hint`] into its own words.

/// What the caller can change to get further. See [`Error::hint`](crate::Error::hint) and
/// [`Warning::hint`](crate::Warning::hint).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hint {
    /// Give the other disks of the array or the volume group: [`OpenOptions::with`](crate::OpenOptions::with).
    OtherDisks,
    /// Give the file that a virtual disk links to in the same way, or let links be followed anywhere.
    LinkedFile,
    /// Choose among several with [`OpenOptions::partition`](crate::OpenOptions::partition).
    ChoosePartition,
    /// Choose among several with [`OpenOptions::volume`](crate::OpenOptions::volume).
    ChooseVolume,
    /// Open this [`partition`](crate::OpenOptions::partition).
    Partition(u32),
    /// Open at an [`offset`](crate::OpenOptions::offset).
    Offset {
        /// The volume that `byte` counts in. `None` for the image.
        volume: Option<String>,
        /// Where the filesystem starts.
        byte: u64,
    },
    /// Search the whole disk with [`OpenOptions::scan`](crate::OpenOptions::scan).
    Scan,
    /// Open the data device, and give this input as its [`rtdev`](crate::OpenOptions::rtdev).
    AsRtdev,
    /// Open the data device, and give this input as its [`logdev`](crate::OpenOptions::logdev).
    AsLogdev,
    /// Let the output replace what is there: [`IfExists::Replace`](crate::IfExists::Replace).
    Replace,
    /// [`recover`](crate::Filesystem::recover) the file from the input, which believes the rmap trees instead.
    Recover,
}
