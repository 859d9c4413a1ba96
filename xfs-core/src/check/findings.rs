//! Collecting findings in bounded memory, with the same outcome however the work was shared out.
//!
//! Each thread has its own `Findings`. They keep the first few by place and count the rest, so merging them
//! in any order gives one list.

use std::collections::BTreeMap;
use std::fmt::Display;

use super::code::Code;
use super::report::Finding;
use crate::addr::{AgNumber, Ino};
use crate::error::{Error, ErrorKind, Place, Result, Structure, expect_eq};

/// How many findings are listed for one code, structure and AG.
pub(super) const LISTED_PER_GROUP: usize = 20;
const LISTED_PER_CODE: usize = 100;

/// The findings of one thread or stage.
#[derive(Default)]
pub(super) struct Findings {
    groups: BTreeMap<(Code, Structure, Option<AgNumber>), Group>,
    /// The greatest log sequence number that any metadata carries.
    latest_write: Option<(u64, Place)>,
}

/// The findings that come first by place, and a count of the rest.
#[derive(Default)]
struct Group {
    listed: Vec<Finding>,
    omitted: u64,
}

impl Group {
    fn add(&mut self, new: Finding) {
        let order = |old: &Finding| (old.place, &old.message).cmp(&(new.place, &new.message));
        if let Err(index) = self.listed.binary_search_by(order) {
            self.listed.insert(index, new);
        }
        if self.listed.len() > LISTED_PER_GROUP {
            self.listed.pop();
            self.omitted += 1;
        }
    }
}

impl Findings {
    /// `inodes` are affected, besides the one that the error's place names.
    #[cold]
    pub fn add_affecting(&mut self, code: Code, error: Error, inodes: Vec<Ino>) {
        let finding = Finding::new(code, &error, inodes);
        self.groups.entry((code, finding.place.structure, finding.place.ag)).or_default().add(finding);
    }

    #[cold]
    pub fn add(&mut self, code: Code, error: Error) {
        self.add_affecting(code, error, Vec::new());
    }

    /// A finding without values to compare.
    #[cold]
    pub fn say(&mut self, code: Code, place: Place, message: impl Display) {
        self.add(code, Error::new(ErrorKind::Damaged, message).at(place));
    }

    /// A finding if `rule` was broken.
    #[inline]
    pub fn expect(&mut self, code: Code, place: Place, rule: Result<()>) {
        if let Err(error) = rule {
            self.add(code, error.at(place));
        }
    }

    #[inline]
    pub fn expect_eq<T>(&mut self, code: Code, place: Place, what: &str, expected: T, found: T)
    where
        T: PartialEq + Display,
    {
        self.expect(code, place, expect_eq(what, expected, found));
    }

    /// Notes that a reader refused or failed to read a structure.
    #[cold]
    pub fn refused(&mut self, error: Error) {
        let code = match (error.kind(), error.place().map(|place| place.structure)) {
            (ErrorKind::Io | ErrorKind::NoData, _) => Code::Unreadable,
            (ErrorKind::Checksum, _) => Code::Checksum,
            (_, Some(Structure::Log)) => Code::BadLog,
            (_, Some(Structure::Agf | Structure::Agi | Structure::Agfl)) => Code::BadAgHeader,
            (_, Some(Structure::Inode)) => Code::BadInode,
            (_, Some(Structure::ExtentTree)) => Code::BadExtentMap,
            (_, Some(Structure::Directory)) => Code::BadDirectory,
            (_, Some(Structure::Attribute)) => Code::BadAttribute,
            (_, Some(Structure::Symlink)) => Code::BadSymlink,
            (_, Some(Structure::Quota)) => Code::BadQuota,
            (_, Some(Structure::RealtimeBitmap)) => Code::BadRealtimeFile,
            (_, Some(Structure::Superblock | Structure::RealtimeSuperblock) | None) => Code::BadSuperblock,
            _ => Code::BadTreeBlock,
        };
        self.add(code, error);
    }

    /// What a reader gave, or a finding.
    #[inline]
    pub fn tolerate<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.refused(error)).ok()
    }

    /// Notes the log sequence number of a structure's last write. 0 and all ones stand for none.
    #[inline]
    pub fn written_at(&mut self, lsn: u64, place: Place) {
        if !matches!(lsn, 0 | u64::MAX) && self.latest_write.is_none_or(|latest| (lsn, place) > latest) {
            self.latest_write = Some((lsn, place));
        }
    }

    /// Gives the findings of one code another, and adds `remark` to their messages.
    pub fn recode(&mut self, old: Code, new: Code, remark: &str) {
        let keys: Vec<_> = self.groups.keys().filter(|key| key.0 == old).copied().collect();
        for key in keys {
            let Group { listed, omitted } = self.groups.remove(&key).unwrap_or_default();
            let group = self.groups.entry((new, key.1, key.2)).or_default();
            group.omitted += omitted;
            for finding in listed {
                let message = finding.message.clone() + remark;
                group.add(Finding { code: new, severity: new.severity(), message, ..finding });
            }
        }
    }

    pub fn latest_write(&self) -> Option<(u64, Place)> {
        self.latest_write
    }

    pub fn has(&self, code: Code) -> bool {
        self.groups.keys().any(|key| key.0 == code)
    }

    pub fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    pub fn absorb(&mut self, other: Self) {
        self.latest_write = self.latest_write.max(other.latest_write);
        for (key, theirs) in other.groups {
            let ours = self.groups.entry(key).or_default();
            ours.omitted += theirs.omitted;
            theirs.listed.into_iter().for_each(|finding| ours.add(finding));
        }
    }

    /// The list for a report. What is left out is counted in the last finding before it.
    pub fn into_list(self) -> Vec<Finding> {
        let mut list: Vec<Finding> = Vec::new();
        for ((code, ..), Group { mut listed, mut omitted }) in self.groups {
            let room = LISTED_PER_CODE - list.iter().rev().take_while(|earlier| earlier.code == code).count();
            omitted += listed.len().saturating_sub(room) as u64;
            listed.truncate(room);
            list.append(&mut listed);
            if let Some(last) = list.last_mut() {
                last.omitted += omitted;
            }
        }
        list
    }
}
