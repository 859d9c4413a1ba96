//! The shape of the hash index that directories and attribute forks share.
//!
//! XFS calls it the dabtree. This checks its siblings and the order of its hashes; `directory` and
//! `attributes` check the leaves.

use super::code::Code;
use super::findings::Findings;
use super::tree_shape::{Chains, Sibling};
use crate::addr::FileBlock;
use crate::error::{Error, Place, Result};
use crate::format::attr;
use crate::format::dabtree::{DaBlock, Role};
use crate::format::inode::Fork;
use crate::fs::{DaBtree, Inode};

/// Checks every block of a fork's index, and calls `check_leaf` on each leaf in order.
///
/// Returns the offsets of the blocks, if all could be read.
pub(super) fn walk_index(
    inode: &Inode<'_>,
    fork: Fork,
    findings: &mut Findings,
    mut check_leaf: impl FnMut(&DaBlock<'_>, Place, &mut Findings) -> Result<()>,
) -> Option<Vec<FileBlock>> {
    let (mut index, mut chains) = (DaBtree::new(inode, fork, None), Chains::default());
    let (mut offsets, mut hash_reached) = (Vec::new(), 0);
    while let Some(outcome) = index.next_block(|block, child, place| {
        if inode.geometry().is_v5() {
            findings.written_at(block.info.lsn.get(), place);
        }
        let [left, right] =
            [block.info.back, block.info.forw].map(|to| Some(to.get().into()).filter(|&to| to != 0));
        chains.add(block.level(), Sibling { address: child.offset.0, left, right, place }, findings);
        offsets.push(child.offset);

        if let Some((first, last)) = hash_span(block)? {
            let mut wrong = |what: &str, expected: String, found: u32| {
                findings.add(
                    Code::HashIndex,
                    Error::damaged(what, expected, format_args!("{found:#x}")).at(place),
                );
            };
            if let Some(promised) = child.greatest_hash.filter(|&promised| promised != last) {
                wrong("last hash", format!("the parent's {promised:#x}"), last);
            }
            if block.level() == 0 && first < std::mem::replace(&mut hash_reached, last) {
                wrong("first hash", "none below the previous leaf's last".to_owned(), first);
            }
        }
        if block.level() == 0 { check_leaf(block, place, findings) } else { Ok(()) }
    }) {
        if findings.tolerate(outcome).is_none() {
            chains.interrupt();
        }
    }
    chains.finish(findings).then_some(offsets)
}

/// The first and last hash of a block that has any.
fn hash_span(block: &DaBlock<'_>) -> Result<Option<(u32, u32)>> {
    fn ends<T>(entries: &[T], hash: impl Fn(&T) -> u32) -> Option<(u32, u32)> {
        entries.first().map(&hash).zip(entries.last().map(&hash))
    }
    Ok(match block.role {
        Role::AttrLeaf => ends(attr::leaf_entries(block)?, |entry| entry.hashval.get()),
        _ => ends(block.entries()?, |entry| entry.hash.get()),
    })
}
