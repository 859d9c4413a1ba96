//! The figures of every directory at once, for the sweep, without a visit to each ancestor.
//!
//! A block counts once in each directory that has a file of it anywhere below. Adding it to all
//! those directories would cost the tree's depth for each extent. Instead it is added at a few
//! nodes, and at the end each node takes the sum of its subtree.
//!
//! ```text
//!          top  -1      One block is mapped in a, b and c. For `distinct` it is added at each of
//!         /   \         them, and taken away at the common ancestor of each two that are neighbours
//!    -1  p     c +1     in depth-first order. Every subtree that has any of them then sums to 1.
//!       / \
//!   +1 a   b +1         For `exclusive` it is added at the common ancestor of the first and the last.
//! ```

use super::active_set::ActiveSet;
use super::dir_tree::{DirTree, NodeId};
use super::report::Usage;

/// A [`Usage`] in blocks. A single node's may be negative; a subtree's sum is not.
#[derive(Clone, Copy, Default)]
pub(super) struct BlockCounts {
    pub total: i128,
    pub distinct: i128,
    pub exclusive: i128,
    /// Blocks with one mapping in the whole filesystem.
    pub unshared: i128,
}

impl BlockCounts {
    fn add(&mut self, other: Self, sign: i128) {
        self.total += sign * other.total;
        self.distinct += sign * other.distinct;
        self.exclusive += sign * other.exclusive;
        self.unshared += sign * other.unshared;
    }

    pub fn in_bytes(self, block_size: u32) -> Usage {
        let bytes =
            |blocks: i128| u64::try_from(blocks.saturating_mul(block_size.into())).unwrap_or(u64::MAX);
        Usage {
            total: bytes(self.total),
            distinct: bytes(self.distinct),
            exclusive: bytes(self.exclusive),
            shared: bytes(self.distinct - self.unshared),
        }
    }
}

pub(super) struct SubtreeSums<'a> {
    tree: &'a DirTree,
    counts: Vec<BlockCounts>,
    /// The nodes that have an owner of the sweep's current block, and how many each has.
    active: ActiveSet,
    active_owners: Vec<u32>,
    /// All blocks that [`add_shared`](Self::add_shared) has had. A node subtracts this when it becomes
    /// active and adds it when it ceases to be, which leaves it the blocks in between.
    shared_so_far: i128,
}

impl<'a> SubtreeSums<'a> {
    pub fn new(tree: &'a DirTree) -> Self {
        let nodes = tree.nodes.len();
        Self {
            tree,
            counts: vec![BlockCounts::default(); nodes],
            active: ActiveSet::new(nodes),
            active_owners: vec![0; nodes],
            shared_so_far: 0,
        }
    }

    /// Notes that an owner with a name in `node` begins, or ceases, to map the current block.
    #[inline]
    pub fn set_active(&mut self, node: NodeId, active: bool) {
        let owners = &mut self.active_owners[node as usize];
        *owners = if active { *owners + 1 } else { *owners - 1 };
        if *owners != u32::from(active) {
            return;
        }
        self.active.toggle(node);
        // From the lower of these two ancestors up, an active neighbour counts the same blocks already.
        let with_earlier = self.active.before(node).map(|earlier| self.tree.common_ancestor(earlier, node));
        let with_later = self.active.after(node).map(|later| self.tree.common_ancestor(node, later));
        let change = if active { -self.shared_so_far } else { self.shared_so_far };
        self.counts[node as usize].distinct += change;
        if let Some(ancestor) = with_earlier.max(with_later) {
            self.counts[ancestor as usize].distinct -= change;
        }
    }

    /// Adds blocks to all the active nodes. They are `freed` if deleting all those nodes frees them.
    #[inline]
    pub fn add_shared(&mut self, blocks: u64, freed: bool) {
        self.shared_so_far += i128::from(blocks);
        if freed && let Some((first, last)) = self.active.bounds() {
            self.counts[self.tree.common_ancestor(first, last) as usize].exclusive += i128::from(blocks);
        }
    }

    /// Adds what one owner has alone. Its names are in the sorted `nodes`.
    pub fn add_owner(&mut self, nodes: &[NodeId], counts: BlockCounts) {
        let (Some(&first), Some(&last)) = (nodes.first(), nodes.last()) else { return };
        self.counts[self.tree.common_ancestor(first, last) as usize].exclusive += counts.exclusive;
        let once = BlockCounts { exclusive: 0, ..counts };
        nodes.iter().for_each(|&node| self.counts[node as usize].add(once, 1));
        for pair in nodes.windows(2) {
            self.counts[self.tree.common_ancestor(pair[0], pair[1]) as usize].add(once, -1);
        }
    }

    /// Each node's figures, with all below it. No node may be active any more.
    pub fn finish(mut self) -> Vec<BlockCounts> {
        for node in (1..self.counts.len()).rev() {
            let counts = self.counts[node];
            self.counts[self.tree.nodes[node].parent as usize].add(counts, 1);
        }
        self.counts
    }
}
