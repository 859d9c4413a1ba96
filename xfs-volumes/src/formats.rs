//! [`Formats`], the crate's one public entry: it implements `xfs-core`'s [`Containers`] with `md/`, `lvm/`
//! and `virtual_disk/`.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use xfs_core::{Assembled, Containers, Device, Membership};

use crate::{lvm, md, virtual_disk};

/// Reads MD RAID, LVM2 and virtual disks. Give it to [`OpenOptions::containers`](xfs_core::OpenOptions::containers).
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Formats {
    follow_anywhere: bool,
}

impl Formats {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Follows a virtual disk's backing and extent files wherever they lie.
    ///
    /// By default they must lie in the image's folder or be given by the user, since an image can name any file.
    pub fn follow_anywhere(mut self, anywhere: bool) -> Self {
        self.follow_anywhere = anywhere;
        self
    }
}

impl Containers for Formats {
    fn virtual_disk(
        &self,
        file: &Arc<dyn Device>,
        path: Option<&Path>,
        named: &[PathBuf],
    ) -> io::Result<Option<Assembled>> {
        let links = virtual_disk::Links { named: named.to_vec(), anywhere: self.follow_anywhere };
        let Some(disk) = virtual_disk::open(file, path, &links)? else { return Ok(None) };
        let mut guest = Assembled::new(String::new(), disk.kind.into(), disk.device.size()?, Ok(disk.device));
        guest.warnings = disk.warnings;
        Ok(Some(guest))
    }

    fn membership(&self, device: &Arc<dyn Device>) -> io::Result<Option<Membership>> {
        // A member with its superblock at the end starts like whatever its array holds, so MD is asked first.
        let in_array = md::Member::probe(device);
        if matches!(in_array, Ok(Some(_))) {
            return Ok(Some(Membership::Array));
        }
        match lvm::PhysicalVolume::probe(device)? {
            Some(_) => Ok(Some(Membership::VolumeGroup)),
            None => in_array.map(|_| None),
        }
    }

    fn assemble(&self, membership: Membership, members: &[Arc<dyn Device>]) -> Vec<Assembled> {
        match membership {
            Membership::Array => md::assemble(probed(members, md::Member::probe)),
            Membership::VolumeGroup => lvm::assemble(probed(members, lvm::PhysicalVolume::probe)),
            _ => Vec::new(),
        }
    }
}

/// Probes each member again. One whose label or superblock can no longer be read counts as missing.
fn probed<T>(members: &[Arc<dyn Device>], probe: fn(&Arc<dyn Device>) -> io::Result<Option<T>>) -> Vec<T> {
    members.iter().filter_map(|member| probe(member).ok().flatten()).collect()
}
