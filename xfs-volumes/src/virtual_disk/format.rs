//! Recognising a virtual disk's format from its magic number, or from the name that an overlay gives its
//! backing file's.

use xfs_core::Device;

use super::{qcow2, vhd, vhdx, vmdk};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Qcow2,
    Vmdk,
    Vhdx,
    Vhd,
}

impl Format {
    /// A device that cannot be read here is taken for a plain disk, which may still be readable elsewhere.
    pub fn probe(device: &dyn Device) -> Option<Self> {
        let start = first_sector(device)?;
        if start.starts_with(qcow2::MAGIC) {
            Some(Self::Qcow2)
        } else if vmdk::is_start(&start) {
            Some(Self::Vmdk)
        } else if start.starts_with(vhdx::MAGIC) {
            Some(Self::Vhdx)
        } else if start.starts_with(vhd::MAGIC) || vhd::ends_in_footer(device) {
            Some(Self::Vhd)
        } else {
            None
        }
    }

    /// The format that QEMU calls `name`.
    pub fn from_qemu_name(name: &str) -> Option<Self> {
        match name {
            "qcow2" => Some(Self::Qcow2),
            "vmdk" => Some(Self::Vmdk),
            "vhdx" => Some(Self::Vhdx),
            "vpc" => Some(Self::Vhd),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Qcow2 => "qcow2",
            Self::Vmdk => "vmdk",
            Self::Vhdx => "vhdx",
            Self::Vhd => "vhd",
        }
    }
}

/// Names a format that is not read, so that a backing file in it is not taken for a raw one.
pub(super) fn probe_foreign(device: &dyn Device) -> Option<&'static str> {
    const SIGNATURES: [(usize, &[u8], &str); 4] = [
        (0, b"QED\0", "qed"),
        (64, b"\x7f\x10\xda\xbe", "vdi"),
        (0, b"WithoutFreeSpace", "parallels"),
        (0, b"WithouFreSpacExt", "parallels"),
    ];
    let start = first_sector(device)?;
    let found = SIGNATURES.iter().find(|(at, magic, _)| start.get(*at..at + magic.len()) == Some(magic));
    found.map(|&(.., name)| name)
}

/// A VMDK descriptor can be shorter than a sector.
fn first_sector(device: &dyn Device) -> Option<Vec<u8>> {
    let mut sector = vec![0; device.size().ok()?.min(512) as usize];
    device.read_exact_at(&mut sector, 0).ok()?;
    Some(sector)
}
