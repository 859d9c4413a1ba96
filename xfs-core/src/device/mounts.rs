//! Finding out whether the kernel has the filesystem that we read mounted read-write, in which case the disk
//! is changing and behind the truth. `fs/mounted.rs` turns that into a warning.
//!
//! The mount and our image may reach the same bytes by different routes. Through partitions and loop devices
//! both routes are known exactly. Where either has a volume manager or an opaque device in it, the contents
//! decide: the same UUID, and no difference in the parts that a mount soon changes.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::path::Path;

use super::direct::read_direct;
use super::inputs::{differ, ends_of};
use super::mountinfo::{MountLine, parse_mountinfo};
use super::source::Device;
use super::storage::{ByteLocation, Storage};

/// What tells a filesystem from all others, and from its copies.
pub(crate) struct Fingerprint<'a> {
    /// It starts where the filesystem does.
    pub device: &'a dyn Device,
    /// The length of the filesystem in bytes.
    pub size: u64,
    /// Its UUID as text, and where its first sector holds that.
    pub uuid: (String, Range<u64>),
    /// The bytes in which a copy is likeliest to differ from a mounted original.
    pub busiest: Vec<Range<u64>>,
}

/// Says how the filesystem at byte `start` of `image` is mounted read-write, if we can see that it is.
pub(crate) fn read_write_mount(image: &dyn Device, start: u64, ours: &Fingerprint<'_>) -> Option<String> {
    let mounts = xfs_mounts();
    if mounts.is_empty() {
        return None;
    }
    let (files, opaque) = ends_of([image]);
    let tops = files.iter().filter_map(|file| Some(Storage::of(&file.metadata().ok()?)));
    let place = |top| {
        if image.as_file().is_some() { ByteLocation::at(top, start) } else { ByteLocation::anywhere_in(top) }
    };
    let our_places: Vec<_> = tops.flat_map(|top| place(top).at_every_level()).collect();

    mounts.into_iter().find_map(|(device, seen)| {
        let places = ByteLocation::at(device, 0).at_every_level();
        let pairs = places.iter().flat_map(|theirs| our_places.iter().map(move |ours| (theirs, ours)));
        let exact = pairs.filter(|(a, b)| a.overlaps(b)).map(|(a, b)| a.is_exact() && b.is_exact()).max();
        let is_ours = match exact {
            Some(true) => true,
            // A snapshot has its origin's UUID and disks, but two logical volumes are never the same.
            Some(false) if is_logical_volume(device) && is_logical_volume(our_places[0].storage) => false,
            Some(false) => ours.matches(image, &places).unwrap_or(true),
            None => !opaque.is_empty() && seen.is_some() && ours.matches(image, &places).unwrap_or(false),
        };
        match is_ours.then(|| seen.or_else(|| mount_elsewhere(device)))? {
            Some(mount) => mount.writable.then(|| format!("mounted read-write on {}", mount.directory)),
            None => (device.attribute("ro")? == "0")
                .then(|| "mounted out of our sight, perhaps read-write".into()),
        }
    })
}

impl Fingerprint<'_> {
    /// Whether the mounted device at the top of `places` holds this filesystem. `None` if nothing tells.
    fn matches(&self, image: &dyn Device, places: &[ByteLocation]) -> Option<bool> {
        let mounted = places[0].storage;
        if mounted.size().is_some_and(|size| size < self.size) {
            return Some(false);
        }
        let Some(theirs) = mounted.open().map(Uncached) else {
            let by_udev = fs::metadata(Path::new("/dev/disk/by-uuid").join(&self.uuid.0));
            return Path::new("/dev/disk/by-uuid")
                .exists()
                .then(|| by_udev.is_ok_and(|it| Storage::of(&it) == mounted));
        };
        if differ(self.device, &theirs, self.uuid.1.clone(), || ()) {
            return Some(false);
        }
        // An opaque device may read any of these through its page cache.
        let forget = || {
            places.iter().filter_map(|place| place.storage.open()).for_each(|file| file.drop_cache());
            image.drop_cache();
        };
        Some(!self.busiest.iter().any(|bytes| differ(self.device, &theirs, bytes.clone(), forget)))
    }
}

/// A block device that is read with `O_DIRECT`, so that the page cache cannot show old contents.
struct Uncached(File);

impl Device for Uncached {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        read_direct(&self.0, buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }
}

fn is_logical_volume(device: Storage) -> bool {
    device.attribute("dm/uuid").is_some_and(|uuid| uuid.starts_with("LVM-"))
}

/// A mount of an XFS. Its directory is safe to print.
struct Mount {
    device: Storage,
    directory: String,
    writable: bool,
}

/// The devices on which the kernel may be writing an XFS, each with its mount if our namespace has one.
fn xfs_mounts() -> Vec<(Storage, Option<Mount>)> {
    let mut mounts: Vec<_> =
        mounts_of(Path::new("/proc/self")).into_iter().map(|it| (it.device, Some(it))).collect();
    // Whichever namespace has mounted it, a filesystem has a directory here, named for its device.
    for entry in fs::read_dir("/sys/fs/xfs").into_iter().flatten().flatten() {
        let number = fs::read_to_string(Path::new("/sys/class/block").join(entry.file_name()).join("dev"));
        let device = number.ok().and_then(|number| Storage::numbered(&number));
        mounts.extend(
            device.filter(|device| mounts.iter().all(|(seen, _)| seen != device)).map(|it| (it, None)),
        );
    }
    mounts.retain(|(_, seen)| seen.as_ref().is_none_or(|mount| mount.writable));
    mounts
}

/// The mount of `device` that some other process sees.
fn mount_elsewhere(device: Storage) -> Option<Mount> {
    let processes = fs::read_dir("/proc").ok()?.flatten();
    let mount =
        processes.flat_map(|process| mounts_of(&process.path())).find(|mount| mount.device == device)?;
    Some(Mount { directory: format!("{} in another mount namespace", mount.directory), ..mount })
}

fn mounts_of(process: &Path) -> Vec<Mount> {
    let table = fs::read(process.join("mountinfo")).unwrap_or_default();
    let mount = |line: MountLine| Mount {
        device: Storage::Block(line.device),
        directory: line.point.to_string_lossy().replace(char::is_control, "?"),
        writable: line.is_writable,
    };
    parse_mountinfo(&table).filter(|line| line.is_xfs).map(mount).collect()
}
