//! Telling what a device holds from its magic numbers, and what to do when it is not XFS.

use std::collections::BTreeMap;
use std::fmt;

use super::source::Device;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    Xfs,
    /// The start of an XFS whose first sector has been overwritten.
    XfsRemains,
    Metadump,
    Foreign(Foreign),
}

/// Something that we do not read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Foreign {
    /// One word, as lists of volumes give it.
    id: &'static str,
    /// Whether an XFS may lie inside.
    is_container: bool,
    /// Completes "this is".
    name: &'static str,
    /// What gets the user further. IMAGE stands for the file, DEVICE for a block device on it.
    advice: Option<&'static str>,
}

impl Foreign {
    pub fn id(self) -> &'static str {
        self.id
    }

    pub fn is_container(self) -> bool {
        self.is_container
    }
}

impl fmt::Display for Foreign {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)?;
        let Some(advice) = self.advice else { return Ok(()) };
        write!(f, ": {advice}")?;
        if advice.contains("DEVICE") {
            f.write_str(" (`losetup --find --show --read-only --partscan IMAGE` makes a device of a file)")?;
        }
        Ok(())
    }
}

const fn container(id: &'static str, name: &'static str, advice: &'static str) -> Content {
    Content::Foreign(Foreign { id, is_container: true, name, advice: Some(advice) })
}

const fn advised(id: &'static str, name: &'static str, advice: &'static str) -> Content {
    Content::Foreign(Foreign { id, is_container: false, name, advice: Some(advice) })
}

const fn named(id: &'static str, name: &'static str) -> Content {
    Content::Foreign(Foreign { id, is_container: false, name, advice: None })
}

const LVM: Content = container(
    "lvm",
    "an LVM physical volume",
    "run `pvs DEVICE` and `vgchange -ay GROUP`, then read /dev/GROUP/VOLUME",
);
const LUKS: Content = container(
    "luks",
    "a LUKS encrypted volume",
    "run `cryptsetup open --readonly DEVICE plain`, then read /dev/mapper/plain",
);
const RAID: Content = container(
    "md",
    "a member of an MD RAID array",
    "run `mdadm --assemble --readonly /dev/md0 DEVICE...` with all its members, then read /dev/md0",
);
const CONVERT: &str = "run `qemu-img convert -O raw IMAGE disk.raw`, then read disk.raw";
const VMDK: Content = container("vmdk", "a VMDK virtual disk", CONVERT);
const E01: Content =
    container("e01", "an Expert Witness (E01) image", "run `ewfmount IMAGE DIR`, then read DIR/ewf1");
const PARTCLONE: Content = container(
    "partclone",
    "a partclone image",
    "run `partclone.restore --restore_raw_file -C -s IMAGE -o disk.raw`, then read disk.raw",
);
const EXT4: Content = advised(
    "ext4",
    "an ext4 (or ext2, ext3) filesystem",
    "`debugfs -R 'icheck BLOCK' IMAGE` names a block's inode, and `ncheck INODE` its path",
);
const BTRFS: Content = advised(
    "btrfs",
    "a btrfs filesystem",
    "`btrfs scrub start -B MOUNTPOINT` names its damaged files in the kernel's log",
);
const NTFS: Content =
    advised("ntfs", "an NTFS filesystem", "`ntfscluster --sector RANGE IMAGE` names a sector's file");
const FAT: Content = named("fat", "a FAT filesystem");

const RAID_MAGIC: &[u8] = b"\xfc\x4e\x2b\xa9";
/// A 0.90 superblock is in the byte order of the machine that wrote it.
const RAID_MAGIC_BIG_ENDIAN: &[u8] = b"\xa9\x2b\x4e\xfc";

/// Bytes that must all be found, each at its offset.
type Marks = &'static [(u64, &'static [u8])];

/// The first match wins. Containers come before filesystems, whose marks they may have outlived.
const SIGNATURES: &[(Marks, Content)] = &[
    // Partitioning a disk can leave the start of the sector as it was.
    (&[(0, b"XFSB"), (510, b"\x55\xaa")], Content::XfsRemains),
    (&[(0, b"XFSB")], Content::Xfs),
    (&[(0, b"XFSM")], Content::Metadump),
    (&[(0, b"XMD2")], Content::Metadump),
    (&[(0, b"LUKS\xba\xbe")], LUKS),
    (&[(0, RAID_MAGIC)], RAID),
    (&[(4096, RAID_MAGIC)], RAID),
    (&[(0, b"LABELONE")], LVM),
    (&[(512, b"LABELONE")], LVM),
    (&[(1024, b"LABELONE")], LVM),
    (&[(1536, b"LABELONE")], LVM),
    (&[(0, b"QFI\xfb")], container("qcow2", "a qcow2 virtual disk", CONVERT)),
    (&[(0, b"KDMV")], VMDK),
    (&[(0, b"# Disk DescriptorFile")], VMDK),
    (&[(0, b"vhdxfile")], container("vhdx", "a VHDX virtual disk", CONVERT)),
    (&[(0, b"conectix")], container("vhd", "a VHD virtual disk", CONVERT)),
    (&[(64, b"\x7f\x10\xda\xbe")], container("vdi", "a VDI virtual disk", CONVERT)),
    (&[(0, b"EVF\t\r\n\xff\0")], E01),
    (&[(0, b"EVF2\r\n\x81\0")], E01),
    (&[(0, b"partclone-image")], PARTCLONE),
    (&[(0, b"\x1f\x8b\x08")], container("gzip", "a gzip-compressed file", "unpack it with `gzip -dk IMAGE`")),
    (
        &[(0, b"\x28\xb5\x2f\xfd")],
        container("zstd", "a zstd-compressed file", "unpack it with `zstd -d --sparse IMAGE`"),
    ),
    (&[(0, b"\xfd7zXZ\0")], container("xz", "an xz-compressed file", "unpack it with `xz -dk IMAGE`")),
    (
        &[(0, b"BZh"), (4, b"1AY&SY")],
        container("bzip2", "a bzip2-compressed file", "unpack it with `bzip2 -dk IMAGE`"),
    ),
    (
        &[(0, b"\x04\x22\x4d\x18")],
        container("lz4", "an lz4-compressed file", "unpack it with `lz4 -d IMAGE disk.raw`"),
    ),
    (&[(0, b"PK\x03\x04")], container("zip", "a zip archive", "unpack it with `unzip IMAGE`")),
    (&[(0, b"7z\xbc\xaf\x27\x1c")], container("7z", "a 7-Zip archive", "unpack it with `7z x IMAGE`")),
    (&[(257, b"ustar")], container("tar", "a tar archive", "unpack it with `tar -xf IMAGE`")),
    (
        &[(0, b"xFSdump0")],
        container("xfsdump", "an xfsdump archive", "list its files with `xfsrestore -t -f IMAGE`"),
    ),
    (&[(0, b"\xfe\xed\xba\xbe")], named("xfs-log", "an external XFS log")),
    (&[(0, b"Frog")], named("xfs-realtime", "an XFS realtime device")),
    (&[(3, b"NTFS    ")], NTFS),
    (&[(54, b"FAT1"), (510, b"\x55\xaa")], FAT),
    (&[(82, b"FAT32"), (510, b"\x55\xaa")], FAT),
    (&[(4086, b"SWAPSPACE2")], named("swap", "swap space")),
    // Two bytes of magic are too few alone, so the high bytes of the block size's logarithm join them.
    (&[(1080, b"\x53\xef"), (1049, b"\0\0\0")], EXT4),
    (&[(65600, b"_BHRfS_M")], BTRFS),
    (&[(512, b"XAGF")], Content::XfsRemains),
    (&[(4096, b"XAGF")], Content::XfsRemains),
];

/// What the marks near the start of `device` say. Sectors that cannot be read say nothing.
pub(crate) fn identify(device: &dyn Device) -> Option<Content> {
    let mut sectors = Sectors::new(device);
    let mut matches = |marks: Marks| marks.iter().all(|&(offset, mark)| sectors.have(offset, mark));
    SIGNATURES.iter().find(|(marks, _)| matches(marks)).map(|&(_, content)| content)
}

/// Recognises the two MD RAID formats that keep their superblock at the end of each member.
///
/// Such a member starts like whatever the array holds, so [`identify`] cannot tell.
pub(crate) fn identify_by_end(device: &dyn Device) -> Option<Content> {
    let size = device.size().ok()?;
    let version_1_0 = size.checked_sub(8192).map(|offset| offset & !4095);
    let version_0_90 = size.checked_sub(65536).map(|offset| offset & !65535);
    let marks =
        [(version_1_0, RAID_MAGIC), (version_0_90, RAID_MAGIC), (version_0_90, RAID_MAGIC_BIG_ENDIAN)];
    let mut sectors = Sectors::new(device);
    marks
        .into_iter()
        .any(|(offset, mark)| offset.is_some_and(|offset| sectors.have(offset, mark)))
        .then_some(RAID)
}

/// Reads each sector at most once, since a bad one can take seconds to fail.
struct Sectors<'a> {
    device: &'a dyn Device,
    read: BTreeMap<u64, Vec<u8>>,
}

impl<'a> Sectors<'a> {
    fn new(device: &'a dyn Device) -> Self {
        Self { device, read: BTreeMap::new() }
    }

    /// No mark crosses from one sector into the next.
    fn have(&mut self, offset: u64, mark: &[u8]) -> bool {
        let start = offset - offset % 512;
        let sector = self.read.entry(start).or_insert_with(|| {
            // A compressed file can be shorter than a sector.
            let len = self.device.size().map_or(0, |size| size.saturating_sub(start).min(512));
            let mut sector = vec![0; len as usize];
            self.device.read_exact_at(&mut sector, start).map_or(Vec::new(), |()| sector)
        });
        sector.get((offset - start) as usize..).is_some_and(|rest| rest.starts_with(mark))
    }
}
