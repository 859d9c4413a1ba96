//! Finding the members of arrays and volume groups, and assembling those sets.
//!
//! A set can be assembled only when its members are known, and a member may lie inside another set.
//! So the survey goes in rounds. Each takes the sets that are whole and looks into them, which may
//! turn up more members. Only when none is whole does it settle for one that lacks members.

use std::sync::Arc;

use super::node::Node;
use super::survey::{MAX_VOLUMES, Survey};
use crate::device::{Assembled, Content, Device, Masked, Membership, Part, PartitionTable, Window};
use crate::error::{Error, ErrorKind};
use crate::fs::superblocks::is_whole_filesystem;

/// Far more than anyone nests. It bounds the rounds, and the depth of every walk through a stack.
const MAX_ROUNDS: usize = 12;
/// An MD superblock at the end of a member lies within this many bytes of it.
const END_MARK: u64 = 128 << 10;

/// The volumes of one kind of set that are assembled, and not yet part of the survey.
struct Waiting {
    kind: Membership,
    /// How many members they were assembled from.
    member_count: usize,
    volumes: Vec<Assembled>,
}

impl Waiting {
    fn new(kind: Membership) -> Self {
        Self { kind, member_count: 0, volumes: Vec::new() }
    }
}

fn is_whole(volume: &Assembled) -> bool {
    volume.device.is_ok() && volume.incomplete.is_none() && volume.warnings.is_empty()
}

impl Survey<'_> {
    /// `table` is the partition table that node `index` has as well, if any.
    pub(super) fn note_membership(&mut self, index: usize, table: Option<&PartitionTable>) {
        let (Some(reader), Some(device)) = (self.reader(index), self.nodes[index].device.clone()) else {
            return;
        };
        let content = self.nodes[index].content;
        let membership = match self.membership(&device) {
            _ if content == Some(Content::Metadump) => return,
            Ok(None) => return,
            Ok(Some(membership)) => membership,
            Err(cause) => {
                // A stray or unreadable mark at the far end says nothing against what the start holds.
                if table.is_none() && matches!(content, None | Some(Content::Foreign(_))) {
                    self.nodes[index].problem.get_or_insert(Error::new(ErrorKind::Damaged, cause));
                }
                return;
            }
        };
        let is_plain = match (table, content) {
            (Some(table), _) => self.table_outranks_mark(index, &reader, table),
            (None, Some(Content::Xfs)) => self.mirrors_are_plain && is_whole_filesystem(&*reader),
            (None, _) => false,
        };
        if is_plain {
            return;
        }
        // An array reads a sector that fails from its other members, so it has to see the failure.
        let member = match self.lost(&device) {
            Ok(lost) if membership == Membership::Array && lost.bytes() > 0 => {
                Part::read_through(&device, Masked::over(&device, &Arc::new(lost), false))
            }
            _ => device,
        };
        self.nodes[index].membership = Some(membership);
        self.members.push((index, member));
    }

    /// Decides between a partition table and a member's mark on one device.
    ///
    /// Either can be left over from an earlier use. Or the mark is the last partition's, or the table
    /// is that of an array whose superblock lies at the end. What the partitions hold tells.
    fn table_outranks_mark(&self, index: usize, reader: &Arc<dyn Device>, table: &PartitionTable) -> bool {
        let node = &self.nodes[index];
        let cannot_be_inside = self.mirrors_are_plain || matches!(node.content, Some(Content::Foreign(_)));
        table.partitions.iter().filter(|partition| partition.bytes.end <= node.size).any(|partition| {
            let membership = self.membership(&Part::of(reader, partition.bytes.clone())).ok().flatten();
            let is_real = || is_whole_filesystem(&Window::new(&**reader, partition.bytes.clone()));
            (membership == Some(Membership::Array) && node.size - partition.bytes.end < END_MARK)
                || (cannot_be_inside && (membership.is_some() || is_real()))
        })
    }

    /// Adds the arrays and logical volumes on the members so far, and all that those hold.
    pub(super) fn assemble(&mut self) {
        let mut kinds = [Membership::Array, Membership::VolumeGroup].map(Waiting::new);
        for _ in 0..MAX_ROUNDS {
            kinds.iter_mut().for_each(|waiting| self.refresh(waiting));
            let whole = kinds
                .iter_mut()
                .flat_map(|waiting| waiting.volumes.extract_if(.., |volume| is_whole(volume)));
            let mut ready: Vec<Assembled> = whole.collect();
            if ready.is_empty() {
                // A degraded array may hold the PV that a volume group lacks, so arrays go first.
                let Some(first) = kinds.iter_mut().find(|waiting| !waiting.volumes.is_empty()) else {
                    return;
                };
                ready = std::mem::take(&mut first.volumes);
            }
            let room = MAX_VOLUMES.saturating_sub(self.nodes.len());
            ready.into_iter().take(room).for_each(|volume| self.add_volume(volume));
        }
    }

    /// Assembling reads every member's metadata, so it is repeated only when there is a new member.
    fn refresh(&self, waiting: &mut Waiting) {
        let members =
            self.members.iter().filter(|(node, _)| self.nodes[*node].membership == Some(waiting.kind));
        let members: Vec<_> = members.map(|(_, device)| device.clone()).collect();
        if let Some(containers) = self.containers.filter(|_| members.len() > waiting.member_count) {
            waiting.member_count = members.len();
            waiting.volumes = containers.assemble(waiting.kind, &members);
        }
        waiting.volumes.retain(|volume| !self.taken.contains(&(volume.name.clone(), volume.uuid.clone())));
    }

    fn add_volume(&mut self, volume: Assembled) {
        let uuid = volume.uuid.clone();
        let is_namesake = self.nodes.iter().any(|node| node.name == volume.name);
        self.taken.insert((volume.name.clone(), uuid.clone()));
        let mut node = Node::assembled(volume);
        if is_namesake {
            node.name = format!("{}:{uuid}", node.name);
        }
        if let Some(layer) = node.device.as_ref().and_then(|device| device.as_layer()) {
            let is_used = |device| layer.members().iter().any(|member| Arc::ptr_eq(member, device));
            node.parents =
                self.members.iter().filter(|(_, device)| is_used(device)).map(|&(at, _)| at).collect();
        }
        self.nodes.push(node);
        self.explore(self.nodes.len() - 1);
    }
}
