//! Reading whole disks for filesystems that no table names.
//!
//! Every AG starts with a copy of the superblock, and the headers after it bear the AG's number. So any
//! one of them tells where its filesystem starts. A find is real if the headers of its other AGs are
//! where it says. A superblock in a file, in the log or from an earlier filesystem fails that test.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::list::VolumeInfo;
use super::survey::Survey;
use crate::addr::AgNumber;
use crate::answer::Caveats;
use crate::device::{
    ByteRanges, Content, Device, Membership, Part, Window, identify, read_at, written_ranges,
};
use crate::error::Result;
use crate::format::geometry::Geometry;
use crate::format::superblock;
use crate::fs::superblocks::{Evidence, distance_from_start, has_header, read_superblock};
use crate::monitor::Monitor;

const SECTOR: usize = 512;
const READ: u64 = 1 << 20;
/// The device is told this far ahead what comes, so that it never waits for us.
const AHEAD: u64 = 16 * READ;
/// A read that fails is tried again in pieces of this size.
const RETRY: usize = 64 << 10;
/// The most finds that are kept of one disk.
const MAX_FINDS: usize = 4096;
/// The most AGs of one find whose headers are read.
const MAX_AGS_TRIED: u32 = 256;

/// Marks of containers, and how far into one they lie: LVM, MD 1.2 and 1.1, LUKS.
const MARKS: [(&[u8], u64); 4] =
    [(b"LABELONE", 512), (b"\xfc\x4e\x2b\xa9", 4096), (b"\xfc\x4e\x2b\xa9", 0), (b"LUKS\xba\xbe", 0)];

/// What the superblocks of one filesystem say.
struct Find {
    geometry: Geometry,
    /// Where one of them lies.
    superblock: u64,
}

#[derive(Default)]
struct Finds {
    /// By the byte at which each filesystem starts, and its UUID.
    filesystems: BTreeMap<(u64, [u8; 16]), Find>,
    containers: BTreeMap<u64, Content>,
    overflowed: bool,
}

impl Survey<'_> {
    /// What the disks and volumes hold beside all that [`list`](Self::list) has named.
    pub fn scan(&self, monitor: &mut Monitor<'_>, caveats: &mut Caveats) -> Result<Vec<VolumeInfo>> {
        let plans: Vec<_> = (0..self.nodes.len()).filter_map(|index| self.plan(index)).collect();
        let (total, mut done) = (plans.iter().map(|(_, _, bytes)| bytes.bytes()).sum(), 0);
        let (mut rows, mut buffer) = (Vec::new(), Vec::new());
        for (index, device, bytes) in plans {
            let mut finds = Finds::default();
            for range in bytes.as_slice() {
                device.prefetch(range.start, AHEAD.min(range.end - range.start));
                for start in range.clone().step_by(READ as usize) {
                    monitor.report("scanning", done, total)?;
                    device.prefetch(
                        start.saturating_add(AHEAD),
                        READ.min((range.end - start).saturating_sub(AHEAD)),
                    );
                    buffer.resize(READ.min(range.end - start) as usize, 0);
                    read_what_is_there(&*device, &mut buffer, start, caveats);
                    buffer
                        .chunks_exact(SECTOR)
                        .zip((start..).step_by(SECTOR))
                        .for_each(|(sector, at)| finds.note(&*device, sector, at));
                    done += buffer.len() as u64;
                }
            }
            if finds.overflowed {
                let cause = std::io::Error::other(format!("it has more than {MAX_FINDS} stray superblocks"));
                caveats.add_gap(crate::Error::io(
                    format_args!("cannot list all of {}", self.nodes[index].name),
                    cause,
                ));
            }
            rows.extend(self.rows(index, &device, &finds));
        }
        Ok(rows)
    }

    /// The bytes of a disk or a volume to read. The members of a set are read through its volumes instead.
    fn plan(&self, index: usize) -> Option<(usize, Arc<dyn Device>, ByteRanges)> {
        let node = self.nodes.get(index).filter(|node| node.partition.is_none())?;
        let is_assembled = |member: usize| {
            self.nodes[member].membership.is_some()
                && self.nodes.iter().any(|node| node.parents.contains(&member))
        };
        if is_assembled(index) || (index >= self.disks.len() && node.looks_like_xfs()) {
            return None;
        }
        let skipped =
            self.partitions(index).filter(|&(part, _)| is_assembled(part)).map(|(_, bytes)| bytes).collect();
        let written = written_ranges(&**node.device.as_ref()?, node.size);
        Some((index, self.reader(index)?, written.without(&skipped)))
    }

    /// The partitions of node `index`, and their bytes in it.
    fn partitions(&self, index: usize) -> impl Iterator<Item = (usize, Range<u64>)> {
        let parts = self.nodes.iter().enumerate().filter(move |(_, node)| node.parents == [index]);
        parts.filter_map(|(at, node)| Some((at, node.start?..node.start?.saturating_add(node.size))))
    }

    fn rows(&self, index: usize, device: &Arc<dyn Device>, finds: &Finds) -> Vec<VolumeInfo> {
        let named: Vec<_> =
            self.partitions(index).map(|(at, bytes)| (at, bytes.start)).chain([(index, 0)]).collect();
        let row = |offset, size, content, problem| VolumeInfo {
            name: (index > 0).then(|| self.nodes[index].name.clone()),
            kind: "found".into(),
            size,
            content,
            offset: Some(offset),
            label: None,
            uuid: None,
            problem,
        };
        let mut judged: Vec<_> =
            finds.filesystems.iter().map(|(&(start, _), find)| Judged::new(device, start, find)).collect();
        // Of two that start at one byte, the one with the better evidence was made over the other.
        judged.sort_by(|a, b| {
            (a.bytes.start, b.is_real(), &b.evidence).cmp(&(b.bytes.start, a.is_real(), &a.evidence))
        });
        let (mut rows, mut real) = (Vec::new(), Vec::<&Judged>::new());
        for find in &judged {
            let (start, mut problems) = (find.bytes.start, find.problems());
            let around = real.iter().find(|outer| outer.bytes.contains(&start));
            let content = match around {
                Some(_) if !find.is_real() => continue,
                None if !find.is_real() => "stray-superblock",
                Some(outer) if outer.bytes.start == start => "earlier-xfs",
                Some(outer) if outer.is_whole() && find.bytes.end <= outer.bytes.end => {
                    problems.push(format!(
                        "it lies inside the XFS at byte {}, perhaps as a file",
                        outer.bytes.start
                    ));
                    "nested-xfs"
                }
                _ => {
                    real.push(find);
                    "xfs"
                }
            };
            if content != "xfs"
                || !named.iter().any(|&(at, byte)| byte == start && self.nodes[at].looks_like_xfs())
            {
                let problem = (!problems.is_empty()).then(|| problems.join("; "));
                rows.push(
                    row(start, find.bytes.end - start, content, problem).holding(Some(&find.find.geometry)),
                );
            }
        }
        for (&start, content) in &finds.containers {
            let is_known = named.iter().any(|&(_, byte)| byte == start)
                || real.iter().any(|xfs| xfs.bytes.contains(&start));
            let content = match (self.membership(&Part::of(device, start..u64::MAX)), content) {
                (Ok(Some(membership)), _) => Some(Membership::name(membership)),
                (_, Content::Foreign(foreign)) => Some(foreign.id()).filter(|&id| id == "luks"),
                _ => None,
            };
            rows.extend(
                content
                    .filter(|_| !is_known)
                    .map(|content| row(start, self.nodes[index].size - start, content, None)),
            );
        }
        rows.sort_by_key(|row| row.offset);
        rows
    }
}

/// Fills `buffer`, with zeros and a gap where the device fails.
fn read_what_is_there(device: &dyn Device, buffer: &mut [u8], offset: u64, caveats: &mut Caveats) {
    if device.read_exact_at(buffer, offset).is_err() {
        for (piece, at) in buffer.chunks_mut(RETRY).zip((offset..).step_by(RETRY)) {
            if caveats.tolerate(read_at(device, piece, at)).is_none() {
                piece.fill(0);
            }
        }
    }
}

impl Finds {
    fn note(&mut self, device: &dyn Device, sector: &[u8], at: u64) {
        if sector.starts_with(&superblock::MAGIC.to_be_bytes()) {
            return self.note_superblock(device, at);
        }
        for &(_, distance) in MARKS.iter().filter(|(mark, _)| sector.starts_with(mark)) {
            let start = at.checked_sub(distance).filter(|_| self.containers.len() < MAX_FINDS);
            let content = |start| Some((start, identify(&Window::new(device, start..u64::MAX))?));
            self.containers.extend(start.and_then(content));
        }
    }

    fn note_superblock(&mut self, device: &dyn Device, at: u64) {
        let Ok(geometry) = read_superblock(device, at) else { return };
        let is_explained = |(&(start, uuid), find): (&(u64, [u8; 16]), &Find)| {
            let ag_bytes = u64::from(find.geometry.ag_blocks) << find.geometry.block_log;
            uuid == geometry.meta_uuid.0
                && (at - start).is_multiple_of(ag_bytes)
                && at - start < find.geometry.bytes()
        };
        let start = match distance_from_start(device, at, &geometry) {
            Some(distance) => at - distance,
            None if self.filesystems.iter().any(is_explained) => return,
            None => at,
        };
        let (key, has_room) = ((start, geometry.meta_uuid.0), self.filesystems.len() < MAX_FINDS);
        match self.filesystems.get_mut(&key) {
            // Secondaries may predate growing.
            Some(find) if find.geometry.blocks < geometry.blocks => find.geometry = geometry,
            Some(_) => {}
            None if has_room => drop(self.filesystems.insert(key, Find { geometry, superblock: at })),
            None => self.overflowed = true,
        }
    }
}

/// A find, held against the places that it names.
struct Judged<'a> {
    find: &'a Find,
    bytes: Range<u64>,
    ags_tried: usize,
    ags_found: usize,
    evidence: Evidence,
}

impl<'a> Judged<'a> {
    fn new(device: &Arc<dyn Device>, start: u64, find: &'a Find) -> Self {
        let (geometry, window) = (&find.geometry, Window::new(&**device, start..u64::MAX));
        let ags = (0..geometry.ag_count).step_by(geometry.ag_count.div_ceil(MAX_AGS_TRIED) as usize);
        let ags_found = ags.clone().filter(|&ag| has_header(&window, geometry, AgNumber(ag))).count();
        let (bytes, evidence) =
            (start..start.saturating_add(geometry.bytes()), Evidence::of(&window, geometry));
        Self { find, bytes, ags_tried: ags.count(), ags_found, evidence }
    }

    fn is_whole(&self) -> bool {
        self.ags_found == self.ags_tried && self.evidence.has_root
    }

    /// A copy of a filesystem's first sectors has one AG's headers, and nothing that they point to.
    fn is_real(&self) -> bool {
        self.ags_found >= 2 || (self.ags_found == 1 && self.evidence.has_root && self.ags_tried <= 2)
    }

    fn problems(&self) -> Vec<String> {
        let mut problems = Vec::new();
        if self.ags_found < self.ags_tried {
            problems.push(format!("{} of {} AGs have their headers", self.ags_found, self.ags_tried));
        }
        if self.is_real() && self.find.superblock != self.bytes.start {
            let at = self.find.superblock;
            problems
                .push(format!("its first superblock is gone: the offset of another, {at}, also opens it"));
        }
        problems
    }
}
