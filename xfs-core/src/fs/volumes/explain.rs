//! The errors for a choice that fails: what was found instead, and the way on.

use std::fmt::Display;

use super::choose::{Chosen, MAX_LISTED};
use super::node::Node;
use super::survey::Survey;
use crate::device::{Content, Window, identify, identify_by_end};
use crate::error::{Error, ErrorKind};
use crate::fs::superblocks::is_whole_filesystem;
use crate::hint::Hint;

/// Where the first partition of most disks starts, now and before 2010.
const USUAL_STARTS: [u64; 2] = [1 << 20, 63 * 512];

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
            _ => self.with_advice(index, format_args!("not XFS: {subject} is {description}")),
        }
    }

    /// The error for node `index`, which seems to hold no XFS: `message`, and the way on.
    pub(super) fn with_advice(&self, index: usize, message: impl Display) -> Error {
        let (finding, hint) = self.advice(index);
        Error::new(ErrorKind::NotXfs, format_args!("{message}{finding}")).with_hint(hint)
    }

    /// What a closer look finds, to end a message with, and the way on unless the node's description gives one.
    fn advice(&self, index: usize) -> (String, Option<Hint>) {
        let (node, Some(reader)) = (&self.nodes[index], self.reader(index)) else {
            return Default::default();
        };
        let (volume, base) = match node.place {
            Some((0, start)) => (None, start),
            _ => (Some(node.name.clone()), 0),
        };
        let has_xfs = |&start: &u64| identify(&Window::new(&*reader, start..u64::MAX)) == Some(Content::Xfs);
        let is_marked = node.has_table || node.content.is_some();
        let leads_on = |node: &Node| match node.content {
            Some(Content::Foreign(foreign)) => foreign.is_container() && node.membership.is_none(),
            _ => node.problem.is_some(),
        };
        if let Some(start) = USUAL_STARTS.into_iter().filter(|_| base == 0 && !is_marked).find(has_xfs) {
            return (
                format!(", but an XFS starts at byte {start}"),
                Some(Hint::Offset { volume, byte: start }),
            );
        }
        let hint = match node.content {
            _ if self.inside(index).chain([index]).any(|at| self.nodes[at].lacks().is_some()) => {
                Some(Hint::OtherDisks)
            }
            _ if leads_on(node) || self.inside(index).any(|at| leads_on(&self.nodes[at])) => None,
            _ if is_marked && self.has_secondary(index) => {
                let finding = "; that was written over an XFS, whose remains can be read";
                return (finding.into(), Some(Hint::Offset { volume, byte: base }));
            }
            Some(Content::Foreign(foreign)) if foreign.id() == "xfs-log" => Some(Hint::AsLogdev),
            Some(Content::Foreign(foreign)) if foreign.id() == "xfs-realtime" => Some(Hint::AsRtdev),
            _ => Some(Hint::Scan),
        };
        (String::new(), hint)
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
