//! What an inode without a path is: the label that `names` gives in place of paths.

use crate::addr::Ino;
use crate::error::Result;
use crate::format::features::Feature;
use crate::format::inode::FLAG2_METADATA;
use crate::fs::Filesystem;

/// Why an inode has no path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Label {
    /// The file of user quotas.
    UserQuota,
    /// The file of group quotas.
    GroupQuota,
    /// The file of project quotas.
    ProjectQuota,
    /// The bitmap of free realtime space.
    RealtimeBitmap,
    /// The summary of that bitmap.
    RealtimeSummary,
    /// The rmap tree of a realtime group.
    RealtimeRmap,
    /// The refcount tree of a realtime group.
    RealtimeRefcount,
    /// A directory in the hidden tree of metadata files.
    MetadataDirectory,
    /// A metadata file of another type.
    MetadataFile,
    /// It was deleted while open. The mount that replays the log frees it.
    Unlinked,
    /// It should have a name, and none was found.
    Unreachable,
}

/// Set in the superblock while project quotas are counted.
const PROJECT_ACCOUNTING: u16 = 0x8;

impl Label {
    /// The words that `xfslens` prints.
    pub fn name(self) -> &'static str {
        match self {
            Self::UserQuota => "user quota",
            Self::GroupQuota => "group quota",
            Self::ProjectQuota => "project quota",
            Self::RealtimeBitmap => "realtime bitmap",
            Self::RealtimeSummary => "realtime summary",
            Self::RealtimeRmap => "realtime rmap",
            Self::RealtimeRefcount => "realtime refcount",
            Self::MetadataDirectory => "metadata directory",
            Self::MetadataFile => "metadata file",
            Self::Unlinked => "unlinked",
            Self::Unreachable => "unreachable",
        }
    }

    /// From the type that a metadata inode gives itself.
    pub(crate) fn of_metatype(metatype: u16) -> Self {
        match metatype {
            1 => Self::MetadataDirectory,
            2 => Self::UserQuota,
            3 => Self::GroupQuota,
            4 => Self::ProjectQuota,
            5 => Self::RealtimeBitmap,
            6 => Self::RealtimeSummary,
            7 => Self::RealtimeRmap,
            8 => Self::RealtimeRefcount,
            _ => Self::MetadataFile,
        }
    }
}

impl Filesystem {
    /// The inodes that the superblock names, other than the root.
    pub(crate) fn superblock_inodes(&self) -> impl Iterator<Item = (Ino, Label)> + use<> {
        let (geometry, sb) = (self.geometry(), &self.geometry().superblock);
        // v4 has one field for group or project quotas.
        let group_field_is_project = !geometry.is_v5() && sb.qflags.get() & PROJECT_ACCOUNTING != 0;
        let fields = [
            (sb.rbmino, Label::RealtimeBitmap, true),
            (sb.rsumino, Label::RealtimeSummary, true),
            (sb.uquotino, Label::UserQuota, true),
            (sb.gquotino, if group_field_is_project { Label::ProjectQuota } else { Label::GroupQuota }, true),
            (sb.pquotino, Label::ProjectQuota, geometry.is_v5()),
            (sb.metadirino, Label::MetadataDirectory, geometry.has(Feature::Metadir)),
        ];
        let named =
            fields.into_iter().filter(|&(ino, _, exists)| exists && !matches!(ino.get(), 0 | u64::MAX));
        named.map(|(ino, label, _)| (Ino(ino.get()), label))
    }

    /// The label that the superblock gives an inode.
    pub(crate) fn label_in_superblock(&self, ino: Ino) -> Option<Label> {
        self.superblock_inodes().find(|&(named, _)| named == ino).map(|(_, label)| label)
    }

    /// The label of an inode that no directory entry names.
    pub(super) fn label_of_nameless(&self, ino: Ino) -> Result<Label> {
        if let Some(label) = self.label_in_superblock(ino) {
            return Ok(label);
        }
        let inode = self.inode(ino)?;
        Ok(match inode.core() {
            core if core.has_flag2(FLAG2_METADATA) => Label::of_metatype(core.onlink.get()),
            core if core.link_count() == 0 => Label::Unlinked,
            _ => Label::Unreachable,
        })
    }
}
