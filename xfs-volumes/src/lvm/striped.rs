//! A logical volume of linear and striped segments, as a device. A thin pool's data and metadata are read
//! through these too.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use xfs_core::{Device, Layer, Role, Segment};

use super::group::Group;
use super::metadata::{LvSegment, Target};
use crate::problem::at;
use crate::striping::{Prefetch, check_read};

pub(super) struct StripedVolume {
    pub group: Arc<Group>,
    /// An index into the group's logical volumes.
    pub lv: usize,
    size: u64,
}

/// Bytes that are consecutive both in the volume and in one physical volume.
struct Piece {
    /// In the volume.
    offset: u64,
    pv: usize,
    bytes: Range<u64>,
}

impl StripedVolume {
    /// Fails with the target of a segment that is neither linear nor striped.
    pub fn new(group: &Arc<Group>, lv: usize) -> Result<Self, &Target> {
        let volume = &group.metadata.lvs[lv];
        match volume.segments.iter().find(|segment| !matches!(segment.target, Target::Striped { .. })) {
            Some(segment) => Err(&segment.target),
            None => Ok(Self { group: Arc::clone(group), lv, size: volume.size() }),
        }
    }

    fn segments(&self) -> &[LvSegment] {
        &self.group.metadata.lvs[self.lv].segments
    }

    /// The physical volumes that it needs and that are not there, sorted.
    pub fn missing(&self) -> Vec<usize> {
        let stripes = self.segments().iter().flat_map(|segment| match &segment.target {
            Target::Striped { stripes, .. } => &stripes[..],
            _ => &[],
        });
        let mut pvs: Vec<_> =
            stripes.map(|stripe| stripe.pv).filter(|&pv| self.group.member_of_pv[pv].is_none()).collect();
        pvs.sort_unstable();
        pvs.dedup();
        pvs
    }

    /// The pieces of `bytes` in order, up to the volume's end.
    fn pieces(&self, bytes: Range<u64>) -> impl Iterator<Item = Piece> {
        let (segments, mut offset) = (self.segments(), bytes.start);
        std::iter::from_fn(move || {
            let wanted = bytes.end.checked_sub(offset).filter(|&len| len > 0)?;
            let segment = segments.get(segments.partition_point(|segment| segment.bytes.end <= offset))?;
            let Target::Striped { striping, stripes } = &segment.target else { return None };
            let (column, within) = striping.down(offset - segment.bytes.start);
            let len = wanted.min(segment.bytes.end - offset).min(striping.run(within));
            let (pv, start) = (stripes[column].pv, stripes[column].bytes.start + within);
            let piece = Piece { offset, pv, bytes: start..start + len };
            offset += len;
            Some(piece)
        })
    }

    /// The pieces of `bytes` that are there, each as its offset, its member, and its bytes in that.
    pub fn present(&self, bytes: Range<u64>) -> impl Iterator<Item = (u64, usize, Range<u64>)> {
        self.pieces(bytes)
            .filter_map(|piece| Some((piece.offset, self.group.member_of_pv[piece.pv]?, piece.bytes)))
    }
}

impl Device for StripedVolume {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        check_read(self.name(), self.size, offset, buffer.len())?;
        for Piece { offset: start, pv, bytes } in self.pieces(offset..offset + buffer.len() as u64) {
            let part = &mut buffer[(start - offset) as usize..][..(bytes.end - bytes.start) as usize];
            let read = match self.group.member_of_pv[pv] {
                Some(member) => self.group.members[member].read_exact_at(part, bytes.start),
                None => Err(io::Error::other("it is missing")),
            };
            let (name, id) = (self.name(), &self.group.metadata.pvs[pv].id);
            read.map_err(|cause| {
                at(
                    format_args!("byte {start} of {name} is byte {} of physical volume {id}", bytes.start),
                    &cause,
                )
            })?;
        }
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn prefetch(&self, offset: u64, len: u64) {
        let mut prefetch = Prefetch::new(self.members());
        self.present(offset..offset.saturating_add(len))
            .for_each(|(_, member, bytes)| prefetch.add(member, bytes));
        prefetch.finish();
    }

    fn as_layer(&self) -> Option<&dyn Layer> {
        Some(self)
    }
}

impl Layer for StripedVolume {
    fn name(&self) -> &str {
        &self.group.names[self.lv]
    }

    fn members(&self) -> &[Arc<dyn Device>] {
        &self.group.members
    }

    fn map_down(&self, bytes: Range<u64>, found: &mut dyn FnMut(Segment)) -> io::Result<()> {
        for (offset, member, bytes) in self.present(bytes) {
            found(Segment::new(member, bytes, Role::Data { offset, redundant: false }));
        }
        Ok(())
    }

    fn map_up(&self, member: usize, bytes: Range<u64>, found: &mut dyn FnMut(Segment)) -> io::Result<()> {
        let data = |offset, len| Ok((Role::Data { offset, redundant: false }, len));
        self.group.map_up(member, bytes, &[(self.lv, &data)], found)
    }
}
