//! The figures of every directory at once, without a visit to each ancestor.
//!
//! An amount is booked at a few nodes, and a node's figure is the sum over its subtree. To count a
//! block once in every subtree that holds it, it is added at each holding node and taken away at the
//! common ancestor of each two that are neighbours in depth-first order. To count it in the subtrees
//! that hold all its mappings, it is added at the common ancestor of the first and the last.

use super::active_set::ActiveSet;
use super::forest::{Forest, NodeId};
use super::report::Usage;

/// Blocks. A single node's may be negative; a subtree's sum is not.
#[derive(Clone, Copy, Default)]
pub(super) struct Account {
    pub total: i128,
    pub distinct: i128,
    pub exclusive: i128,
    /// Blocks with one mapping in the whole filesystem.
    pub unshared: i128,
}

impl Account {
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

pub(super) struct Ledger<'a> {
    forest: &'a Forest,
    accounts: Vec<Account>,
    /// The nodes that hold the blocks now being booked, and through how many files.
    holding: ActiveSet,
    files_holding: Vec<u32>,
    /// Blocks booked to whichever nodes were holding. A node's share is the advance while it held.
    clock: i128,
}

impl<'a> Ledger<'a> {
    pub fn new(forest: &'a Forest) -> Self {
        let nodes = forest.nodes.len();
        Self {
            forest,
            accounts: vec![Account::default(); nodes],
            holding: ActiveSet::new(nodes),
            files_holding: vec![0; nodes],
            clock: 0,
        }
    }

    /// Notes that a file of `node` begins, or ceases, to hold the blocks being booked.
    #[inline]
    pub fn set_holding(&mut self, node: NodeId, holds: bool) {
        let files = &mut self.files_holding[node as usize];
        *files = if holds { *files + 1 } else { *files - 1 };
        if *files != u32::from(holds) {
            return;
        }
        self.holding.toggle(node);
        // From the lower of these up, a neighbour accounts for the same blocks.
        let with_earlier =
            self.holding.before(node).map(|earlier| self.forest.common_ancestor(earlier, node));
        let with_later = self.holding.after(node).map(|later| self.forest.common_ancestor(node, later));
        let reading = if holds { -self.clock } else { self.clock };
        self.accounts[node as usize].distinct += reading;
        if let Some(ancestor) = with_earlier.max(with_later) {
            self.accounts[ancestor as usize].distinct -= reading;
        }
    }

    /// Books blocks to the nodes that are holding. They are `freed` if deleting all those nodes frees them.
    #[inline]
    pub fn book_to_holders(&mut self, blocks: u64, freed: bool) {
        self.clock += i128::from(blocks);
        if freed && let Some((first, last)) = self.holding.bounds() {
            self.accounts[self.forest.common_ancestor(first, last) as usize].exclusive += i128::from(blocks);
        }
    }

    /// Books what belongs to one file alone, which has its names in the sorted `nodes`.
    pub fn book_to_file(&mut self, nodes: &[NodeId], account: Account) {
        let (Some(&first), Some(&last)) = (nodes.first(), nodes.last()) else { return };
        self.accounts[self.forest.common_ancestor(first, last) as usize].exclusive += account.exclusive;
        let once = Account { exclusive: 0, ..account };
        nodes.iter().for_each(|&node| self.accounts[node as usize].add(once, 1));
        for pair in nodes.windows(2) {
            self.accounts[self.forest.common_ancestor(pair[0], pair[1]) as usize].add(once, -1);
        }
    }

    /// Each node's figures, with all below it. No node may be holding any more.
    pub fn close(mut self) -> Vec<Account> {
        for node in (1..self.accounts.len()).rev() {
            let account = self.accounts[node];
            self.accounts[self.forest.nodes[node].parent as usize].add(account, 1);
        }
        self.accounts
    }
}
