//! A verified block, in the form that searches fastest.
//!
//! A warm lookup's time goes to loads that wait for one another, and to mispredicted branches.
//! So a node lies in its parent's slot, with no pointer between, and its searches rarely branch.
//! It is a `branch`, or a `leaf` of `packed` records with an index of `starts` or of `parts`.
//!
//! Whatever takes a `simd` is inlined into a `dispatch!`, which compiles it for each instruction set.

mod branch;
mod buckets;
mod leaf;
mod line;
mod matches;
mod packed;
mod parts;
mod span;
mod starts;

use std::sync::OnceLock;

use fearless_simd::Simd;

pub(super) use self::branch::Branch;
use self::leaf::Leaf;
pub(super) use self::matches::Matches;
pub(super) use self::span::Span;
use crate::btree::kind::TreeKind;
use crate::btree::verify::Entries;

pub(super) enum Node<K: TreeKind> {
    Branch(Branch<K>),
    Leaf(Leaf<K>),
}

/// The place of a child, once it has been read: two cache lines.
#[repr(align(64))]
pub(super) struct Slot<K: TreeKind>(pub OnceLock<Node<K>>);

impl<K: TreeKind> Node<K> {
    pub fn new(Entries { records, links }: Entries<K>) -> Self {
        if links.is_empty() { Self::Leaf(Leaf::new(&records)) } else { Self::Branch(Branch::new(links)) }
    }

    /// What the node was made from.
    pub fn to_entries(&self) -> Entries<K> {
        match self {
            Self::Branch(branch) => Entries { records: Vec::new(), links: branch.links.to_vec() },
            Self::Leaf(leaf) => Entries {
                records: (0..leaf.len()).map(|index| leaf.record(index)).collect(),
                links: Vec::new(),
            },
        }
    }

    #[inline(always)]
    pub fn as_branch(&self) -> Option<&Branch<K>> {
        if let Self::Branch(branch) = self { Some(branch) } else { None }
    }

    #[inline(always)]
    pub fn as_leaf(&self) -> Option<&Leaf<K>> {
        if let Self::Leaf(leaf) = self { Some(leaf) } else { None }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        match self {
            Self::Branch(branch) => branch.links.len(),
            Self::Leaf(leaf) => leaf.len(),
        }
    }

    /// The memory that keeping this node takes, beyond its parent's slot.
    pub fn footprint(&self) -> usize {
        match self {
            Self::Branch(branch) => branch.footprint(),
            Self::Leaf(leaf) => leaf.footprint(),
        }
    }

    /// The first of the entries that meet `wanted`; or the next, if `from` is where earlier ones said to resume.
    #[inline(always)]
    pub fn matches<S: Simd>(&self, simd: S, from: usize, wanted: Span) -> Matches {
        match self {
            Self::Branch(branch) => branch.matches(simd, from, wanted),
            Self::Leaf(leaf) => leaf.matches(simd, from, wanted),
        }
    }
}
