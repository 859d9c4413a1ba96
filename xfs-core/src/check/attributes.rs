//! Extended attributes: their leaves, their values, and the two kinds whose meaning XFS knows.
//!
//! `inode_pass` calls it for each attribute fork, shortform or dabtree. Those two kinds are ACLs and parent
//! pointers.

use std::collections::HashSet;
use std::ops::Range;

use super::census::CensusReader;
use super::code::Code;
use super::entries::link_digest;
use super::findings::Findings;
use super::hash_index::walk_index;
use crate::addr::Ino;
use crate::error::{Error, Place, Result, Structure, expect_eq, expect_within};
use crate::format::attr::{
    self, LeafEntry, LeafHeader, NAME_ALIGNMENT, Namespace, ParentPointer, RawAttr, Value,
};
use crate::format::bytes::{Be16, Be32, array, view};
use crate::format::dabtree::DaBlock;
use crate::format::dir::RawEntry;
use crate::format::features::Feature;
use crate::format::inode::{Fork, ForkFormat};
use crate::fs::{Inode, Visited, printable};

const ACL_NAMES: [&[u8]; 2] = [b"SGI_ACL_FILE", b"SGI_ACL_DEFAULT"];

/// Checks the attribute fork of an inode whose extents are sound, and tells whether all of it could be read.
pub(super) fn check(inode: &Inode<'_>, census: &mut CensusReader<'_>, findings: &mut Findings) -> bool {
    let mut checker =
        Checker { inode, balance: 0, same_hash: Default::default(), value_blocks: Visited::default() };
    let whole = if inode.format(Fork::Attr) == ForkFormat::Local {
        let place = inode.place(Structure::Attribute);
        let outcome = checker.in_inode(place, findings);
        findings.tolerate(outcome.map_err(|error| error.at(place))).is_some()
    } else {
        inode.core().extent_count(Fork::Attr) == 0
            || walk_index(inode, Fork::Attr, findings, |leaf, place, findings| {
                checker.leaf(leaf, place, findings)
            })
            .is_some()
    };
    if checker.balance != 0 {
        census.row(inode.ino()).inspect(|row| row.add_to_balance(checker.balance));
    }
    whole
}

/// What two attributes may not have in common. One name can be a parent pointer to several directories.
type Identity<Name> = (Namespace, Name, Option<Ino>);

struct Checker<'a> {
    inode: &'a Inode<'a>,
    /// What its parent pointers take from its balance in the census.
    balance: u32,
    /// The latest hash, and the attributes that have it.
    same_hash: (u32, HashSet<Identity<Vec<u8>>>),
    value_blocks: Visited,
}

impl Checker<'_> {
    fn in_inode(&mut self, place: Place, findings: &mut Findings) -> Result<()> {
        let attrs = attr::decode_short(self.inode.fork_bytes(Fork::Attr))?;
        for (index, attr) in attrs.iter().enumerate() {
            let identity = identify(attr)?;
            self.meaning(attr, place, findings)?;
            if attrs[..index].iter().any(|earlier| identify(earlier).is_ok_and(|other| other == identity)) {
                report_duplicate(attr, place, findings);
            }
        }
        Ok(())
    }

    fn leaf(&mut self, leaf: &DaBlock<'_>, place: Place, findings: &mut Findings) -> Result<()> {
        let entries = attr::leaf_entries(leaf)?;
        let mut used = Vec::with_capacity(entries.len());
        for (index, entry) in entries.iter().enumerate() {
            let (attr, hash) = (entry.decode(leaf)?, entry.hashval.get());
            let (namespace, name, parent) = identify(&attr)?;
            used.push(bytes_of(entry, &attr));
            let expected = attr::hash_of(name, parent, self.inode.geometry());
            if hash != expected {
                let what = format!("hash of \"{}\"", printable(name));
                let error = Error::damaged(what, format_args!("{expected:#x}"), format_args!("{hash:#x}"));
                findings.add(Code::HashIndex, error.at(place));
            } else if index > 0 {
                expect_within("order of hashes", self.same_hash.0, u32::MAX, hash)?;
            }
            if std::mem::replace(&mut self.same_hash.0, expected) != expected {
                self.same_hash.1 = HashSet::new();
            }
            if !attr.incomplete && !self.same_hash.1.insert((namespace, name.to_vec(), parent)) {
                report_duplicate(&attr, place, findings);
            }
            self.meaning(&attr, place, findings)?;
        }
        check_layout(leaf, used)
    }

    /// Reads the value, and checks it where XFS gives it a meaning.
    fn meaning(&mut self, attr: &RawAttr<'_>, place: Place, findings: &mut Findings) -> Result<()> {
        let geometry = self.inode.geometry();
        if attr.incomplete {
            let is_in_leaf = self.inode.format(Fork::Attr) != ForkFormat::Local;
            let code = if is_in_leaf { Code::IncompleteAttribute } else { Code::BadAttribute };
            findings.say(code, place, format_args!("\"{}\" is marked incomplete", printable(attr.name)));
            return Ok(());
        }
        let remote;
        let value = match attr.value {
            Value::Local(value) => value,
            Value::Remote { start, len } => {
                expect_within("first block of a value", 1, u64::from(u32::MAX), start.0)?;
                remote = self.inode.remote_value(start, len, &mut self.value_blocks)?;
                &remote
            }
        };
        match attr.namespace {
            Namespace::Parent if !geometry.has(Feature::Parent) => {
                Err(Error::damaged("parent pointers on a filesystem without them", 0, 1))
            }
            Namespace::Parent => {
                let pointer: &ParentPointer = view(value, 0)?;
                let parent = Ino(pointer.ino.get());
                RawEntry { name: attr.name, ino: parent, type_code: 0, offset: 0 }.verified(geometry)?;
                self.balance =
                    self.balance.wrapping_sub(link_digest(parent, pointer.generation.get(), attr.name));
                Ok(())
            }
            Namespace::Trusted if ACL_NAMES.contains(&attr.name) => check_acl(value),
            _ => Ok(()),
        }
    }
}

fn identify<'a>(attr: &RawAttr<'a>) -> Result<Identity<&'a [u8]>> {
    if attr.namespace != Namespace::Parent {
        return Ok((attr.namespace, attr.name, None));
    }
    let value = if let Value::Local(value) = attr.value { value } else { &[] };
    expect_eq("length of a parent pointer", size_of::<ParentPointer>(), value.len())?;
    Ok((attr.namespace, attr.name, Some(Ino(view::<ParentPointer>(value, 0)?.ino.get()))))
}

#[cold]
fn report_duplicate(attr: &RawAttr<'_>, place: Place, findings: &mut Findings) {
    let what = format!("attributes named \"{}\"", printable(attr.name));
    findings.add(Code::DuplicateName, Error::damaged(what, 1, "more").at(place));
}

/// The part of its leaf that holds an attribute's name, and its value or the way to it.
fn bytes_of(entry: &LeafEntry, attr: &RawAttr<'_>) -> Range<usize> {
    let start = usize::from(entry.nameidx.get());
    start..start + attr.size_in_leaf()
}

/// Checks what a leaf's header says of the bytes that are `used` by names and values.
fn check_layout(leaf: &DaBlock<'_>, mut used: Vec<Range<usize>>) -> Result<()> {
    let header: &LeafHeader = view(leaf.bytes, leaf.header_at)?;
    let block_size = leaf.bytes.len();
    expect_eq("bytes in use", used.iter().map(Range::len).sum::<usize>(), header.usedbytes.get().into())?;

    // The end of an empty 64 KiB block does not fit in the field, and is stored as 0.
    let first_used = Some(header.firstused.get().into()).filter(|&first| first != 0).unwrap_or(1 << 16);
    let lowest = used.iter().map(|bytes| bytes.start).min().unwrap_or(block_size);
    let table_end = leaf.entries_at(size_of::<LeafHeader>()) + leaf.count * size_of::<LeafEntry>();
    expect_within(
        "first byte in use",
        if header.holes == 0 { lowest } else { table_end },
        lowest,
        first_used,
    )?;

    for [start, len] in header.freemap.map(|run| run.map(|field| usize::from(field.get()))) {
        expect_within("end of a free run", 0, block_size, start + len)?;
        expect_eq("bytes by which a free run is misaligned", 0, (start | len) % NAME_ALIGNMENT)?;
        used.extend((len > 0).then_some(start..start + len));
    }
    used.push(0..table_end);
    used.sort_unstable_by_key(|bytes| bytes.start);
    used.push(block_size..block_size);
    used.windows(2).try_for_each(|pair| {
        expect_within("end of the table, a name or a free run", 0, pair[1].start, pair[0].end)
    })
}

/// A count, then for each entry a tag, a user or group, and permissions.
fn check_acl(value: &[u8]) -> Result<()> {
    let count = view::<Be32>(value, 0)?.get() as usize;
    let entries: &[[Be16; 6]] = array(value, size_of::<Be32>(), count)?;
    expect_eq("length of an ACL", size_of::<Be32>() + size_of_val(entries), value.len())?;
    for [upper, lower, _, _, permissions, _] in entries.iter().map(|entry| entry.map(Be16::get)) {
        let tag = u32::from(upper) << 16 | u32::from(lower);
        if !tag.is_power_of_two() || tag > 0x20 {
            return Err(Error::damaged("tag in an ACL", "one bit up to 0x20", format_args!("{tag:#x}")));
        }
        expect_within("permissions in an ACL", 0, 7, permissions)?;
    }
    Ok(())
}
