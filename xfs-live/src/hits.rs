//! What does losing these bytes of a mounted filesystem mean, and to whom?

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::{ControlFlow, Range};

use rustix::fs::{AtFlags, FileType, Stat, statat};
use xfs_core::{Answer, ByteRanges, Hit, HitKind, Ino, Mapping, Monitor, Owner, Result, for_live};

use crate::inodes::InodeFacts;
use crate::ioctl::is_in_use;
use crate::mount::Mount;
use crate::walk::{Miss, as_gaps};

/// The type and the size of each inode that matters. The filesystem's own files have the type `Unknown`.
type Inodes = HashMap<Ino, (FileType, u64)>;

impl Mount {
    /// What each of `bytes` is, sorted by owner, kind and offset, with neighbours joined.
    ///
    /// `mappings` are their [`owners`](Self::owners). Offsets that are not in a file count as `bytes` do.
    /// Without `CAP_SYS_ADMIN`, the owners' types and sizes take a walk of the mount.
    pub fn hits(
        &self,
        bytes: &ByteRanges,
        mappings: &[Mapping],
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<Hit>>> {
        let block_size = self.block_size();
        let mut parts: Vec<(&Mapping, u64, Range<u64>)> = Vec::new();
        for mapping in mappings {
            let Some(ag) = mapping.start.ag() else { continue };
            let start = (self.ag_span(ag.0).start + mapping.start.block()) * block_size;
            let within = for_live::within(bytes, start..start + mapping.len * block_size);
            parts.extend(within.map(|range| (mapping, range.start - start, range)));
        }
        let of_chunks = parts.iter().filter(|(mapping, ..)| mapping.owner == Owner::Inodes);
        let of_chunks: ByteRanges = of_chunks.map(|(.., range)| range.clone()).collect();
        let owners = parts.iter().filter_map(|(mapping, ..)| mapping.owner.ino()).collect();
        let (inodes, misses) = match self.inodes_by_bulkstat(&owners, &of_chunks) {
            Ok(inodes) => (inodes, None),
            Err(_) => self
                .inodes_by_walk(&owners, &of_chunks, monitor)
                .map(|(inodes, misses)| (inodes, Some(misses)))?,
        };

        let mut hits = BTreeMap::<(Option<Owner>, HitKind), Vec<Range<u64>>>::new();
        let mut add = |owner, kind, range| hits.entry((owner, kind)).or_default().push(range);
        for (mapping, skipped, range) in parts.iter().cloned() {
            let (owner, flags) = (mapping.owner, mapping.flags);
            let (kind, size) = match owner.ino().map(|ino| inodes.get(&ino)) {
                None if owner == Owner::Free => (HitKind::Free, 0),
                None => (HitKind::Metadata, 0),
                Some(_) if flags.bmbt => (HitKind::ExtentTree, 0),
                Some(_) if flags.attr => (HitKind::Attributes, 0),
                Some(_) if flags.unwritten => (HitKind::Unused, 0),
                Some(Some((FileType::Directory, _))) => (HitKind::Directory, 0),
                Some(Some((FileType::Symlink, _))) => (HitKind::Symlink, 0),
                Some(Some((FileType::Unknown, _))) => (HitKind::Metadata, 0),
                Some(Some(&(_, size))) => (HitKind::Data, size),
                // Bulkstat leaves out only the filesystem's own files. A walk can miss any.
                Some(None) if misses.is_none() => (HitKind::Metadata, 0),
                Some(None) => (HitKind::Data, u64::MAX),
            };
            if kind == HitKind::Data {
                let start = mapping.offset.0 * block_size + skipped;
                let len = size.saturating_sub(start).min(range.end - range.start);
                add(Some(owner), HitKind::Data, start..start + len);
                add(Some(owner), HitKind::Unused, range.start + len..range.end);
            } else {
                add(Some(owner), kind, range);
            }
        }
        for &ino in inodes.keys() {
            let own = for_live::within(&of_chunks, self.bytes_of_inode(ino));
            own.for_each(|range| add(Some(Owner::Inode(ino)), HitKind::Inode, range));
        }
        let unowned = for_live::without(bytes, &parts.into_iter().map(|(.., range)| range).collect());
        let end = self.raw.datablocks * block_size;
        for_live::within(&unowned, 0..end).for_each(|range| add(None, HitKind::Unknown, range));
        for_live::within(&unowned, end..u64::MAX).for_each(|range| add(None, HitKind::Outside, range));

        let joined = |((owner, kind), ranges): (_, Vec<Range<u64>>)| {
            let ranges = ranges.into_iter().collect::<ByteRanges>().as_slice().to_vec();
            ranges.into_iter().map(move |range| for_live::hit(owner, kind, range))
        };
        Ok(for_live::answer(hits.into_iter().flat_map(joined).collect(), as_gaps(misses.unwrap_or_default())))
    }

    fn bytes_of_inode(&self, ino: Ino) -> Range<u64> {
        let size = u64::from(self.raw.inodesize);
        let start = self.block_of(ino) * self.block_size() + ino.0 % self.inodes_per_block() * size;
        start..start + size
    }

    /// The `owners`, and the inodes in use whose blocks meet `of_chunks`.
    fn inodes_by_bulkstat(
        &self,
        owners: &BTreeSet<Ino>,
        of_chunks: &ByteRanges,
    ) -> rustix::io::Result<Inodes> {
        let entry_of = |inode: InodeFacts| (inode.ino, (inode.file_type, inode.size));
        let of_owners = owners.iter().filter_map(|&ino| self.inode(ino).transpose());
        let mut inodes: Inodes =
            of_owners.map(|inode| inode.map(entry_of)).collect::<rustix::io::Result<_>>()?;
        for bytes in of_chunks.as_slice() {
            let [first, last] =
                [bytes.start, bytes.end - 1].map(|byte| self.first_ino_in(byte / self.block_size()).0);
            let numbers = first..last + self.inodes_per_block();
            for inode in self.inodes(numbers.clone()) {
                inodes.extend([entry_of(inode?)]);
            }
            for ino in numbers {
                if !inodes.contains_key(&Ino(ino)) && is_in_use(self.fd(), ino)? {
                    inodes.insert(Ino(ino), (FileType::Unknown, 0));
                }
            }
        }
        Ok(inodes)
    }

    /// The same, for those that have a name.
    fn inodes_by_walk(
        &self,
        owners: &BTreeSet<Ino>,
        of_chunks: &ByteRanges,
        monitor: &mut Monitor<'_>,
    ) -> Result<(Inodes, Vec<Miss>)> {
        let entry_of =
            |stat: Stat| (Ino(stat.st_ino), (FileType::from_raw_mode(stat.st_mode), stat.st_size as u64));
        let mut inodes: Inodes = rustix::fs::stat(&self.top).map(entry_of).into_iter().collect();
        let (mut walker, mut misses) = (self.walker(), Vec::new());
        let mut owners_left = owners.iter().filter(|ino| !inodes.contains_key(ino)).count();
        let is_done = |owners_left| owners_left == 0 && of_chunks.as_slice().is_empty();
        walker.with_special_files = true;
        if !is_done(owners_left) && self.top.is_dir() {
            walker.walk(&self.top, monitor, |entry| {
                let is_owner = owners.contains(&entry.ino);
                let is_hit = for_live::within(of_chunks, self.bytes_of_inode(entry.ino)).next().is_some();
                if (is_owner || is_hit) && !inodes.contains_key(&entry.ino) {
                    match statat(entry.at, entry.name, AtFlags::SYMLINK_NOFOLLOW) {
                        Ok(stat) => {
                            inodes.insert(entry.ino, entry_of(stat).1);
                            owners_left -= usize::from(is_owner);
                        }
                        Err(cause) => misses.push(Miss(entry.path(), cause.into())),
                    }
                }
                if is_done(owners_left) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })?;
        }
        misses.extend(walker.misses.into_iter().chain(self.hidden_part()).filter(|_| !is_done(owners_left)));
        Ok((inodes, misses))
    }
}
