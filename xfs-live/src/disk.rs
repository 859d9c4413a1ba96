//! The block device under a mount, and where that lies on its disk, from sysfs.

use std::fs;
use std::path::Path;

use rustix::fs::{major, minor};

/// The block device that a filesystem is mounted from. Names are the kernel's, as in its log: `sdb1`, `dm-0`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BlockDevice {
    /// The device itself.
    pub name: String,
    /// The whole disk of which it is a partition. For any other device this is `name` again.
    pub disk: String,
    /// The byte of `disk` at which it starts.
    pub offset: u64,
    /// The length of `disk` in bytes.
    pub disk_size: u64,
    /// Whether `disk` is made of other devices, as a logical volume or an array is.
    pub stacked: bool,
}

impl BlockDevice {
    /// `None` where sysfs is not mounted.
    pub(crate) fn of(device: u64) -> Option<Self> {
        let own = fs::canonicalize(format!("/sys/dev/block/{}:{}", major(device), minor(device))).ok()?;
        let name = |directory: &Path| Some(directory.file_name()?.to_string_lossy().into_owned());
        let bytes_in =
            |file: &Path| fs::read_to_string(file).ok()?.trim().parse::<u64>().ok()?.checked_mul(512);
        let (disk, offset) = match own.join("partition").exists() {
            true => (own.parent()?, bytes_in(&own.join("start"))?),
            false => (own.as_path(), 0),
        };
        let stacked = fs::read_dir(disk.join("slaves")).is_ok_and(|mut members| members.next().is_some());
        Some(Self {
            name: name(&own)?,
            disk: name(disk)?,
            offset,
            disk_size: bytes_in(&disk.join("size"))?,
            stacked,
        })
    }
}
