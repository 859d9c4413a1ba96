//! What the core asks of a reader of RAID, LVM and virtual disks.
//!
//! The core walks the nesting and chooses the filesystem. The formats are in `xfs-volumes`, so that
//! a program which reads only plain disks links none of them.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::source::Device;

/// Recognises and assembles what a filesystem can lie in. `xfs_volumes::Formats` implements it.
pub trait Containers: Send + Sync {
    /// The guest's disk, if `file` is a virtual disk.
    ///
    /// `path` is where `file` lies, and `named` are the other files that the user gave.
    fn virtual_disk(
        &self,
        file: &Arc<dyn Device>,
        path: Option<&Path>,
        named: &[PathBuf],
    ) -> io::Result<Option<Assembled>>;

    /// What `device` is a member of. An error means that it is marked as one, but the mark is damaged.
    fn membership(&self, device: &Arc<dyn Device>) -> io::Result<Option<Membership>>;

    /// The volumes on `members`, which all have this `membership` and may belong to several sets.
    fn assemble(&self, membership: Membership, members: &[Arc<dyn Device>]) -> Vec<Assembled>;
}

/// The kind of set that a device belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Membership {
    /// An MD RAID array.
    Array,
    /// An LVM volume group.
    VolumeGroup,
}

/// An array, a logical volume or a virtual disk.
#[non_exhaustive]
pub struct Assembled {
    /// What the user chooses it by: `md/home`, `vg/data`.
    pub name: String,
    /// How it is laid out: `raid5`, `thin`, `qcow2`.
    pub kind: String,
    /// Tells it from another of the same name.
    pub uuid: String,
    /// Its length in bytes.
    pub size: u64,
    /// Reasons for care that leave all of it readable, such as a stale member.
    pub warnings: Vec<String>,
    /// What is missing, if parts of it cannot be read.
    pub incomplete: Option<String>,
    /// Whether nothing else depends on the bytes that hold it, as parity and snapshots do.
    pub exclusive: bool,
    /// Its bytes, or why there are none.
    pub device: io::Result<Arc<dyn Device>>,
}

impl Assembled {
    /// One that is whole, has no UUID and is not known to be exclusive.
    pub fn new(name: String, kind: String, size: u64, device: io::Result<Arc<dyn Device>>) -> Self {
        let (uuid, warnings) = (String::new(), Vec::new());
        Self { name, kind, uuid, size, warnings, incomplete: None, exclusive: false, device }
    }
}

impl fmt::Debug for Assembled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Assembled")
            .field("name", &self.name)
            .field("kind", &self.kind)
            .finish_non_exhaustive()
    }
}
