//! What a fork's extent list should hold, worked out from reverse mappings.
//!
//! `recover` and the rebuild use this in place of a damaged bmap btree.

use super::block_set::Positions;
use super::mapping::Mapping;
use crate::addr::{FileBlock, Ino};
use crate::answer::{Answer, Caveats};
use crate::error::{Error, ErrorKind, Place, Result, Structure};
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::format::inode::Fork;
use crate::fs::Filesystem;
use crate::monitor::Monitor;
use crate::parallel;
use crate::trees::extents::{Extent, FORK_END, MAX_EXTENT_LEN};
use crate::trees::rmap::Rmap;

impl Filesystem {
    /// The extents of a fork in file order, from the rmap trees alone. The inode need not be readable.
    ///
    /// The call reads every rmap tree in full. Extents that continue each other come out as one,
    /// up to the longest that the format allows. Offsets that two records claim are left out, with a gap.
    /// [`ErrorKind::Unsupported`] without [`Feature::Rmap`], and for data in a realtime section without groups.
    pub fn derive_extents(
        &self,
        ino: Ino,
        fork: Fork,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<Extent>>> {
        let (mappings, mut caveats) = self.mappings_in_rmap(ino, fork, monitor)?.into_parts();
        let extents = extents_of(ino, fork, mappings, self.geometry()).report_to(&mut caveats);
        Ok(Answer::new(extents, caveats))
    }

    /// All that the rmap trees give to an inode, in no order. Fails if they cannot know about `fork`.
    pub(super) fn mappings_in_rmap(
        &self,
        ino: Ino,
        fork: Fork,
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer<Vec<Mapping>>> {
        let geometry = self.geometry();
        if !geometry.has(Feature::Rmap) {
            let message = "this filesystem has no reverse mappings: it was made without rmapbt";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        if !geometry.could_be_ino(ino) {
            let message = format_args!("no inode {ino}: it would lie outside every AG");
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        let groups: Vec<_> = self.groups().collect();
        let search = |(found, caveats): &mut (Vec<Mapping>, Caveats), unit: usize| {
            let address = |block| geometry.block_addr(groups[unit].number(), block);
            let Some(mut walk) = caveats.tolerate(groups[unit].walk::<Rmap>()) else { return };
            while let Some(step) = walk.next_step() {
                let records = caveats.tolerate(step).map_or(&[][..], |step| step.records);
                let own = records.iter().filter(|record| record.raw_owner == ino.0);
                found.extend(own.map(|record| Mapping::of_record_at(address(record.start), record)));
            }
        };
        let parts = self.thread_pool(monitor).fold(
            "reading reverse mappings",
            groups.len(),
            Default::default,
            search,
        )?;
        let (parts, caveats) = Caveats::gather(parts).into_parts();
        let mappings = parallel::concat(parts);
        let has_data = mappings.iter().any(|mapping| mapping.has_offset() && !mapping.flags.attr);
        if fork == Fork::Data && !has_data && geometry.realtime_blocks > 0 && geometry.rt_group_count == 0 {
            self.rule_out_realtime(ino)?;
        }
        Ok(Answer::new(mappings, caveats))
    }

    /// Without realtime groups no tree knows of realtime data, so the trees' silence does not prove a fork empty.
    fn rule_out_realtime(&self, ino: Ino) -> Result<()> {
        let lies = match self.linked_inode(ino) {
            Ok(inode) if !inode.is_realtime() => return Ok(()),
            Ok(_) => "lies",
            Err(_) => "may lie",
        };
        let message =
            format_args!("it {lies} on the realtime device, which the AGs' rmap trees do not cover");
        Err(Error::new(ErrorKind::Unsupported, message).at(Place::of(Structure::FileData).of_inode(ino)))
    }
}

/// The extents of `fork`, from the mappings of its inode in any order. Those of the other fork and of
/// the extent trees are passed over. Offsets that are mapped twice are left out, with a gap.
pub(crate) fn extents_of(
    ino: Ino,
    fork: Fork,
    mut mappings: Vec<Mapping>,
    geometry: &Geometry,
) -> Answer<Vec<Extent>> {
    mappings.retain(|mapping| mapping.has_offset() && mapping.flags.attr == (fork == Fork::Attr));
    mappings.sort_unstable_by_key(|mapping| (mapping.offset, mapping.start));
    mappings.dedup_by(|next, kept| kept.absorb(next, geometry));
    let offsets = |mapping: &Mapping| mapping.offset.0..mapping.offset.0 + mapping.len;

    let (mut contested, mut caveats) = (Vec::new(), Caveats::default());
    let mut furthest: Option<&Mapping> = None;
    for mapping in &mappings {
        if let Some(earlier) = furthest.filter(|earlier| offsets(earlier).end > mapping.offset.0) {
            contested.push(mapping.offset.0..offsets(earlier).end.min(offsets(mapping).end));
            caveats.add_gap(conflict(earlier, mapping).at(Place::of(Structure::RmapTree).of_inode(ino)));
        }
        furthest = furthest.filter(|earlier| offsets(earlier).end >= offsets(mapping).end).or(Some(mapping));
    }

    let certain = Positions::new(std::iter::once(0..FORK_END.0).collect()).without(contested);
    let mut extents = Vec::with_capacity(mappings.len());
    for mapping in &mappings {
        for range in certain.within(offsets(mapping)) {
            extents.extend(range.clone().step_by(MAX_EXTENT_LEN as usize).map(|offset| Extent {
                offset: FileBlock(offset),
                start: mapping.start.advanced(offset - mapping.offset.0),
                len: (range.end - offset).min(MAX_EXTENT_LEN) as u32,
                unwritten: mapping.flags.unwritten,
            }));
        }
    }
    Answer::new(extents, caveats)
}

#[cold]
fn conflict(earlier: &Mapping, later: &Mapping) -> Error {
    let other = earlier.start.advanced(later.offset - earlier.offset);
    let found = format_args!("both {other} and {}", later.start);
    Error::damaged(format_args!("block at file offset {}", later.offset), "one", found)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::addr::{AgBlock, AgNumber, BlockAddr};
    use crate::tests::geometry;
    use crate::trees::owner::Owner;

    const INO: Ino = Ino(131);

    fn mapping(offset: u64, start: u32, len: u64) -> Mapping {
        let start = BlockAddr::Data(AgNumber(1), AgBlock(start));
        Mapping { offset: FileBlock(offset), ..Mapping::special(start, len, Owner::Inode(INO)) }
    }

    #[test]
    fn a_long_record_is_cut_at_the_21_bit_limit() {
        let extents =
            extents_of(INO, Fork::Data, vec![mapping(5, 100, 5_000_000)], &geometry()).complete().unwrap();
        let rows: Vec<_> = extents.iter().map(|e| (e.offset.0, e.start.block(), e.len)).collect();
        assert_eq!(
            rows,
            [(5, 100, 2_097_151), (2_097_156, 2_097_251, 2_097_151), (4_194_307, 4_194_402, 805_698)]
        );
    }

    #[test]
    fn exactly_the_offsets_with_one_claim_are_kept() {
        let mut rng = xfs_testkit::rng("fork from mappings");
        for _ in 0..2000 {
            let random = |index: u32| mapping(rng.u64(..40), 100 * index, rng.u64(1..12));
            let mappings: Vec<Mapping> = (0..5).map(random).collect();
            let claims = |offset: u64| -> Vec<u64> {
                let covering = mappings.iter().filter(|m| (m.offset.0..m.offset.0 + m.len).contains(&offset));
                covering.map(|m| m.start.block() + offset - m.offset.0).collect()
            };
            let expected: Vec<_> =
                (0..60).filter(|&o| claims(o).len() == 1).map(|o| (o, claims(o)[0])).collect();

            let (extents, caveats) = extents_of(INO, Fork::Data, mappings.clone(), &geometry()).into_parts();
            let blocks = |e: Extent| (0..e.len.into()).map(move |n| (e.offset.0 + n, e.start.block() + n));
            assert_eq!(extents.into_iter().flat_map(blocks).collect::<Vec<_>>(), expected);
            assert_eq!(caveats.is_partial(), (0..60).any(|offset| claims(offset).len() > 1));
        }
    }
}
