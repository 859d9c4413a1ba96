//! The errors for a choice that fails: what was found instead, and the way on.

use super::choose::Chosen;
use super::survey::{Node, Survey};
use crate::device::{Content, Window, identify, identify_by_end};
use crate::error::{Error, ErrorKind};
use crate::fs::superblocks::is_whole_filesystem;

/// Where the first partition of most disks starts, now and before 2010.
const USUAL_STARTS: [u64; 2] = [1 << 20, 63 * 512];
/// A message lists this many volumes.
pub(super) const MAX_LISTED: usize = 32;
pub(super) const WITH: &str = "give the other disks with --with";
const SCAN: &str = "`xfslens volumes --scan IMAGE` searches the whole disk";

impl Survey<'_> {
    /// The error for a chosen volume in which no superblock was found.
    pub fn refuse(&self, chosen: &Chosen) -> Error {
        self.not_xfs(chosen.index)
    }

    pub(super) fn not_xfs(&self, index: usize) -> Error {
        let node = &self.nodes[index];
        let (subject, description) = (self.subject(index), self.description(index));
        match &node.problem {
            Some(problem) if node.device.is_none() => {
                Error::new(problem.kind(), format_args!("{subject} is {description}"))
            }
            _ => Error::new(
                ErrorKind::NotXfs,
                format_args!("not XFS: {subject} is {description}{}", self.advice(index)),
            ),
        }
    }

    /// The way on where node `index` seems to hold no XFS, unless its description gives one.
    pub(super) fn advice(&self, index: usize) -> String {
        let (node, Some(reader)) = (&self.nodes[index], self.reader(index)) else { return String::new() };
        let (volume, base) = match node.place {
            Some((0, start)) => (String::new(), start),
            _ => (format!("--volume {} ", node.name), 0),
        };
        let has_xfs = |&start: &u64| identify(&Window::new(&*reader, start..u64::MAX)) == Some(Content::Xfs);
        let is_marked = node.has_table || node.content.is_some();
        let leads_on = |node: &Node| match node.content {
            Some(Content::Foreign(foreign)) => foreign.is_container() && node.membership.is_none(),
            _ => node.problem.is_some(),
        };
        if let Some(start) = USUAL_STARTS.into_iter().filter(|_| base == 0 && !is_marked).find(has_xfs) {
            format!(", but an XFS starts at byte {start}: try {volume}--offset {start}")
        } else if self.inside(index).chain([index]).any(|at| self.nodes[at].lacks().is_some()) {
            format!("; {WITH}")
        } else if leads_on(node) || self.inside(index).any(|at| leads_on(&self.nodes[at])) {
            String::new()
        } else if is_marked && self.has_secondary(index) {
            format!("; that was written over an XFS: {volume}--offset {base} reads what is left of it")
        } else {
            format!("; {SCAN}")
        }
    }

    pub(super) fn subject(&self, index: usize) -> String {
        match &self.nodes[index] {
            Node { partition: Some(number), parents, .. } if *parents == [0] => format!("partition {number}"),
            Node { place: Some((0, 0)), .. } => "the image".into(),
            node => node.name.clone(),
        }
    }

    /// Completes "it is".
    fn description(&self, index: usize) -> String {
        let (node, reader) = (&self.nodes[index], self.reader(index));
        let by_end = reader.as_ref().and_then(|reader| identify_by_end(&**reader));
        let is_whole_xfs = || reader.as_ref().is_some_and(|reader| is_whole_filesystem(&**reader));
        let what = match (node.membership, by_end.filter(|_| !is_whole_xfs()).or(node.content)) {
            _ if node.device.is_none() => "not readable".into(),
            (Some(membership), _) => membership.description().into(),
            _ if node.has_table => "partitioned".into(),
            (_, Some(Content::Xfs)) => "XFS".into(),
            (_, Some(Content::XfsRemains)) => "XFS without its first superblock".into(),
            (_, Some(Content::Metadump)) => "a metadump".into(),
            (_, Some(Content::Foreign(foreign))) => foreign.to_string(),
            _ if reader.is_some_and(|reader| reader.size().is_ok_and(|size| size == 0)) => {
                "beyond the end of the image".into()
            }
            _ => String::from("of no known kind (no magic number XFSB)"),
        };
        node.problem.as_ref().map_or_else(|| what.clone(), |problem| format!("{what} ({problem})"))
    }

    /// `reason`, followed by all that lies on node `scope`.
    pub(super) fn refusal(&self, kind: ErrorKind, reason: &str, scope: usize) -> Error {
        let entry = |index: usize| {
            let node = &self.nodes[index];
            let place = node
                .place
                .map_or_else(|| format!(", {}", node.kind), |(_, start)| format!(" at byte {start}"));
            format!(
                "{} ({} MiB{place}) is {}",
                self.subject(index),
                node.size.div_ceil(1 << 20),
                self.description(index)
            )
        };
        let mut parts = vec![reason.to_owned()];
        parts.extend(self.inside(scope).take(MAX_LISTED).map(entry));
        match self.inside(scope).count() {
            0 if self.nodes[scope].has_table => parts.push("the partition table is empty".into()),
            0 => parts.push("the image has no partitions or volumes".into()),
            1..=MAX_LISTED => {}
            count => parts.push(format!("and {} more", count - MAX_LISTED)),
        }
        parts.extend(self.nodes[scope].warnings.iter().map(ToString::to_string));
        Error::new(kind, parts.join("; "))
    }
}
