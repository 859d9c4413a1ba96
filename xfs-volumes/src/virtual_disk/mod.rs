//! The disks of virtual machines: qcow2, VMDK, VHDX and VHD.
//!
//! Each format only parses its headers and says where a byte of the disk lies (`map.rs`). Reading,
//! caching and decompression (`disk.rs`) and following the names of other files (`links.rs`) are shared.

mod cache;
mod compressed;
mod disk;
mod format;
mod image;
mod links;
mod map;
mod opener;
mod qcow2;
mod vhd;
mod vhdx;
mod vmdk;

use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use xfs_core::Device;

use format::Format;
pub use links::Links;
use opener::Opener;

/// An open virtual disk.
#[non_exhaustive]
pub struct VirtualDisk {
    /// The format: `qcow2`, `vmdk`, `vhdx` or `vhd`.
    pub kind: &'static str,
    /// The disk as its guest sees it. As a layer, its members are all the files that it reads.
    pub device: Arc<dyn Device>,
    /// What its reader should know, such as that a log was replayed.
    pub warnings: Vec<String>,
}

impl fmt::Debug for VirtualDisk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kind, warnings, .. } = self;
        f.debug_struct("VirtualDisk").field("kind", kind).field("warnings", warnings).finish_non_exhaustive()
    }
}

/// Opens `device` as a virtual disk, or gives `None` if it is not one.
///
/// `path` is where it was found: backing files and extents are looked for from there. Call this only on
/// files that the user gave, since a guest can write a header that names any file into its own disk.
///
/// # Errors
///
/// | Kind | Cause |
/// |---|---|
/// | `PermissionDenied` | It names a file that `links` does not allow. |
/// | `NotFound` | It names a file that is missing. |
/// | `Unsupported` | It is encrypted, or uses a feature that is not read. |
/// | `InvalidData`, `UnexpectedEof` | It is damaged, or truncated. |
pub fn open(device: &Arc<dyn Device>, path: Option<&Path>, links: &Links) -> io::Result<Option<VirtualDisk>> {
    let Some(format) = Format::probe(device) else { return Ok(None) };
    let mut opener = Opener::new(links);
    let image = opener.given(device, path)?;
    let disk = opener.open(format, &image)?;
    Ok(Some(VirtualDisk { kind: format.name(), device: Arc::new(disk), warnings: opener.into_warnings() }))
}
