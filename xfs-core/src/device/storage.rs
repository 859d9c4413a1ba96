//! What the kernel's block devices lie on, as sysfs tells it. `inputs.rs` and `mounts.rs` use this to see
//! that two paths lead to the same bytes.
//!
//! A partition and a loop device are a stretch of one thing below, at a known offset. Of a device-mapper or
//! md device sysfs names only the members (`slaves`), so below one of those a byte may be anywhere in any
//! member.

use std::fs::{self, File, Metadata};
use std::ops::Range;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::{Dev, OFlags, major, makedev, minor};

/// Far more devices than any stack has. It ends the walk if sysfs changes meanwhile.
const MAX_PLACES: usize = 4096;

/// The identity of a block device or a file: its device number, or its filesystem and inode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Storage {
    Block(Dev),
    File { host: Dev, inode: u64 },
}

impl Storage {
    pub fn of(metadata: &Metadata) -> Self {
        if metadata.file_type().is_block_device() {
            Self::Block(metadata.rdev())
        } else {
            Self::File { host: metadata.dev(), inode: metadata.ino() }
        }
    }

    /// The block device "major:minor".
    pub fn numbered(number: &str) -> Option<Self> {
        let (major, minor) = number.trim().split_once(':')?;
        Some(Self::Block(makedev(major.parse().ok()?, minor.parse().ok()?)))
    }

    fn in_sysfs(self) -> Option<PathBuf> {
        let Self::Block(number) = self else { return None };
        Some(format!("/sys/dev/block/{}:{}", major(number), minor(number)).into())
    }

    /// A file in the block device's directory of sysfs.
    pub fn attribute(self, name: &str) -> Option<String> {
        Some(fs::read_to_string(self.in_sysfs()?.join(name)).ok()?.strip_suffix('\n')?.to_owned())
    }

    /// A block device's length in bytes.
    pub fn size(self) -> Option<u64> {
        self.attribute("size")?.parse::<u64>().ok()?.checked_mul(512)
    }

    /// Opens a block device by the name that the kernel gives it.
    pub fn open(self) -> Option<File> {
        let uevent = self.attribute("uevent")?;
        let path = Path::new("/dev").join(uevent.lines().find_map(|line| line.strip_prefix("DEVNAME="))?);
        let file = File::options().read(true).custom_flags(OFlags::NONBLOCK.bits() as i32).open(path).ok()?;
        (Self::of(&file.metadata().ok()?) == self).then_some(file)
    }

    /// Whether it is a block device that may be served from a file which sysfs does not lead to.
    pub fn hides_its_source(self) -> bool {
        let Some(directory) = self.in_sysfs() else { return false };
        let is_nbd = directory.join("pid").exists();
        !directory.exists() || is_nbd || directory.join("loop").exists() && self.backing_file().is_none()
    }

    fn backing_file(self) -> Option<Self> {
        Some(Self::of(&fs::metadata(self.attribute("loop/backing_file")?).ok()?))
    }

    /// The name of a loop device through which this file can be written.
    pub fn writable_loop_device(self) -> Option<String> {
        fs::read_dir("/sys/block").ok()?.flatten().find_map(|entry| {
            let device = Self::numbered(&fs::read_to_string(entry.path().join("dev")).ok()?)?;
            let is_it = device.backing_file()? == self && device.attribute("ro")? == "0";
            is_it.then(|| entry.file_name().to_string_lossy().into_owned())
        })
    }

    /// What a partition or a loop device is part of, and from which byte.
    fn whole(self) -> Option<(Self, u64)> {
        if let Some(sector) = self.attribute("start") {
            let disk = Self::numbered(&self.attribute("../dev")?)?;
            return Some((disk, sector.parse::<u64>().ok()?.checked_mul(512)?));
        }
        Some((self.backing_file()?, self.attribute("loop/offset")?.parse().ok()?))
    }

    fn members(self) -> impl Iterator<Item = Self> {
        let entries = self.in_sysfs().and_then(|directory| fs::read_dir(directory.join("slaves")).ok());
        let member =
            |entry: fs::DirEntry| Self::numbered(&fs::read_to_string(entry.path().join("dev")).ok()?);
        entries.into_iter().flatten().flatten().filter_map(member)
    }

    /// Itself and all that it needs: also the device of the filesystem that an image file is in.
    pub fn with_all_below(self) -> Vec<Self> {
        descend(self, |&storage| match storage {
            Self::File { host, .. } => {
                Some(Self::Block(host)).filter(|_| major(host) != 0).into_iter().collect()
            }
            Self::Block(_) => {
                storage.whole().map(|(whole, _)| whole).into_iter().chain(storage.members()).collect()
            }
        })
    }
}

/// Where one byte lies in a device or file: exactly, or somewhere within `bytes`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct ByteLocation {
    pub storage: Storage,
    pub bytes: Range<u64>,
}

impl ByteLocation {
    pub fn at(storage: Storage, byte: u64) -> Self {
        Self { storage, bytes: byte..byte.saturating_add(1) }
    }

    pub fn anywhere_in(storage: Storage) -> Self {
        Self { storage, bytes: 0..storage.size().unwrap_or(u64::MAX) }
    }

    pub fn is_exact(&self) -> bool {
        self.bytes.end - self.bytes.start == 1
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.storage == other.storage
            && self.bytes.start < other.bytes.end
            && other.bytes.start < self.bytes.end
    }

    /// The same byte in this and in each device below.
    pub fn at_every_level(self) -> Vec<Self> {
        descend(self, |Self { storage, bytes }| match storage.whole() {
            Some((storage, start)) => {
                vec![Self {
                    storage,
                    bytes: bytes.start.saturating_add(start)..bytes.end.saturating_add(start),
                }]
            }
            None => storage.members().map(Self::anywhere_in).collect(),
        })
    }
}

/// `top` and all that `below` leads to from it, each once.
fn descend<T: PartialEq>(top: T, below: impl Fn(&T) -> Vec<T>) -> Vec<T> {
    let (mut found, mut next) = (vec![top], 0);
    while next < found.len().min(MAX_PLACES) {
        for lower in below(&found[next]) {
            if !found.contains(&lower) {
                found.push(lower);
            }
        }
        next += 1;
    }
    found
}
