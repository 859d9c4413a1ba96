//! New keys for a tree whose own are wrong.
//!
//! A key is only a copy of where a leaf starts, so the leaves can be found by the pointers alone.
//! What has to be ruled out is that the key was right, and the leaf's first record is wrong.

use super::kind::{Coordinate, TreeKind, TreeOwner};
use super::verify::{Entries, Keys, Link};
use super::volume::Volume;

/// The new root holds a link to every leaf, and a node counts its entries in 16 bits.
const MAX_LEAVES: usize = 1 << 15;

/// A root right above all the leaves below `root`, whose keys were not checked.
///
/// `None` unless every block is sound, the leaves hold `count` records in order, and each first
/// record that differs from its key either cannot lie there or `is_vouched_for`. Records must not
/// overlap. They rise strictly, so a block that is reached twice ends the walk.
pub(crate) fn rekey<K: TreeKind>(
    volume: &Volume,
    tree_owner: TreeOwner,
    root: Entries<K>,
    count: u64,
    is_vouched_for: impl Fn(&K::Record) -> bool,
) -> Option<Entries<K>> {
    let (scope, mut entries) = (volume.scope(tree_owner), root);
    let (mut stack, mut leaves) = (Vec::<Link<K>>::new(), Vec::<Link<K>>::new());
    let (mut reached, mut found) = (None, 0);
    loop {
        stack.extend(entries.links.drain(..).rev());
        let Some(link) = stack.pop() else { break };
        let block = volume.read_tree_block(tree_owner, &link).ok()?;
        entries.records.clear();
        entries.load_with(Keys::Unchecked, &block, &link.without_keys(), scope).ok()?;
        if link.level > 0 {
            continue;
        }
        let (first, last) = (entries.records.first()?, entries.records.last()?);
        let low = Some(K::key(first));
        let is_in_doubt =
            low != link.low && link.low > reached && could_start_at::<K>(link.low?, &entries.records);
        if low <= reached || is_in_doubt && !is_vouched_for(first) || leaves.len() == MAX_LEAVES {
            return None;
        }
        if let Some(previous) = leaves.last_mut() {
            previous.limit = low;
        }
        leaves.push(Link { low, ..link.without_keys() });
        (reached, found) = (Some(K::high_key(last)), found + entries.records.len() as u64);
    }
    (found == count && !leaves.is_empty()).then(|| Entries { records: Vec::new(), links: leaves })
}

/// Whether the first of `records`, moved to `key`, would still end before the second.
fn could_start_at<K: TreeKind>(key: K::Key, records: &[K::Record]) -> bool {
    let coordinate = |key| K::position(key).coordinate();
    let [first, second, ..] = records else { return true };
    let reach = coordinate(K::high_key(first)) - coordinate(K::key(first));
    coordinate(key).saturating_add(reach) < coordinate(K::key(second))
}
