//! Confirming the keys of the blocks that a query passes by.
//!
//! A block that is entered is held to its parent's keys. But keys also decide which blocks are not
//! entered, and one wrong key there hides records: the query misses, and nothing has failed.
//!
//! ```text
//!   keys    |  0  | 500 |  <- should be 300
//!   leaves  [0..250] [300..600]      a search for 400 ends in the left leaf, and finds a hole
//! ```
//!
//! So keys are confirmed when a node is read, before it is kept, and a warm query has nothing to do:
//!
//! - A search goes no further right than the next key. Entering a child confirms that key.
//! - Where records overlap, any child can reach a position if its high key is wrong. Entering a
//!   node confirms the keys of all its children.
//!
//! Only a sound block refutes a key. One that is damaged or unreadable is itself the fault, and
//! the key stands, so that a bad block does not take its neighbours with it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::batch::Batch;
use super::kind::{Coordinate, Scope, TreeKind, TreeOwner};
use super::node::{Branch, Node};
use super::tree::Tree;
use super::verify::{Entries, Link};
use super::volume::Volume;
use crate::error::Result;

/// Where the latest nodes lie whose children have all been confirmed, in a prime number of slots.
///
/// Without this, a node that the cache has no room for would have its children read for every query.
pub(super) struct ConfirmedNodes(Box<[AtomicU64]>);

impl Default for ConfirmedNodes {
    fn default() -> Self {
        Self((0..1021).map(|_| AtomicU64::new(0)).collect())
    }
}

/// The node for `entries`, which lie at `byte` if they have a block.
///
/// If a child refutes its keys, every query goes on to that child and fails.
pub(super) fn confirmed_node<K: TreeKind>(
    volume: &Volume,
    tree_owner: TreeOwner,
    byte: Option<u64>,
    entries: Entries<K>,
) -> Node<K> {
    if K::SHAPE.overlapping && !entries.links.is_empty() {
        let slots = &volume.confirmed_nodes.0;
        let slot = byte.map(|byte| (&slots[(byte % slots.len() as u64) as usize], byte));
        if slot.is_none_or(|(slot, byte)| slot.load(Relaxed) != byte) {
            if any_is_refuted(volume, volume.scope(tree_owner), &entries.links) {
                return Node::Branch(Branch::with_refuted_keys(entries.links));
            }
            slot.inspect(|(slot, byte)| slot.store(*byte, Relaxed));
        }
    }
    Node::new(entries)
}

fn any_is_refuted<K: TreeKind>(volume: &Volume, scope: Scope<'_>, links: &[Link<K>]) -> bool {
    let (mut batch, mut entries) = (Batch::default(), Entries::none());
    Batch::announce(&*volume.device, links.iter().map(|link| link.bytes(scope)));
    links.chunks(Batch::BYTES >> scope.geometry.block_log).any(|links| {
        batch.read(&*volume.device, links.iter().map(|link| link.bytes(scope)));
        links.iter().enumerate().any(|(index, link)| {
            batch.get(index).is_ok_and(|block| hold_against(block, link, scope, &mut entries).is_err())
        })
    })
}

/// Fails if `block` is sound and refutes a key of `link`. Leaves its links in `entries` if it agrees.
fn hold_against<K: TreeKind>(
    block: &[u8],
    link: &Link<K>,
    scope: Scope<'_>,
    entries: &mut Entries<K>,
) -> Result<()> {
    entries.records.clear();
    let Err(error) = entries.load(block, link, scope) else { return Ok(()) };
    let is_sound = entries.load(block, &link.without_keys(), scope).is_ok();
    entries.links.clear();
    if is_sound { Err(error) } else { Ok(()) }
}

impl<K: TreeKind> Tree<K> {
    /// Confirms that what lies beyond `child`, at `index` of `parent`, starts no earlier than `parent` says.
    pub(super) fn confirm_next_key(&self, parent: &Branch<K>, index: usize, child: &Node<K>) -> Result<()> {
        // The key after the last child is an ancestor's, and was confirmed on the way down.
        let Some(next) = parent.links.get(index + 1) else { return Ok(()) };
        let is_known = match K::SHAPE.overlapping {
            true => !parent.has_refuted_keys,
            false => parent.kept_child(index + 1).is_some() || leaves_no_gap(child, next),
        };
        if is_known { Ok(()) } else { self.confirm_low_key(*next) }
    }

    /// Confirms where each of the root's children starts.
    pub(crate) fn confirm_root_keys(&self) -> Result<()> {
        let links = self.root.as_branch().map_or(&[][..], |root| &root.links);
        links.iter().try_for_each(|&link| self.confirm_low_key(link))
    }

    /// Follows a key down the left edge of its subtree, to the record that it was copied from.
    fn confirm_low_key(&self, link: Link<K>) -> Result<()> {
        let (scope, mut entries) = (self.volume.scope(self.tree_owner), Entries::none());
        let mut next = Some(link);
        while let Some(link) = next
            && let Ok(block) = self.volume.read_tree_block(self.tree_owner, &link)
        {
            hold_against(&block, &Link { high: None, limit: None, ..link }, scope, &mut entries)?;
            next = entries.links.first().copied();
        }
        Ok(())
    }
}

/// Whether `child` is a leaf that reaches right up to `next`, so that no record can hide between them.
fn leaves_no_gap<K: TreeKind>(child: &Node<K>, next: &Link<K>) -> bool {
    let coordinate = |key| K::position(key).coordinate();
    let last = child.as_leaf().map(|leaf| coordinate(K::high_key(&leaf.record(leaf.len() - 1))));
    last.is_some_and(|last| Some(last + 1) == next.low.map(coordinate))
}
