//! Whether every inode has the names that it should, and every directory hangs from a root.
//!
//! It runs once every directory has counted its entries in the census.

use super::census::{Census, Facts, State};
use super::code::Code;
use super::entries::Hierarchy;
use super::findings::Findings;
use super::inode_pass::Notes;
use crate::addr::Ino;
use crate::analysis::Label;
use crate::error::{Error, Place, Result, Structure, expect_eq};
use crate::format::features::Feature;
use crate::format::file_type::FileType;
use crate::fs::{Filesystem, place_of, printable};

pub(super) fn check(fs: &Filesystem, census: &Census<'_>, notes: &Notes, findings: &mut Findings) {
    let (nameless, all_found) = inodes_of_superblock(fs, census, findings);
    let hides_names = notes.hierarchy.hides_names
        || !all_found
        || !census.lists_every_chunk()
        || census.names_of_lost().any(|names| names == 0);

    let (mut unchecked, last_nameless) = (0_u64, nameless.iter().copied().max().unwrap_or(Ino(0)));
    census.visit_live(|ino, facts, row| {
        let (expected, names) =
            (names_due(facts, ino <= last_nameless && nameless.contains(&ino)), row.names());
        if names < expected && hides_names {
            unchecked += 1;
        } else if names != expected {
            report_names(place_of(ino, fs.geometry()), facts, (expected, names), findings);
        } else if !row.is_balanced() && notes.partly_attributed.binary_search(&ino).is_err() {
            let place = Place::of(Structure::Attribute).of_inode(ino);
            findings.expect(Code::ParentPointer, place, explain_parent_pointers(fs, ino, names));
        }
    });
    if unchecked > 0 {
        let message =
            format_args!("inodes not judged, as their names may be in what cannot be read: {unchecked}");
        findings.say(Code::NotChecked, Place::of(Structure::Directory), message);
    }
    check_parents(&notes.hierarchy, &nameless, census, findings);
    find_cycles(&notes.hierarchy.named_by, findings);
}

/// The inodes that the superblock names instead of a directory, and whether it names all that it should.
fn inodes_of_superblock(fs: &Filesystem, census: &Census<'_>, findings: &mut Findings) -> (Vec<Ino>, bool) {
    let (geometry, from_primary) = (fs.geometry(), fs.origin().superblock_ag.0 == 0);
    let place = Place::of(Structure::Superblock).in_ag(fs.origin().superblock_ag);
    let named: Vec<(Ino, Label)> = fs.superblock_inodes().collect();
    let required: &[Label] = if geometry.has(Feature::Metadir) {
        &[Label::MetadataDirectory]
    } else {
        &[Label::RealtimeBitmap, Label::RealtimeSummary]
    };
    let mut own = Findings::default();
    for label in required.iter().filter(|&&label| named.iter().all(|named| named.1 != label)) {
        own.say(Code::BadSuperblock, place, format_args!("it names no {}", label.name()));
    }

    let described = named.iter().map(|&(ino, label)| {
        (ino, label.name(), if label == Label::MetadataDirectory { FileType::Dir } else { FileType::File })
    });
    let mut nameless = Vec::new();
    for (ino, role, file_type) in [(fs.root_ino(), "root", FileType::Dir)].into_iter().chain(described) {
        let what = format!("inode {ino}, the {role}");
        let rule = match census.reader().state(ino) {
            _ if nameless.contains(&ino) => Err(Error::damaged(&what, "one role", "two")),
            State::Live(facts) if facts.links == 0 => Err(Error::damaged(&what, "links", "none")),
            State::Live(facts) if file_type == FileType::File && facts.links > 1 => {
                Err(Error::damaged(&what, "1 link", facts.links))
            }
            State::Live(facts) => expect_eq(&what, file_type.name(), facts.file_type.name()),
            State::Absent => Err(Error::damaged(&what, "one in use", "a free one")),
            State::Lost => Ok(()),
        };
        nameless.extend(rule.is_ok().then_some(ino));
        own.expect(Code::BadSuperblock, place, rule);
    }
    // A secondary superblock need not know the quota files.
    let all_found = own.is_empty() && from_primary;
    findings.absorb(own);
    (nameless, all_found)
}

fn names_due(facts: Facts, named_by_superblock: bool) -> u32 {
    match facts.file_type {
        _ if named_by_superblock => 0,
        FileType::Dir => facts.links.min(1),
        _ => facts.links,
    }
}

#[cold]
fn report_names(place: Place, facts: Facts, (expected, names): (u32, u32), findings: &mut Findings) {
    if names == 0 {
        findings.add(Code::Unreachable, Error::damaged("entries that name it", expected, 0).at(place));
    } else if expected == facts.links {
        findings.add(Code::LinkCount, Error::damaged("links", names, facts.links).at(place));
    } else {
        findings.add(Code::LinkCount, Error::damaged("entries that name it", expected, names).at(place));
    }
}

/// The census tells only that an inode's parent pointers are wrong. This finds out how.
#[cold]
fn explain_parent_pointers(fs: &Filesystem, ino: Ino, names: u32) -> Result<()> {
    if let Ok(pointers) = fs.linked_inode(ino).and_then(|inode| inode.parent_pointers()) {
        expect_eq("parent pointers", names as usize, pointers.len())?;
        for (parent, name) in pointers {
            if fs.inode(parent).and_then(|dir| dir.lookup_in_index(&name)).ok().flatten() != Some(ino) {
                let what =
                    format_args!("entry \"{}\" of inode {parent}, by a parent pointer", printable(&name));
                return Err(Error::damaged(what, "one that names this inode", "none"));
            }
        }
    }
    Err(Error::damaged("generation in a parent pointer", "that of the directory", "another"))
}

fn check_parents(hierarchy: &Hierarchy, roots: &[Ino], census: &Census<'_>, findings: &mut Findings) {
    let mut census = census.reader();
    for &(dir, parent) in &hierarchy.parents {
        let first = hierarchy.named_by.partition_point(|&(child, _)| child < dir);
        let mut holders = hierarchy.named_by[first..].iter().take_while(|&&(child, _)| child == dir);
        let expected = match holders.clone().next() {
            _ if roots.contains(&dir) => dir,
            // A second name has been reported, and a lost parent may hold the right one.
            Some(&(_, holder))
                if !holders.any(|&(_, holder)| holder == parent)
                    && !matches!(census.state(parent), State::Lost) =>
            {
                holder
            }
            _ => continue,
        };
        let place = Place::of(Structure::Directory).of_inode(dir);
        findings.expect_eq(Code::WrongParent, place, "inode of ..", expected, parent);
    }
}

/// Climbs from each directory, until it meets one that an earlier climb has passed, or itself.
fn find_cycles(named_by: &[(Ino, Ino)], findings: &mut Findings) {
    let mut passed_by = vec![usize::MAX; named_by.len()];
    for climb in 0..named_by.len() {
        let mut next = Some(climb);
        while let Some(at) = next.filter(|&at| passed_by[at] == usize::MAX) {
            passed_by[at] = climb;
            next = named_by.binary_search_by_key(&named_by[at].1, |&(child, _)| child).ok();
        }
        if let Some(at) = next.filter(|&at| passed_by[at] == climb) {
            let place = Place::of(Structure::Directory).of_inode(named_by[at].0);
            findings.say(Code::DirectoryCycle, place, "it lies below itself");
        }
    }
}
