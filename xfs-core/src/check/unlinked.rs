//! The lists of inodes that were deleted while open.
//!
//! Each AGI heads 64 such lists (`agi_unlinked`), which are chained through `di_next_unlinked`.

use std::collections::HashSet;

use super::ag_survey::AgSurvey;
use super::census::{Census, State};
use super::code::Code;
use super::findings::Findings;
use super::inode_pass::Notes;
use crate::addr::{AgInode, Ino};
use crate::error::{Error, Structure};
use crate::format::geometry::Geometry;
use crate::fs::place_of;

/// The lists must hold every inode without links, and no other.
pub(super) fn check(
    geometry: &Geometry,
    surveys: &[AgSurvey<'_>],
    census: &Census<'_>,
    notes: &Notes,
    findings: &mut Findings,
) {
    let mut lists = Lists { geometry, census, notes, members: HashSet::new() };
    let followed: Vec<bool> = surveys.iter().map(|survey| lists.follow_all(survey, findings)).collect();
    let is_left_out = |ino: Ino| {
        !lists.members.contains(&ino)
            && geometry.split_ino(ino).is_some_and(|(ag, _)| followed[ag.0 as usize])
    };
    for &(ino, next) in notes.chained.iter().filter(|&&(ino, _)| is_left_out(ino)) {
        let error = Error::damaged("next unlinked inode of one that is on no list", "none", next);
        findings.add(Code::UnlinkedList, error.at(place_of(ino, geometry)));
    }
    // One that has names has a wrong link count instead.
    let is_nameless = |ino: Ino| census.reader().row(ino).is_some_and(|row| row.names() == 0);
    for &ino in notes.linkless.iter().filter(|&&ino| is_left_out(ino) && is_nameless(ino)) {
        let message = "it has no links and is on no list of unlinked inodes, so nothing will free it";
        findings.say(Code::UnlinkedList, place_of(ino, geometry), message);
    }
}

struct Lists<'a> {
    geometry: &'a Geometry,
    census: &'a Census<'a>,
    notes: &'a Notes,
    members: HashSet<Ino>,
}

impl Lists<'_> {
    /// Tells whether every list of the AG could be followed to its end.
    fn follow_all(&mut self, survey: &AgSurvey<'_>, findings: &mut Findings) -> bool {
        let Some(agi) = survey.agi else { return false };
        let lists = agi.unlinked.iter().zip(0..).filter(|(head, _)| head.get() != u32::MAX);
        lists.fold(true, |all, (head, list)| all & self.follow(survey, list, AgInode(head.get()), findings))
    }

    fn follow(
        &mut self,
        survey: &AgSurvey<'_>,
        list: u32,
        mut inode: AgInode,
        findings: &mut Findings,
    ) -> bool {
        let ag = survey.ag.number();
        loop {
            let ino = self.geometry.ino(ag, inode);
            let fault = match self.census.reader().state(ino) {
                _ if self.geometry.split_ino(ino) != Some((ag, inode)) => "one outside the AG",
                _ if inode.0 % 64 != list => "one that belongs on another list",
                State::Lost => return false,
                State::Absent => "a free one",
                State::Live(facts) if facts.links > 0 => "one with links",
                State::Live(_) if !self.members.insert(ino) => "one that came earlier",
                State::Live(_) => {
                    findings.say(
                        Code::UnlinkedInode,
                        place_of(ino, self.geometry),
                        "it was deleted while open",
                    );
                    let chained = &self.notes.chained;
                    let Ok(index) = chained.binary_search_by_key(&ino, |&(ino, _)| ino) else { return true };
                    inode = chained[index].1;
                    continue;
                }
            };
            let what = format_args!("inode {inode} of the AG, on unlinked list {list}");
            let error = Error::damaged(what, "an unlinked inode", fault);
            findings.add(Code::UnlinkedList, error.at(survey.place(Structure::Agi)));
            return false;
        }
    }
}
