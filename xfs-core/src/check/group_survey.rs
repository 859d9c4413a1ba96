//! What an AG or a realtime group says of its own blocks, before the inodes are compared with it.
//!
//! `ag_survey` and `realtime` fill one in, and `fingerprint` and `space` read it.

use super::code::Code;
use super::findings::Findings;
use crate::addr::{AgBlock, FileBlock};
use crate::error::{Place, Structure};
use crate::fs::Group;
use crate::trees::free_space::FreeExtent;
use crate::trees::owner::{MappingFlags, Owner};
use crate::trees::refcount::RefcountRecord;
use crate::trees::rmap::RmapRecord;

/// `None` stands for what could not be read in full.
pub(super) struct GroupSurvey<'fs> {
    pub group: Group<'fs>,
    /// The blocks in use that no inode owns, in no order.
    pub mappings: Vec<RmapRecord>,
    /// Owners that may have blocks beyond `mappings`.
    pub lost: Vec<Owner>,
    /// Free space by block, and the tree or the bitmap that it was taken from.
    pub free: Option<(Vec<FreeExtent>, Structure)>,
    /// The refcount tree's records of shared blocks.
    pub shared: Option<Vec<RefcountRecord>>,
}

impl<'fs> GroupSurvey<'fs> {
    pub fn new(group: Group<'fs>) -> Self {
        Self { group, mappings: Vec::new(), lost: Vec::new(), free: None, shared: None }
    }

    pub fn place(&self, structure: Structure) -> Place {
        Place::of(structure).in_group(self.group.number())
    }

    pub fn place_at(&self, structure: Structure, block: AgBlock) -> Place {
        Place { block: Some(block), ..self.place(structure) }
    }

    pub fn own(&mut self, start: AgBlock, len: u32, owner: Owner) {
        self.mappings.push(RmapRecord::new(start, len, owner, FileBlock(0), MappingFlags::default()));
    }

    /// Takes the records of the refcount tree, which are all of them if `whole`.
    pub fn add_refcounts(&mut self, mut records: Vec<RefcountRecord>, whole: bool, findings: &mut Findings) {
        for pair in records.windows(2) {
            if pair[0].start + pair[0].len == pair[1].start && pair[0].refcount == pair[1].refcount {
                let place = self.place_at(Structure::RefcountTree, pair[1].start);
                findings.say(Code::Unmerged, place, "two records with one count touch here");
            }
        }
        let staged = records.split_off(records.partition_point(|record| !record.cow));
        staged.iter().for_each(|record| self.own(record.start, record.len, Owner::Cow));
        if let Some(first) = staged.first() {
            let blocks: u64 = staged.iter().map(|record| u64::from(record.len)).sum();
            let place = self.place_at(Structure::RefcountTree, first.start);
            let group = if place.ag.is_some() { "AG" } else { "group" };
            let message = format_args!("blocks staged for a copy on write in this {group}: {blocks}");
            findings.say(Code::StagedCow, place, message);
        }
        match whole {
            true => self.shared = Some(records),
            false => self.lost.push(Owner::Cow),
        }
    }
}
