//! What assembling gives: an array or a logical volume, readable or not.

use std::fmt;
use std::io;
use std::sync::Arc;

use xfs_core::Device;

/// An MD array or an LVM logical volume.
#[non_exhaustive]
pub struct Assembled {
    /// `md/NAME`, or `GROUP/VOLUME`.
    pub name: String,
    /// The level or segment type, as `mdadm` and `lvs` call it: `raid5`, `linear`, `thin`.
    pub kind: String,
    /// Its UUID, as those tools print it.
    pub uuid: String,
    /// Its length in bytes, or 0 if that is not known.
    pub size: u64,
    /// What a reader should know, such as that a member was left out. Each names the array or the group.
    pub warnings: Vec<String>,
    /// What is missing, if reads of some parts will fail for lack of a member.
    pub incomplete: Option<String>,
    /// Its bytes, or why they cannot be read and what to do instead. The device is a [`Layer`](xfs_core::Layer).
    pub device: io::Result<Arc<dyn Device>>,
}

impl fmt::Debug for Assembled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Assembled")
            .field("name", &self.name)
            .field("kind", &self.kind)
            .field("size", &self.size)
            .field("warnings", &self.warnings)
            .field("incomplete", &self.incomplete)
            .field("error", &self.device.as_ref().err())
            .finish_non_exhaustive()
    }
}
