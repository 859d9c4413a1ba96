//! Describing each volume of a survey.

use super::survey::Survey;
use crate::device::{Content, Membership};
use crate::format::geometry::Geometry;
use crate::format::uuid::Uuid;
use crate::fs::superblocks::read_superblock;

/// A disk, a partition, an array or a logical volume, or something that a scan found in one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct VolumeInfo {
    /// What [`OpenOptions::volume`](crate::OpenOptions::volume) takes: `p2`, `vg/data`, `md/home`, a disk's path.
    ///
    /// For a find of a scan it is the volume that `offset` counts in, and `None` for the image.
    pub name: Option<String>,
    /// `disk`, `partition`, a virtual disk's format, a RAID level, an LVM segment type, or `found` by a scan.
    pub kind: String,
    /// Its length in bytes.
    pub size: u64,
    /// `xfs`, `partitions`, `md`, `lvm`, `luks`, `swap`, `ext4` and so on, or `unknown`.
    pub content: &'static str,
    /// The byte of its disk at which it starts, if it is a plain part of one.
    pub offset: Option<u64>,
    /// The label of the XFS in it, unless that is empty.
    pub label: Option<Vec<u8>>,
    /// The UUID of the XFS in it.
    pub uuid: Option<Uuid>,
    /// What is wrong with it, or why it is not read.
    pub problem: Option<String>,
}

impl VolumeInfo {
    pub(super) fn holding(self, geometry: Option<&Geometry>) -> Self {
        let label = geometry.map(|geometry| geometry.label.clone()).filter(|label| !label.is_empty());
        Self { label, uuid: geometry.map(|geometry| geometry.uuid), ..self }
    }
}

impl Membership {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Array => "md",
            Self::VolumeGroup => "lvm",
        }
    }

    /// Completes "it is".
    pub(super) fn description(self) -> &'static str {
        match self {
            Self::Array => "a member of an MD RAID array",
            Self::VolumeGroup => "an LVM physical volume",
        }
    }
}

impl Survey<'_> {
    /// Explores everything and lists it, each volume after those that it lies on.
    pub fn list(&mut self) -> Vec<VolumeInfo> {
        self.name_every_array();
        self.explore_disks(0);
        (0..self.nodes.len()).map(|index| self.describe(index)).collect()
    }

    fn describe(&self, index: usize) -> VolumeInfo {
        let node = &self.nodes[index];
        let superblock =
            self.reader(index).filter(|_| node.looks_like_xfs()).map(|xfs| read_superblock(&*xfs, 0));
        let mut problems: Vec<String> = node.problem.iter().map(ToString::to_string).collect();
        problems.extend(node.warnings.iter().map(ToString::to_string));
        problems.extend(superblock.as_ref().and_then(|read| read.as_ref().err()).map(ToString::to_string));
        let content = match (node.membership, node.content) {
            (Some(membership), _) => membership.name(),
            _ if node.has_table => "partitions",
            (_, Some(Content::Xfs | Content::XfsRemains)) => "xfs",
            (_, Some(Content::Metadump)) => "metadump",
            (_, Some(Content::Foreign(foreign))) => {
                problems.extend(foreign.is_container().then(|| format!("not read: it is {foreign}")));
                foreign.id()
            }
            (_, None) => "unknown",
        };
        let info = VolumeInfo {
            name: Some(node.name.clone()),
            kind: node.kind.clone(),
            size: node.size,
            content,
            offset: node.place.map(|(_, start)| start),
            label: None,
            uuid: None,
            problem: (!problems.is_empty()).then(|| problems.join("; ")),
        };
        info.holding(superblock.and_then(Result::ok).as_ref())
    }
}
