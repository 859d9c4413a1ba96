//! Showing that an AG's blocks add up, without keeping or sorting its mappings.
//!
//! The cross-reference in `space` needs all of an AG's mappings in order, so its memory follows the
//! number of extents. Nearly every AG is sound, and that can be shown from two sums, to which mappings
//! are added in any order and by any thread. Only an AG whose sums differ is cross-referenced, to say
//! what is wrong. Findings therefore never come from here.
//!
//! Both sums use a hash `h` whose seed is random, so that no image can be made to suit it.
//!
//! - **Records.** The sum of `h(mapping)` over what the owners claim equals that over the rmap tree's
//!   records if the two are the same set.
//! - **Coverage.** A run of blocks adds `h(end) - h(start)`. Where runs touch, the terms cancel, so the
//!   sum depends only on how often each block is covered, not on how the runs are cut. Mappings and
//!   free extents must cover each block once, or as often as the refcount tree says:
//!
//! ```text
//!   claimed    |hdr|--- file A ---|  free  |- C -|       expected    |------- the whole AG --------|
//!                      |- file B -|                                         |----------|  refcount 2, less 1
//! ```
//!
//! A claim that may not be shared must also lie outside every refcount record. Together these rule out
//! leaks, cross-links, wrong refcounts and wrong reverse mappings, but for a chance of about 2^-64.

use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

use twox_hash::XxHash3_64;
use zerocopy::IntoBytes;

use super::findings::Findings;
use super::forks::absorb;
use super::group_survey::GroupSurvey;
use super::tree_shape::walk_tree;
use crate::addr::AgBlock;
use crate::btree::TreeKind;
use crate::trees::refcount::RefcountRecord;
use crate::trees::rmap::{Rmap, RmapRecord};

/// A hash function that is chosen at random, once for the process.
#[derive(Clone, Copy)]
pub(super) struct SeededHash(u64);

impl SeededHash {
    pub fn get() -> Self {
        static SEED: LazyLock<u64> = LazyLock::new(|| RandomState::new().hash_one(()));
        Self(*SEED)
    }

    #[inline]
    pub fn of<const N: usize>(self, words: [u64; N]) -> u64 {
        XxHash3_64::oneshot_with_seed(self.0, words.as_bytes())
    }

    #[inline]
    fn of_record(self, record: &RmapRecord) -> u64 {
        self.of([
            u64::from(record.start.0) << 32 | u64::from(record.len),
            record.raw_owner,
            record.raw_offset,
        ])
    }

    #[inline]
    fn of_run(self, start: AgBlock, len: u32) -> i128 {
        let start = u64::from(start.0);
        i128::from(self.of([start + u64::from(len)])) - i128::from(self.of([start]))
    }
}

/// What has been claimed of one AG, less what its trees lead us to expect. Both sums end at 0 if it is sound.
#[derive(Clone, Copy, Default)]
pub(super) struct Fingerprint {
    records: u64,
    /// Wide enough never to wrap, so that a count which is wrong by a power of two loses no bits.
    coverage: i128,
    /// Whether something is already known to be wrong, or could not be read.
    in_doubt: bool,
}

impl Fingerprint {
    /// Adds a mapping, which must be whole: joined with its neighbours as the rmap tree would hold it.
    #[inline]
    pub fn claim(
        &mut self,
        hash: SeededHash,
        record: &RmapRecord,
        may_share: bool,
        survey: &GroupSurvey<'_>,
    ) {
        self.records = self.records.wrapping_add(hash.of_record(record));
        self.coverage += hash.of_run(record.start, record.len);
        self.in_doubt |= !may_share && any_is_shared(shared(survey), record.start, record.len);
    }

    pub fn merge(&mut self, other: &Self) {
        self.records = self.records.wrapping_add(other.records);
        self.coverage += other.coverage;
        self.in_doubt |= other.in_doubt;
    }
}

/// An AG's own side of the sums: its structures, free space, refcounts and rmap tree.
pub(super) struct AgFingerprint {
    pub sums: Fingerprint,
    /// The size of the rmap tree, if there is one.
    pub rmap_blocks: Option<u32>,
    /// What the walk of the rmap tree has noted. For an AG that adds up, it is only the latest write.
    pub findings: Findings,
}

impl AgFingerprint {
    /// Reads the whole rmap tree, if the AG `has_rmap`.
    pub fn new(survey: &GroupSurvey<'_>, has_rmap: bool) -> Self {
        let (hash, mut sums, mut findings) = (SeededHash::get(), Fingerprint::default(), Findings::default());
        let Some((free, _)) = survey.free.as_ref().filter(|_| survey.lost.is_empty()) else {
            return Self { sums: Fingerprint { in_doubt: true, ..sums }, rmap_blocks: None, findings };
        };
        let mut own = survey.mappings.clone();
        own.sort_unstable_by_key(Rmap::key);
        own.dedup_by(|next, kept| absorb(kept, next));
        own.into_iter().for_each(|record| sums.claim(hash, &record, false, survey));
        for extent in free {
            sums.coverage += hash.of_run(extent.start, extent.len);
            sums.in_doubt |= any_is_shared(shared(survey), extent.start, extent.len);
        }
        sums.coverage -= hash.of_run(AgBlock(0), survey.group.blocks());
        for record in shared(survey) {
            sums.coverage -= hash.of_run(record.start, record.len) * (i128::from(record.refcount) - 1);
        }

        let mut rmap_blocks = None;
        if has_rmap {
            rmap_blocks = walk_tree::<Rmap>(survey.group, survey.group.walk(), &mut findings, |step| {
                let records = step.map_or(&[][..], |step| step.records).iter();
                sums.records =
                    records.fold(sums.records, |sum, record| sum.wrapping_sub(hash.of_record(record)));
            });
            sums.in_doubt |= rmap_blocks.is_none() || !findings.is_empty();
        }
        Self { sums, rmap_blocks, findings }
    }

    /// Once the inodes' claims have been merged in: whether a cross-reference would find nothing.
    pub fn adds_up(&self) -> bool {
        !self.sums.in_doubt
            && self.sums.coverage == 0
            && (self.rmap_blocks.is_none() || self.sums.records == 0)
    }
}

#[inline]
fn shared<'a>(survey: &'a GroupSurvey<'_>) -> &'a [RefcountRecord] {
    survey.shared.as_deref().unwrap_or_default()
}

#[inline]
fn any_is_shared(shared: &[RefcountRecord], start: AgBlock, len: u32) -> bool {
    let first = shared.partition_point(|record| record.start + record.len <= start);
    shared.get(first).is_some_and(|record| record.start < start + len)
}
