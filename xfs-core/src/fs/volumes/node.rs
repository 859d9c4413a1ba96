//! One volume of a survey, and what has been learnt about it.

use std::sync::{Arc, OnceLock};

use crate::answer::{Warning, WarningKind};
use crate::device::{Assembled, Content, Device, Membership};
use crate::error::{Error, ErrorKind};

/// A disk, a partition, an array or a logical volume.
pub(super) struct Node {
    pub name: String,
    pub kind: String,
    pub size: u64,
    /// `None` if it cannot be read at all.
    pub device: Option<Arc<dyn Device>>,
    /// The disk and the byte at which it starts, if it is a plain part of one.
    pub place: Option<(usize, u64)>,
    pub partition: Option<u32>,
    /// The byte of its parent at which a partition starts.
    pub start: Option<u64>,
    /// What it lies on directly. Those come earlier in the survey.
    pub parents: Vec<usize>,
    pub content: Option<Content>,
    pub membership: Option<Membership>,
    pub has_table: bool,
    /// Why it, or what is in it, cannot be read in full.
    pub problem: Option<Error>,
    pub warnings: Vec<Warning>,
    pub exclusive: bool,
    /// Kept by `Survey::reader`, since it traces all unrescued ranges through the stack.
    pub reader: OnceLock<Option<Arc<dyn Device>>>,
}

impl Node {
    pub fn new(name: String, kind: &str, size: u64, device: Option<Arc<dyn Device>>) -> Self {
        Self {
            name,
            kind: kind.into(),
            size,
            device,
            place: None,
            partition: None,
            start: None,
            parents: Vec::new(),
            content: None,
            membership: None,
            has_table: false,
            problem: None,
            warnings: Vec::new(),
            exclusive: true,
            reader: OnceLock::new(),
        }
    }

    pub fn assembled(volume: Assembled) -> Self {
        let Assembled { name, kind, size, warnings, incomplete, exclusive, device, .. } = volume;
        let problem = match &device {
            Err(cause) => Some(Error::new(ErrorKind::Unsupported, cause)),
            Ok(_) => incomplete.map(|missing| Error::new(ErrorKind::NoData, missing)),
        };
        let warnings = warnings.iter().map(|text| Warning::new(WarningKind::Volume, text)).collect();
        Self { problem, warnings, exclusive, ..Self::new(name, &kind, size, device.ok()) }
    }

    /// The members that it lacks, if parts of it cannot be read for that.
    pub fn lacks(&self) -> Option<&Error> {
        self.problem.as_ref().filter(|problem| problem.kind() == ErrorKind::NoData)
    }

    pub fn looks_like_xfs(&self) -> bool {
        self.membership.is_none()
            && !self.has_table
            && matches!(self.content, Some(Content::Xfs | Content::XfsRemains))
    }
}
