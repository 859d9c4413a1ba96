//! A volume group with those of its physical volumes that were given, and the reverse map from each byte of
//! them to the logical volume that owns it. A bad sector is followed up through this.

use std::collections::HashMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use xfs_core::{Device, Role, Segment};

use super::label::PhysicalVolume;
use super::metadata::{Metadata, Target};
use crate::striping::Striping;

pub(super) struct Group {
    pub metadata: Metadata,
    /// `GROUP/VOLUME`, for each logical volume.
    pub names: Vec<Arc<str>>,
    pub members: Vec<Arc<dyn Device>>,
    /// For each physical volume of the metadata, its index in `members`.
    pub member_of_pv: Vec<Option<usize>>,
    contents: Vec<Contents>,
}

/// What one member holds.
#[derive(Default)]
struct Contents {
    reserved: Vec<Range<u64>>,
    /// Sorted, and without overlap.
    allocations: Vec<Allocation>,
}

/// One stripe of a segment.
struct Allocation {
    bytes: Range<u64>,
    lv: usize,
    segment_start: u64,
    striping: Striping,
    column: usize,
}

/// Takes an offset in a volume and a length. Gives the role there, and for how much of that length it holds.
pub(super) type RoleAt<'a> = &'a dyn Fn(u64, u64) -> io::Result<(Role, u64)>;

impl Group {
    /// Of two `pvs` with one UUID, the first is used. The other is a member that holds nothing.
    pub fn new(metadata: Metadata, pvs: &[PhysicalVolume]) -> Self {
        let by_uuid: HashMap<&str, usize> =
            pvs.iter().enumerate().rev().map(|(member, pv)| (pv.uuid.as_str(), member)).collect();
        let member_of = |id: &str| by_uuid.get(id.replace('-', "").as_str()).copied();
        let member_of_pv: Vec<_> = metadata.pvs.iter().map(|pv| member_of(&pv.id)).collect();

        let mut contents: Vec<Contents> = pvs.iter().map(|_| Contents::default()).collect();
        for &member in member_of_pv.iter().flatten() {
            contents[member].reserved.clone_from(&pvs[member].reserved);
        }
        for (lv, volume) in metadata.lvs.iter().enumerate() {
            for segment in &volume.segments {
                let Target::Striped { striping, stripes } = &segment.target else { continue };
                for (column, stripe) in stripes.iter().enumerate() {
                    let Some(member) = member_of_pv[stripe.pv] else { continue };
                    let (bytes, segment_start) = (stripe.bytes.clone(), segment.bytes.start);
                    contents[member].allocations.push(Allocation {
                        bytes,
                        lv,
                        segment_start,
                        striping: *striping,
                        column,
                    });
                }
            }
        }
        for member in &mut contents {
            member.allocations.sort_unstable_by_key(|allocation| allocation.bytes.start);
        }
        Self {
            names: metadata.lvs.iter().map(|lv| format!("{}/{}", metadata.name, lv.name).into()).collect(),
            members: pvs.iter().map(|pv| Arc::clone(&pv.device)).collect(),
            metadata,
            member_of_pv,
            contents,
        }
    }

    /// Reports what `bytes` of a member hold, as seen by one logical volume.
    ///
    /// `own` lists the volumes that it is made of: itself, or a thin volume's pool data and metadata. Their
    /// extents get their roles from the function beside each. Any other volume's are reported by its name.
    pub fn map_up(
        &self,
        member: usize,
        bytes: Range<u64>,
        own: &[(usize, RoleAt<'_>)],
        found: &mut dyn FnMut(Segment),
    ) -> io::Result<()> {
        let Contents { reserved, allocations } =
            self.contents.get(member).ok_or(io::ErrorKind::InvalidInput)?;
        let mut offset = bytes.start;
        while offset < bytes.end {
            let next =
                allocations.get(allocations.partition_point(|allocation| allocation.bytes.end <= offset));
            let (role, len) = match next {
                Some(allocation) if allocation.bytes.start <= offset => {
                    let Allocation { lv, segment_start, striping, column, .. } = *allocation;
                    let (within, len) =
                        (offset - allocation.bytes.start, allocation.bytes.end.min(bytes.end) - offset);
                    match own.iter().find(|(other, _)| *other == lv) {
                        Some((_, role_at)) => role_at(
                            segment_start + striping.up(column, within),
                            len.min(striping.run(within)),
                        )?,
                        None => (Role::Volume(Arc::clone(&self.names[lv])), len),
                    }
                }
                _ => {
                    let is_reserved = reserved.iter().any(|area| area.contains(&offset));
                    let edges = reserved.iter().flat_map(|area| [area.start, area.end]);
                    let edges = edges.chain(next.map(|allocation| allocation.bytes.start));
                    let end = edges.filter(|&edge| edge > offset).fold(bytes.end, u64::min);
                    (if is_reserved { Role::Metadata } else { Role::Unused }, end - offset)
                }
            };
            found(Segment::new(member, offset..offset + len, role));
            offset += len;
        }
        Ok(())
    }
}
