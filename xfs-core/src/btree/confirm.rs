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
//! So keys are confirmed when a node is read, before it is cached, and a warm query has nothing to do:
//!
//! - A search goes no further right than the next key. Entering a child confirms that key.
//! - Where records overlap, any child can reach a position if its high key is wrong. Entering a
//!   node confirms the keys of all its children.
//!
//! Only a sound block refutes a key. One that is damaged or unreadable is itself the fault, and
//! the key stands, so that a bad block does not take its neighbours with it.

use super::batch::Batch;
use super::kind::{Coordinate, Scope, TreeKind, TreeOwner};
use super::node::{Branch, Leaf, OwnedNode};
use super::tree::Tree;
use super::verify::{Entries, Link};
use super::volume::Volume;
use crate::error::Result;

/// The node for `entries`, which lie at `byte` if they have a block.
///
/// If a child refutes its keys, every query goes on to that child and fails.
pub(super) fn confirmed_node<K: TreeKind>(
    volume: &Volume,
    tree_owner: TreeOwner,
    byte: Option<u64>,
    entries: &Entries<K>,
) -> OwnedNode {
    if entries.links.is_empty() {
        return Leaf::<K>::build(&entries.records, 0);
    }
    // A node that comes back after an eviction does not have its children read again.
    let is_known = !K::SHAPE.overlapping || byte.is_some_and(|byte| volume.confirmed_nodes.has(&byte));
    let is_refuted = !is_known && any_is_refuted(volume, volume.scope(tree_owner), &entries.links);
    if let Some(byte) = byte.filter(|_| !is_known && !is_refuted) {
        volume.confirmed_nodes.add(byte);
    }
    Branch::build(&entries.links, is_refuted)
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
    /// The link after `index` of `parent`, if its key has to be confirmed before `child` can be believed.
    pub(super) fn next_link_in_doubt(
        parent: &Branch<'_, K>,
        index: usize,
        child: &Entries<K>,
    ) -> Option<Option<Link<K>>> {
        // The key after the last child is an ancestor's, and was confirmed on the way down.
        if index + 1 >= parent.len() {
            return Some(None);
        }
        let next = parent.link(index + 1)?;
        let is_known = match K::SHAPE.overlapping {
            true => !parent.has_refuted_keys(),
            false => parent.address(index + 1)?.was_cached() || leaves_no_gap(child, &next),
        };
        Some((!is_known).then_some(next))
    }

    /// Confirms where each of the root's children starts.
    pub(crate) fn confirm_root_keys(&self) -> Result<()> {
        match self.levels {
            1 => Ok(()),
            _ => self.root_entries().links.into_iter().try_for_each(|link| self.confirm_low_key(link)),
        }
    }

    /// Follows a key down the left edge of its subtree, to the record that it was copied from.
    pub(super) fn confirm_low_key(&self, link: Link<K>) -> Result<()> {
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
fn leaves_no_gap<K: TreeKind>(child: &Entries<K>, next: &Link<K>) -> bool {
    let coordinate = |key| K::position(key).coordinate();
    let last = child.records.last().map(|record| coordinate(K::high_key(record)));
    last.is_some_and(|last| Some(last + 1) == next.low.map(coordinate))
}
