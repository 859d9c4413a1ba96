//! What holds between the blocks of a tree: sibling pointers and fill.
//!
//! The readers never follow sibling pointers, so only a check sees these. Every walk of a tree in a check
//! passes through here.

use super::code::Code;
use super::differences::or_none;
use super::findings::Findings;
use crate::btree::{BlockInfo, Step, TreeKind, Walk};
use crate::error::{Error, Place, Result, Structure, expect_within};
use crate::format::inode::Fork;
use crate::fs::{ForkItem, Group, Inode};

/// A block as its siblings see it. Addresses are on-disk pointers.
#[derive(Clone, Copy)]
pub(super) struct Sibling {
    pub address: u64,
    pub left: Option<u64>,
    pub right: Option<u64>,
    pub place: Place,
}

/// Follows the chain of each level while a tree is walked from left to right.
#[derive(Default)]
pub(super) struct Chains {
    /// The latest block of each level.
    latest: Vec<Option<Sibling>>,
    /// Whether a block was lost, so that a level's first block to be seen need not be its first.
    interrupted: bool,
}

impl Chains {
    pub fn add(&mut self, level: u16, block: Sibling, findings: &mut Findings) {
        let level = usize::from(level);
        self.latest.resize(self.latest.len().max(level + 1), None);
        match self.latest[level].replace(block) {
            Some(previous) => {
                expect_sibling("right", previous.place, Some(block.address), previous.right, findings);
                expect_sibling("left", block.place, Some(previous.address), block.left, findings);
            }
            None if self.interrupted => {}
            None => expect_sibling("left", block.place, None, block.left, findings),
        }
    }

    /// Notes that a block could not be read. The sibling pointers on either side of it go unchecked.
    pub fn interrupt(&mut self) {
        *self = Self { latest: Vec::new(), interrupted: true };
    }

    /// Ends the walk, and tells whether it saw every block.
    #[inline]
    pub fn finish(self, findings: &mut Findings) -> bool {
        for last in self.latest.into_iter().flatten() {
            expect_sibling("right", last.place, None, last.right, findings);
        }
        !self.interrupted
    }
}

fn expect_sibling(
    side: &str,
    place: Place,
    expected: Option<u64>,
    found: Option<u64>,
    findings: &mut Findings,
) {
    if expected != found {
        let [expected, found] = [expected, found].map(|pointer| or_none(pointer, |to| to.to_string()));
        findings
            .add(Code::Sibling, Error::damaged(format_args!("{side} sibling"), expected, found).at(place));
    }
}

/// Checks the blocks of one B+tree, in the order of a walk.
pub(super) struct TreeShape {
    place: Place,
    pub chains: Chains,
    /// The level of the root, or of the children of a root that is in an inode.
    top_level: Option<u16>,
}

impl TreeShape {
    pub fn new(place: Place) -> Self {
        Self { place, chains: Chains::default(), top_level: None }
    }

    /// `address` is what this tree's pointers call the block.
    pub fn add(&mut self, block: &BlockInfo, address: u64, findings: &mut Findings) {
        let place = self.place.in_block(block.ag, block.block);
        findings.written_at(block.lsn, place);
        self.chains.add(
            block.level,
            Sibling { address, left: block.left, right: block.right, place },
            findings,
        );
        let fewest = if block.level < *self.top_level.get_or_insert(block.level) {
            block.capacity / 2
        } else if block.level > 0 && self.place.ino.is_none() && self.place.rt_group.is_none() {
            2
        } else {
            0
        };
        let fill = expect_within("number of entries", fewest, block.capacity, block.count);
        findings.expect(Code::Underfull, place, fill);
    }
}

/// Whether the siblings and the fill of the blocks of a readable fork's tree are as they must be.
pub(crate) fn is_well_shaped(inode: &Inode<'_>, fork: Fork) -> bool {
    let (mut shape, mut findings) = (TreeShape::new(inode.place(Structure::ExtentTree)), Findings::default());
    inode.visit_fork_items(fork, |item| {
        if let Ok(ForkItem::TreeBlock(block)) = item {
            shape.add(&block, inode.geometry().fsblock(block.ag, block.block).0, &mut findings);
        }
    });
    shape.chains.finish(&mut findings) && findings.is_empty()
}

/// Checks one of a group's trees and visits each step of its `walk`; `None` stands for a lost block.
///
/// Returns the number of blocks, if all could be read.
pub(super) fn walk_tree<K: TreeKind>(
    group: Group<'_>,
    walk: Result<Walk<'_, K>>,
    findings: &mut Findings,
    mut visit: impl FnMut(Option<Step<'_, K>>),
) -> Option<u32> {
    let Some(mut walk) = findings.tolerate(walk) else {
        visit(None);
        return None;
    };
    let place = Place::of(K::SHAPE.structure).in_group(group.number());
    let pointer_to = |block: &BlockInfo| match place.ag {
        Some(_) => block.block.0.into(),
        None => group.fs.geometry().fsblock(block.ag, block.block).0,
    };
    let (mut shape, mut blocks) = (TreeShape::new(place), 0);
    while let Some(step) = walk.next_step() {
        let step = findings.tolerate(step);
        match step.as_ref().map(|step| step.block) {
            Some(Some(block)) => {
                blocks += 1;
                shape.add(&block, pointer_to(&block), findings);
            }
            Some(None) => {}
            None => shape.chains.interrupt(),
        }
        visit(step);
    }
    shape.chains.finish(findings).then_some(blocks)
}
