//! Whether the kernel is writing to the filesystem that we read.

use std::fs::{self, File, Metadata};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use rustix::fs::{major, minor};

/// Far more than anyone stacks partitions and loop devices.
const MAX_LAYERS: usize = 16;

/// Where the XFS that starts at byte `start` of `file` is mounted read-write, if we can see that it is.
///
/// The two may be reached by different routes: a whole disk and its partition, an image and a loop device.
pub(crate) fn read_write_mount(file: &File, start: u64) -> Option<String> {
    let table = fs::read("/proc/self/mountinfo").ok()?;
    let table = String::from_utf8_lossy(&table);
    let mut mounts = table.lines().filter_map(read_write_xfs).peekable();
    mounts.peek()?;
    let ours = Storage::of(&file.metadata().ok()?).lowest(start);
    let (_, directory) = mounts.find(|(device, _)| Storage::Block((*device).into()).lowest(0) == ours)?;
    // The kernel escapes white space in octal. Only the plain space is safe to print.
    Some(directory.replace("\\040", " ").replace(char::is_control, "?"))
}

/// Whether two files or devices lie in the same place in the end, as an image and its loop device do.
pub(super) fn same_storage(a: &Metadata, b: &Metadata) -> bool {
    Storage::of(a).lowest(0).0 == Storage::of(b).lowest(0).0
}

/// The device number and directory of a line of mountinfo.
fn read_write_xfs(line: &str) -> Option<(&str, &str)> {
    let (mount, filesystem) = line.split_once(" - ")?;
    // The filesystem's own options count: a read-only bind mount does not stop writes through another.
    let writable = filesystem.starts_with("xfs ") && filesystem.split(' ').nth(2)?.starts_with("rw");
    let mut fields = mount.split(' ');
    writable.then_some((fields.nth(2)?, fields.nth(1)?))
}

#[derive(PartialEq, Eq)]
enum Storage {
    /// As "major:minor".
    Block(String),
    File {
        device: u64,
        inode: u64,
    },
}

impl Storage {
    fn of(metadata: &Metadata) -> Self {
        if metadata.file_type().is_block_device() {
            Self::Block(format!("{}:{}", major(metadata.rdev()), minor(metadata.rdev())))
        } else {
            Self::File { device: metadata.dev(), inode: metadata.ino() }
        }
    }

    /// The disk or file that holds byte `offset` in the end, and the offset there.
    fn lowest(mut self, mut offset: u64) -> (Self, u64) {
        for _ in 0..MAX_LAYERS {
            let Some((below, start)) = self.below() else { break };
            (self, offset) = (below, offset.saturating_add(start));
        }
        (self, offset)
    }

    /// What a partition or a loop device is part of, and from which byte.
    fn below(&self) -> Option<(Self, u64)> {
        let Self::Block(number) = self else { return None };
        let directory = Path::new("/sys/dev/block").join(number);
        let attribute =
            |name| Some(fs::read_to_string(directory.join(name)).ok()?.strip_suffix('\n')?.to_owned());
        if let Some(sector) = attribute("start") {
            return Some((Self::Block(attribute("../dev")?), sector.parse::<u64>().ok()?.checked_mul(512)?));
        }
        let backing = fs::metadata(attribute("loop/backing_file")?).ok()?;
        Some((Self::of(&backing), attribute("loop/offset")?.parse().ok()?))
    }
}
