//! Opening a virtual disk and, in turn, the backing files and extents that it names, within limits on their
//! number.

use std::fmt::Display;
use std::io;
use std::path::Path;
use std::sync::Arc;

use xfs_core::Device;

use super::cache::Caches;
use super::disk::{Backing, Disk};
use super::format::{Format, probe_foreign};
use super::image::{CONVERT, Image};
use super::links::{Links, Location};
use super::{qcow2, vhd, vhdx, vmdk};

const MAX_BACKING_FILES: usize = 255;
const MAX_FILES: usize = 32_768;

pub(super) struct Opener<'a> {
    links: &'a Links,
    caches: Arc<Caches>,
    /// Every file so far. An image's `id` is its index.
    files: Vec<Arc<dyn Device>>,
    backing_files: usize,
    warnings: Vec<String>,
}

impl<'a> Opener<'a> {
    pub fn new(links: &'a Links) -> Self {
        let caches = Arc::new(Caches::new());
        Self { links, caches, files: Vec::new(), backing_files: 0, warnings: Vec::new() }
    }

    pub fn warn(&mut self, image: &Image, text: impl Display) {
        self.warnings.push(format!("{}: {text}", image.name));
    }

    pub fn into_warnings(self) -> Vec<String> {
        self.warnings
    }

    /// The image that the user gave.
    pub fn given(&mut self, device: &Arc<dyn Device>, path: Option<&Path>) -> io::Result<Image> {
        let name = path.map_or_else(|| "the virtual disk".into(), printable);
        self.add(device.clone(), name, path.map(Location::given).unwrap_or_default())
    }

    /// The file that `from` calls `name`, and uses as its `role`.
    pub fn follow(&mut self, from: &Image, role: &str, name: &Path) -> io::Result<Image> {
        if self.files.len() == MAX_FILES {
            return Err(from.damaged(format_args!("the disk is made of more than {MAX_FILES} files")));
        }
        let linked = self.links.follow(&from.location, name).map_err(|cause| {
            from.error(cause.kind(), format_args!("its {role} {} {cause}", printable(name)))
        })?;
        self.add(linked.file, printable(&linked.path), linked.location)
    }

    fn add(&mut self, device: Arc<dyn Device>, name: String, location: Location) -> io::Result<Image> {
        let (id, size) = (self.files.len(), device.size()?);
        self.files.push(device.clone());
        Ok(Image { id, name, location, device, size, caches: self.caches.clone() })
    }

    /// Follows one link of a backing chain.
    pub fn follow_backing(&mut self, from: &Image, name: &Path) -> io::Result<Image> {
        if self.backing_files == MAX_BACKING_FILES {
            return Err(from.damaged(format_args!("the chain has over {MAX_BACKING_FILES} backing files")));
        }
        self.backing_files += 1;
        self.follow(from, "backing file", name)
    }

    /// Opens a backing file in the format that its overlay `declared`, by QEMU's name for it.
    pub fn open_backing(&mut self, image: &Image, declared: Option<&str>) -> io::Result<Backing> {
        let format = match declared.or_else(|| probe_foreign(&image.device)) {
            // A raw file is never probed: the guest could write a header into its first sector.
            Some("raw" | "file" | "host_device") => None,
            Some(name) => Some(Format::from_qemu_name(name).ok_or_else(|| {
                image.unsupported(format_args!("this backing file has the format {name:?}"), CONVERT)
            })?),
            None => Format::probe(&image.device),
        };
        Ok(match format {
            Some(format) => Backing::Disk(Box::new(self.open(format, image)?)),
            None => Backing::Raw(image.clone()),
        })
    }

    pub fn open(&mut self, format: Format, image: &Image) -> io::Result<Disk> {
        let layout = match format {
            Format::Qcow2 => qcow2::open(self, image),
            Format::Vmdk => vmdk::open(self, image),
            Format::Vhdx => vhdx::open(self, image),
            Format::Vhd => vhd::open(self, image),
        }?;
        if i64::try_from(layout.size).is_err() {
            return Err(image.damaged(format_args!("a disk of {} bytes is impossible", layout.size)));
        }
        Ok(Disk::new(format.name(), layout, self.files[image.id..].to_vec()))
    }
}

/// A name from an image may hold control characters.
fn printable(path: &Path) -> String {
    path.to_string_lossy().replace(char::is_control, "\u{fffd}")
}
