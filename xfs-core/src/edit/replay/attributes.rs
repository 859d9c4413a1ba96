//! Finishing ATTRI intents: logged changes of attributes and parent pointers.
//!
//! The kernel spreads one change over several transactions, and may have stopped with an entry marked
//! incomplete or a remote value half allocated. So the complete attributes are read, and the fork is written
//! anew.

use std::collections::BTreeMap;

use super::changed_inode::ChangedInode;
use super::finish::Finisher;
use crate::addr::Ino;
use crate::edit::fork_map::ForkMap;
use crate::error::{Error, Result, Structure};
use crate::format::attr::{Namespace, OwnedAttr, parent_in};
use crate::format::features::Feature;
use crate::format::inode::Fork;
use crate::log::step::AttrChange;

/// What tells an attribute from the others. One name can be a parent pointer to several directories.
type Identity = (Namespace, Vec<u8>, Option<Ino>);

fn identify(namespace: Namespace, name: &[u8], value: &[u8]) -> Identity {
    (namespace, name.to_vec(), parent_in(namespace, value))
}

impl Finisher<'_> {
    /// The change waits until the inode is written, which an unlinked one never is.
    pub(super) fn note_attr_change(&mut self, change: &AttrChange) -> Result<()> {
        self.expect_feature(if change.namespace == Namespace::Parent {
            Feature::Parent
        } else {
            Feature::Crc
        })?;
        self.inode(change.ino, change.generation)?.attr_changes.push(change.clone());
        Ok(())
    }

    /// Has the fork made anew from its complete attributes, by a change that changes none of them.
    pub(super) fn note_attr_rewrite(&mut self, ino: Ino) -> Result<()> {
        let nothing = AttrChange { ino, generation: None, namespace: Namespace::User, old: None, new: None };
        self.inode(ino, None)?.attr_changes.push(nothing);
        Ok(())
    }

    pub(super) fn change_attributes(&mut self, ino: Ino, changed: &mut ChangedInode) -> Result<()> {
        let inode = self.fs.linked_inode(ino)?;
        if changed.maps[Fork::Attr as usize].is_some() {
            let error =
                Error::damaged("unfinished intents", "ones for attributes or for their blocks", "both");
            return Err(error.at(inode.place(Structure::Attribute)));
        }
        // The value that each attribute ends up with, or none.
        let mut outcomes: BTreeMap<Identity, Option<Vec<u8>>> = BTreeMap::new();
        for AttrChange { namespace, old, new, .. } in changed.attr_changes.drain(..) {
            outcomes.extend(old.map(|(name, value)| (identify(namespace, &name, &value), None)));
            outcomes.extend(new.map(|(name, value)| (identify(namespace, &name, &value), Some(value))));
        }
        let mut attrs = inode.attrs_where(|namespace, name, value| {
            !outcomes.contains_key(&identify(namespace, name, value))
        })?;
        attrs.extend(
            outcomes.into_iter().filter_map(|((namespace, name, _), value)| {
                Some(OwnedAttr { namespace, name, value: value? })
            }),
        );

        let old = ForkMap::read(&inode, Fork::Attr)?;
        self.drop_fork(ino, Fork::Attr, &old)?;
        self.writer.write_attrs((ino, &mut changed.bytes), &attrs, old.blocks_before)
    }
}
