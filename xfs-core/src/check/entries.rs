//! Directory entries against the inodes that they name.
//!
//! `directory` checks a directory's own structure and passes each entry here. The entries are counted
//! in the census, and those of subdirectories kept, for `links`.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::census::{CensusReader, State};
use super::code::Code;
use super::directory;
use super::findings::Findings;
use crate::addr::Ino;
use crate::error::{Error, Place, Structure};
use crate::format::dir::RawEntry;
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::format::inode::FLAG2_METADATA;
use crate::fs::{Inode, printable};

/// How the directories hang together.
#[derive(Default)]
pub(super) struct Hierarchy {
    /// Each directory that an entry names, and the directory that holds the entry.
    pub named_by: Vec<(Ino, Ino)>,
    /// Each directory, and what its `..` names.
    pub parents: Vec<(Ino, Ino)>,
    /// Whether some entries could not be read.
    pub hides_names: bool,
}

impl Hierarchy {
    pub fn absorb(&mut self, mut other: Self) {
        self.named_by.append(&mut other.named_by);
        self.parents.append(&mut other.parents);
        self.hides_names |= other.hides_names;
    }

    pub fn sort(&mut self) {
        self.named_by.sort_unstable();
        self.parents.sort_unstable();
    }
}

/// A hash of what a directory entry and its parent pointer have in common.
pub(super) fn link_digest(parent: Ino, generation: u32, name: &[u8]) -> u32 {
    let mut hasher = DefaultHasher::new();
    (parent, generation, name).hash(&mut hasher);
    hasher.finish() as u32
}

/// Checks a directory and its link count, and counts its entries in the census.
pub(super) fn check(
    dir: &Inode<'_>,
    census: &mut CensusReader<'_>,
    hierarchy: &mut Hierarchy,
    findings: &mut Findings,
) {
    let mut checker = EntryChecker { dir, census, hierarchy, subdirectories: Some(0) };
    let listing =
        directory::check(dir, findings, |entry, place, findings| checker.entry(entry, place, findings));
    let (links, subdirectories) = (dir.core().link_count(), checker.subdirectories);
    hierarchy.parents.extend(listing.parent.map(|parent| (dir.ino(), parent)));
    hierarchy.hides_names |= !listing.whole;
    // A deleted directory has no links.
    if let Some(subdirectories) = subdirectories.filter(|_| listing.whole && links > 0) {
        let what = "links of a directory, by its subdirectories";
        findings.expect_eq(
            Code::LinkCount,
            dir.place(Structure::Inode),
            what,
            subdirectories + 2,
            links.into(),
        );
    }
}

struct EntryChecker<'a, 'c> {
    dir: &'a Inode<'a>,
    census: &'a mut CensusReader<'c>,
    hierarchy: &'a mut Hierarchy,
    /// `None` once an entry has left doubt whether it names one.
    subdirectories: Option<u64>,
}

impl EntryChecker<'_, '_> {
    #[inline]
    fn entry(&mut self, entry: RawEntry<'_>, place: Place, findings: &mut Findings) {
        let (dir, geometry) = (self.dir, self.dir.geometry());
        let mut wrong = |code: Code, expected: &str, found: &str| {
            let what = format_args!("inode {} of the entry \"{}\"", entry.ino, printable(entry.name));
            findings.add_affecting(code, Error::damaged(what, expected, found).at(place), vec![entry.ino]);
        };
        let facts = match self.census.state(entry.ino) {
            State::Live(facts) => facts,
            State::Absent => {
                self.subdirectories = None;
                return wrong(Code::DanglingEntry, "one in use", "a free one");
            }
            // The entry shows that this unreadable inode is no directory. Counting it tells `links` that it hides no names.
            State::Lost if entry.file_type().is_some_and(|kind| kind != FileType::Dir) => {
                return self.census.row(entry.ino).into_iter().for_each(|row| row.add_name());
            }
            State::Lost => return self.subdirectories = None,
        };
        if facts.metadata != dir.core().has_flag2(FLAG2_METADATA) {
            let kind = |metadata: bool| if metadata { "a metadata file" } else { "an ordinary file" };
            wrong(Code::DanglingEntry, kind(!facts.metadata), kind(facts.metadata));
        }
        if geometry.has(Feature::Ftype) && entry.file_type() != Some(facts.file_type) {
            self.subdirectories = None;
            wrong(
                Code::EntryType,
                facts.file_type.name(),
                entry.file_type().map_or("unknown", FileType::name),
            );
        }
        if facts.file_type == FileType::Dir {
            self.subdirectories = self.subdirectories.map(|count| count + 1);
            self.hierarchy.named_by.push((entry.ino, dir.ino()));
        }
        if let Some(row) = self.census.row(entry.ino) {
            row.add_name();
            if geometry.has(Feature::Parent) {
                row.add_to_balance(link_digest(dir.ino(), dir.core().generation.get(), entry.name));
            }
        }
    }
}
