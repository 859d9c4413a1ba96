//! [`Origin`]: where in its image a filesystem was found, which `locate.rs` works out.

use crate::addr::AgNumber;

/// Where a filesystem was found, and in what kind of image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Origin {
    /// The byte of the image at which the filesystem starts. 0 in a [`volume`](crate::Filesystem::volume).
    pub offset: u64,
    /// The partition that holds it, as Linux numbers them. `None` if it was not found through a table.
    pub partition: Option<u32>,
    /// The length of the image in bytes, or of the volume. For a metadump, that of the filesystem which it stands for.
    pub image_size: u64,
    /// Whether the image is a metadump, which holds no file contents.
    pub metadump: bool,
    /// Whether the metadump says that its names and attribute values are not the real ones.
    pub obfuscated: bool,
    /// The AG whose superblock is in use: 0, unless that one is destroyed.
    pub superblock_ag: AgNumber,
}
