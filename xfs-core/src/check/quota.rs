//! The records of the quota files, and their counts against what the inodes use.
//!
//! `inode_pass` adds up the usage. The records are dquots: `struct xfs_disk_dquot`.

use std::collections::BTreeMap;

use super::code::Code;
use super::findings::Findings;
use super::forks::BlockUsage;
use crate::addr::{FileBlock, Ino};
use crate::analysis::Label;
use crate::error::{Place, Result, Structure, expect_eq};
use crate::format::bytes::Be64;
use crate::format::inode::{FLAG2_METADATA, Fork};
use crate::format::quota::{QuotaKind, QuotaRecord};
use crate::fs::{Filesystem, Inode, MAX_BAD_BLOCKS};

const COUNTED: [&str; 3] = ["inodes", "blocks", "realtime blocks"];

/// What each user, group and project has of the things in [`COUNTED`].
#[derive(Default)]
pub(super) struct Usage(BTreeMap<(QuotaKind, u32), [u64; 3]>);

impl Usage {
    #[inline]
    pub fn add(&mut self, inode: &Inode<'_>, blocks: BlockUsage) {
        let (core, geometry) = (inode.core(), inode.geometry());
        if geometry.superblock.qflags.get() == 0
            || core.has_flag2(FLAG2_METADATA)
            || inode.fs.superblock_inodes().any(|(ino, label)| ino == inode.ino() && kind_of(label).is_some())
        {
            return;
        }
        let ids = [core.uid.get(), core.gid.get(), core.project(geometry)];
        for key in QuotaKind::ALL.into_iter().zip(ids).filter(|(kind, _)| kind.is_counted(geometry)) {
            self.charge(key, [1, blocks.data_device, blocks.realtime]);
        }
    }

    fn charge(&mut self, key: (QuotaKind, u32), amounts: [u64; 3]) {
        self.0.entry(key).or_default().iter_mut().zip(amounts).for_each(|(sum, amount)| *sum += amount);
    }

    pub fn absorb(&mut self, other: Self) {
        other.0.into_iter().for_each(|(key, amounts)| self.charge(key, amounts));
    }
}

fn kind_of(label: Label) -> Option<QuotaKind> {
    match label {
        Label::UserQuota => Some(QuotaKind::User),
        Label::GroupQuota => Some(QuotaKind::Group),
        Label::ProjectQuota => Some(QuotaKind::Project),
        _ => None,
    }
}

/// Checks those of `files` that hold quotas. `usage` is there if every inode could be counted.
pub(super) fn check(
    fs: &Filesystem,
    files: impl Iterator<Item = (Ino, Label)>,
    usage: Option<&Usage>,
    findings: &mut Findings,
) {
    let usage = usage.filter(|_| !fs.awaits_replay());
    for (ino, kind) in files.filter_map(|(ino, label)| Some((ino, kind_of(label)?))) {
        let is_counted = kind.is_counted(fs.geometry());
        if is_counted && usage.is_none() {
            let message = "its counts were not compared, as the log is dirty or an inode cannot be read";
            findings.say(Code::NotChecked, Place::of(Structure::Quota).of_inode(ino), message);
        }
        let of_kind = |usage: &Usage| {
            usage.0.range((kind, 0)..=(kind, u32::MAX)).map(|(&(_, id), &amounts)| (id, amounts)).collect()
        };
        let mut file = QuotaFile { kind, unmatched: usage.filter(|_| is_counted).map(of_kind), findings };
        let outcome = fs.linked_inode(ino).and_then(|inode| file.check(&inode));
        findings.tolerate(outcome);
    }
}

struct QuotaFile<'a> {
    kind: QuotaKind,
    /// The usage of the IDs whose records are still to come, if counts are compared.
    unmatched: Option<BTreeMap<u32, [u64; 3]>>,
    findings: &'a mut Findings,
}

impl QuotaFile<'_> {
    fn check(&mut self, file: &Inode<'_>) -> Result<()> {
        // Its records are found through its extents, and the kernel never gives it a size.
        let size = expect_eq("size of a quota file", 0, file.size());
        self.findings.tolerate(size.map_err(|error| error.at(file.place(Structure::Quota))));
        let (mut buffer, mut bad_blocks) = (Vec::new(), 0);
        for extent in file.extents(Fork::Data)?.scan() {
            let extent = extent?;
            for offset in (extent.offset.0..extent.end().0).map(FileBlock) {
                let outcome = self.block(file, offset, &mut buffer);
                bad_blocks += u32::from(self.findings.tolerate(outcome).is_none());
                if bad_blocks == MAX_BAD_BLOCKS {
                    return Ok(());
                }
            }
        }
        for (id, used) in self.unmatched.take().filter(|_| bad_blocks == 0).unwrap_or_default() {
            self.compare(id, used, [0; 3], file.place(Structure::Quota));
        }
        Ok(())
    }

    fn block(&mut self, file: &Inode<'_>, offset: FileBlock, buffer: &mut Vec<u8>) -> Result<()> {
        let geometry = file.geometry();
        let place = file.read_metadata(Structure::Quota, Fork::Data, (offset, 1), buffer)?.place;
        let records = buffer.chunks_exact(size_of::<QuotaRecord>());
        let first = offset.0 * records.len() as u64;
        // The block with the highest IDs has records to spare, whose numbers wrap.
        for (bytes, number) in records.zip(first..) {
            let id = number as u32;
            let record =
                QuotaRecord::decode(bytes, self.kind, id, geometry).map_err(|error| error.at(place))?;
            if geometry.is_v5() {
                self.findings.written_at(record.lsn.get(), place);
            }
            if let Some(unmatched) = self.unmatched.as_mut().filter(|_| number == u64::from(id)) {
                let used = unmatched.remove(&id).unwrap_or_default();
                self.compare(id, used, [record.icount, record.bcount, record.rtbcount].map(Be64::get), place);
            }
        }
        Ok(())
    }

    fn compare(&mut self, id: u32, used: [u64; 3], stored: [u64; 3], place: Place) {
        for index in (0..COUNTED.len()).filter(|&index| used[index] != stored[index]) {
            let what = format!("{} of {} {id}", COUNTED[index], self.kind.name());
            self.findings.expect_eq(Code::QuotaCount, place, &what, used[index], stored[index]);
        }
    }
}
