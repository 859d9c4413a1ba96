//! Reading an AG's headers and all its trees but rmap, and comparing the trees that come in pairs.
//!
//! This is the first stage. Each AG is surveyed by one thread, and the later stages compare the inodes with
//! its `AgSurvey`.

use super::code::Code;
use super::differences::{differences, or_none};
use super::findings::Findings;
use super::group_survey::GroupSurvey;
use super::tree_shape::walk_tree;
use super::{superblock, superblock_copies};
use crate::addr::AgBlock;
use crate::btree::TreeKind;
use crate::error::{Error, Place, Structure};
use crate::format::ag::{Agf, Agi};
use crate::format::features::Feature;
use crate::format::geometry::Geometry;
use crate::fs::{Ag, Filesystem};
use crate::trees::free_space::{Bno, Cnt, FreeExtent};
use crate::trees::inodes::{Finobt, Inobt, InodeChunk};
use crate::trees::owner::Owner;
use crate::trees::refcount::Refcount;
use crate::trees::rmap::Rmap;

/// All that the later stages need of an AG. `None` stands for what could not be read in full.
pub(super) struct AgSurvey<'fs> {
    pub ag: Ag<'fs>,
    /// How its superblock differs from the one in use, if it does.
    pub superblock_difference: Option<Error>,
    pub agf: Option<&'fs Agf>,
    pub agi: Option<&'fs Agi>,
    pub space: GroupSurvey<'fs>,
    /// The chunks that could be read: all, unless `blocks.ino` is `None`.
    pub chunks: Vec<InodeChunk>,
    pub blocks: BlockCounts,
}

/// The sizes of an AG's structures.
#[derive(Clone, Copy, Default)]
pub(super) struct BlockCounts {
    pub free_list: Option<u32>,
    pub bno: Option<u32>,
    pub cnt: Option<u32>,
    pub ino: Option<u32>,
    pub fino: Option<u32>,
    pub refcount: Option<u32>,
}

impl<'fs> AgSurvey<'fs> {
    pub fn new(fs: &'fs Filesystem, ag: Ag<'fs>, findings: &mut Findings) -> Self {
        let geometry = fs.geometry();
        let mut survey = Self {
            ag,
            superblock_difference: superblock_copies::check(fs, ag, findings),
            agf: findings.tolerate(ag.agf()),
            agi: findings.tolerate(ag.agi()),
            space: GroupSurvey::new(ag.as_group()),
            chunks: Vec::new(),
            blocks: BlockCounts::default(),
        };
        survey.space.own(AgBlock(0), geometry.header_blocks, Owner::Fs);
        if let Some((_, start, len)) = geometry.internal_log().filter(|&(log_ag, ..)| log_ag == ag.number()) {
            survey.space.own(start, len, Owner::Log);
        }
        match survey.agf {
            Some(agf) => survey.read_space_trees(agf, geometry, findings),
            None => survey.space.lost.extend([Owner::Ag, Owner::Refc, Owner::Cow]),
        }
        match survey.agi {
            Some(_) => survey.read_inode_trees(geometry, findings),
            None => survey.space.lost.extend([Owner::Inobt, Owner::Inodes]),
        }
        if geometry.is_v5() {
            survey.agf.inspect(|agf| findings.written_at(agf.lsn.get(), survey.place(Structure::Agf)));
            survey.agi.inspect(|agi| findings.written_at(agi.lsn.get(), survey.place(Structure::Agi)));
        }
        survey
    }

    pub fn place(&self, structure: Structure) -> Place {
        self.space.place(structure)
    }

    pub fn place_at(&self, structure: Structure, block: AgBlock) -> Place {
        self.space.place_at(structure, block)
    }

    /// The records that can be read, and the number of blocks if that is all of them.
    fn read_tree<K: TreeKind>(
        &mut self,
        owner: Owner,
        findings: &mut Findings,
    ) -> (Vec<K::Record>, Option<u32>) {
        let mut all = Vec::new();
        let blocks = walk_tree::<K>(self.space.group, self.ag.walk(), findings, |step| {
            if let Some(step) = step {
                step.block.into_iter().for_each(|block| self.space.own(block.block, 1, owner));
                all.extend_from_slice(step.records);
            }
        });
        self.space.lost.extend(blocks.is_none().then_some(owner));
        (all, blocks)
    }

    fn read_space_trees(&mut self, agf: &Agf, geometry: &Geometry, findings: &mut Findings) {
        self.read_free_list(findings);
        self.read_free_space(agf, findings);
        if geometry.has(Feature::Reflink) {
            self.read_refcounts(findings);
        }
        // The rmap tree's leaves are read later, beside the extent trees. Its nodes tell its blocks now.
        if geometry.has(Feature::Rmap) {
            let walk = self.ag.walk::<Rmap>();
            let listed =
                walk.and_then(|walk| walk.visit_addresses(|_, block| self.space.own(block, 1, Owner::Ag)));
            self.space.lost.extend(findings.tolerate(listed).is_none().then_some(Owner::Ag));
        }
    }

    fn read_free_list(&mut self, findings: &mut Findings) {
        let Some(list) = findings.tolerate(self.ag.free_list()) else {
            return self.space.lost.push(Owner::Ag);
        };
        let place = self.place(Structure::Agfl);
        findings.written_at(list.lsn, place);
        if list.short_ring {
            findings.say(
                Code::ShortFreeList,
                place,
                "the list wraps one slot early, as old kernels wrote it",
            );
        }
        self.blocks.free_list = Some(list.blocks.len() as u32);
        list.blocks.into_iter().for_each(|block| self.space.own(block, 1, Owner::Ag));
    }

    fn read_free_space(&mut self, agf: &Agf, findings: &mut Findings) {
        let (by_block, mut by_size);
        (by_block, self.blocks.bno) = self.read_tree::<Bno>(Owner::Ag, findings);
        (by_size, self.blocks.cnt) = self.read_tree::<Cnt>(Owner::Ag, findings);
        by_size.sort_unstable_by_key(Bno::key);
        let bno = self.blocks.bno.map(|_| (by_block, Structure::BnoTree));
        let cnt = self.blocks.cnt.map(|_| (by_size, Structure::CntTree));

        // Where the trees differ, the one that adds up to the AGF's total is trusted.
        let adds_up = |tree: &Option<(Vec<FreeExtent>, Structure)>| {
            tree.as_ref().is_some_and(|(free, _)| total_len(free) == u64::from(agf.freeblks.get()))
        };
        let (trusted, other) =
            if bno.is_none() || adds_up(&cnt) && !adds_up(&bno) { (cnt, bno) } else { (bno, cnt) };
        let Some((free, tree)) = &trusted else { return };
        for pair in free.windows(2).filter(|pair| pair[0].start + pair[0].len == pair[1].start) {
            findings.say(Code::Unmerged, self.place_at(*tree, pair[1].start), "two free extents touch here");
        }
        if let Some((other, other_tree)) = other {
            for (expected, found) in differences(free, &other, Bno::key) {
                let start = expected.or(found).map_or(AgBlock(0), Bno::key);
                let [expected, found] = [expected, found]
                    .map(|side| or_none(side, |free| format!("{}+{}", free.start, free.len)));
                let error = Error::damaged("free extent, by the other tree", expected, found);
                findings.add(Code::FreeTreesDiffer, error.at(self.place_at(other_tree, start)));
            }
        }
        self.space.free = trusted;
    }

    fn read_refcounts(&mut self, findings: &mut Findings) {
        let records;
        (records, self.blocks.refcount) = self.read_tree::<Refcount>(Owner::Refc, findings);
        self.space.add_refcounts(records, self.blocks.refcount.is_some(), findings);
    }

    fn read_inode_trees(&mut self, geometry: &Geometry, findings: &mut Findings) {
        let chunks;
        (chunks, self.blocks.ino) = self.read_tree::<Inobt>(Owner::Inobt, findings);
        self.space.lost.extend(self.blocks.ino.is_none().then_some(Owner::Inodes));
        for chunk in &chunks {
            chunk.block_runs(geometry).for_each(|(start, len)| self.space.own(start, len, Owner::Inodes));
            let (block, alignment) =
                (geometry.block_of_inode(chunk.start), superblock::chunk_alignment(geometry));
            if !block.0.is_multiple_of(alignment) {
                let error =
                    Error::damaged("block of a chunk", format_args!("a multiple of {alignment}"), block);
                findings.refused(error.at(self.place_at(Structure::InoTree, block)));
            }
        }
        self.chunks = chunks;
        if geometry.has(Feature::Finobt) {
            self.compare_free_inode_tree(geometry, findings);
        }
    }

    fn compare_free_inode_tree(&mut self, geometry: &Geometry, findings: &mut Findings) {
        let found;
        (found, self.blocks.fino) = self.read_tree::<Finobt>(Owner::Inobt, findings);
        if self.blocks.ino.and(self.blocks.fino).is_none() {
            return;
        }
        let expected: Vec<InodeChunk> = self.chunks.iter().copied().filter(|chunk| chunk.free != 0).collect();
        let describe = |chunk: &InodeChunk| {
            format!("inodes {:#x} from {}, of which {:#x} free", chunk.present, chunk.start, chunk.free)
        };
        for (expected, found) in differences(&expected, &found, Inobt::key) {
            let block = expected.or(found).map_or(AgBlock(0), |chunk| geometry.block_of_inode(chunk.start));
            let error = Error::damaged("chunk", or_none(expected, describe), or_none(found, describe));
            findings.add(Code::InodeTreesDiffer, error.at(self.place_at(Structure::FinoTree, block)));
        }
    }
}

pub(super) fn total_len(free: &[FreeExtent]) -> u64 {
    free.iter().map(|extent| u64::from(extent.len)).sum()
}
