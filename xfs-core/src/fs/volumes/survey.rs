//! Everything that lies on a set of disks: partitions, arrays and logical volumes, nested in any order.
//!
//! A set can be assembled only when its members are known, and a member may lie inside another set.
//! So the survey goes in rounds. Each takes the sets that are whole and looks into them, which may
//! turn up more members. Only when none is whole does it settle for one that lacks members.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::disks::{Input, distinct_disks};
use crate::answer::{Warning, WarningKind};
use crate::device::{
    Assembled, ByteRanges, Containers, Content, Device, Disk, Masked, Membership, Part, PartitionTable,
    Stack, Window, identify, lies_on, read_partition_table, size_of_device,
};
use crate::error::{Error, ErrorKind, Result};
use crate::fs::superblocks::is_whole_filesystem;

/// Far more than anyone nests. It bounds the rounds, and the depth of every walk through a stack.
const MAX_ROUNDS: usize = 12;
const MAX_VOLUMES: usize = 1 << 16;
/// An MD superblock at the end of a member lies within this many bytes of it.
const END_MARK: u64 = 128 << 10;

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
}

impl Node {
    fn new(name: String, kind: &str, size: u64, device: Option<Arc<dyn Device>>) -> Self {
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
        }
    }

    fn assembled(volume: Assembled) -> Self {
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

pub(crate) struct Survey<'a> {
    /// The first are the `disks`, in their order.
    pub(super) nodes: Vec<Node>,
    pub(super) disks: Vec<Disk>,
    image: Input,
    pub(super) containers: Option<&'a dyn Containers>,
    /// Bytes of the image that were not rescued.
    unreadable: Arc<ByteRanges>,
    /// Whether half of a mirror is read as the plain disk that it also is.
    mirrors_are_plain: bool,
    is_explored: bool,
    /// The nodes that belong to sets, each with the device that its set reads it through.
    members: Vec<(usize, Arc<dyn Device>)>,
    /// The names and UUIDs of the volumes so far.
    taken: BTreeSet<(String, String)>,
}

impl<'a> Survey<'a> {
    /// Opens the disks, and does not look into them yet. The first of `inputs` is the image.
    pub fn new(
        inputs: Vec<Input>,
        containers: Option<&'a dyn Containers>,
        unreadable: &Arc<ByteRanges>,
    ) -> Result<Self> {
        let (image, mut nodes, mut disks) = (inputs[0].clone(), Vec::new(), Vec::new());
        for (input, guest) in distinct_disks(inputs, containers)? {
            let mut node = match guest {
                Some(Assembled { device: Err(cause), .. }) => return Err(input.refusal(cause)),
                Some(guest) => Node { exclusive: true, ..Node::assembled(guest) },
                None => Node::new(String::new(), "disk", size_of_device(&*input.file)?, Some(input.file)),
            };
            if input.unreadable.bytes() > 0 {
                node.device = node
                    .device
                    .map(|disk| Part::read_through(&disk, Masked::over(&disk, &input.unreadable, false)));
            }
            disks.extend(node.device.clone().map(|device| Disk { name: input.name.clone(), device }));
            nodes.push(Node { name: input.name.to_string(), place: Some((nodes.len(), 0)), ..node });
        }
        if nodes[0].size == 0 {
            return Err(Error::new(ErrorKind::NotXfs, "not XFS: the image is empty"));
        }
        let (unreadable, members, taken) = (unreadable.clone(), Vec::new(), BTreeSet::new());
        Ok(Self {
            mirrors_are_plain: disks.len() == 1,
            is_explored: false,
            nodes,
            disks,
            image,
            containers,
            unreadable,
            members,
            taken,
        })
    }

    /// Whether the image is read as it is, and not as a guest's disk.
    pub(super) fn image_is_plain(&self) -> bool {
        Arc::ptr_eq(&self.disks[0].device, &self.image.file)
    }

    /// Makes arrays of all that are marked as members, so that each can be listed and chosen by name.
    pub fn name_every_array(&mut self) {
        self.mirrors_are_plain = false;
    }

    /// Looks into the disks from number `first` on, and assembles all that they hold.
    pub fn explore_disks(&mut self, first: usize) {
        if !std::mem::replace(&mut self.is_explored, true) {
            (first..self.disks.len()).for_each(|disk| self.explore(disk));
            self.assemble();
        }
    }

    /// Adds all that follows byte `offset` of node `whole`, and what that holds.
    pub(super) fn explore_from(&mut self, whole: usize, offset: u64) -> usize {
        let name = format!("what starts at byte {offset}");
        let index = self.add_part(whole, name, offset..u64::MAX);
        self.nodes[index].size = self.nodes[whole].size - offset;
        self.identify(index);
        self.assemble();
        index
    }

    /// The way from node `index`, which has a device, to the disks.
    pub(super) fn stack(&self, index: usize, top: Arc<dyn Device>) -> Stack {
        let exclusive = self.below(index).iter().all(|&node| self.nodes[node].exclusive);
        Stack { top, disks: self.disks.clone(), exclusive }
    }

    /// Node `index` and all that it lies on, lowest first.
    pub(super) fn below(&self, index: usize) -> BTreeSet<usize> {
        let (mut found, mut next) = (BTreeSet::new(), vec![index]);
        while let Some(node) = next.pop() {
            if found.insert(node) {
                next.extend(&self.nodes[node].parents);
            }
        }
        found
    }

    /// The bytes of `device` that were not rescued, and that no mirror or parity makes good.
    pub(super) fn lost(&self, device: &Arc<dyn Device>) -> Result<ByteRanges> {
        let stack = Stack { top: device.clone(), disks: self.disks.clone(), exclusive: false };
        stack.up(&self.unreadable).map(|trace| trace.in_top.without(&trace.redundant))
    }

    /// Node `index`, for reading structures that are verified.
    pub(super) fn reader(&self, index: usize) -> Option<Arc<dyn Device>> {
        let device = self.nodes[index].device.as_ref()?;
        Some(Masked::over(device, &Arc::new(self.lost(device).ok()?), true))
    }

    /// What `device` is a member of, if there is a reader of containers to ask.
    pub(super) fn membership(&self, device: &Arc<dyn Device>) -> std::io::Result<Option<Membership>> {
        self.containers.map_or(Ok(None), |containers| containers.membership(device))
    }

    fn add_part(&mut self, whole: usize, name: String, bytes: Range<u64>) -> usize {
        let parent = &self.nodes[whole];
        let device = parent.device.as_ref().map(|device| Part::of(device, bytes.clone()));
        let place = parent.place.map(|(disk, start)| (disk, start.saturating_add(bytes.start)));
        let part = Node::new(name, "partition", bytes.end - bytes.start, device);
        self.nodes.push(Node { place, start: Some(bytes.start), parents: vec![whole], ..part });
        self.nodes.len() - 1
    }

    /// Looks into a disk or a volume, which may have partitions.
    fn explore(&mut self, index: usize) {
        let Some(reader) = self.reader(index) else { return };
        let content = identify(&*reader);
        let table = match content {
            Some(Content::Xfs | Content::Metadump) => None,
            Some(Content::Foreign(_)) => read_partition_table(&*reader).unwrap_or(None),
            Some(Content::XfsRemains) | None => read_partition_table(&*reader).unwrap_or_else(|damage| {
                self.nodes[index].problem.get_or_insert(damage);
                None
            }),
        };
        self.nodes[index].content = content;
        self.note_membership(index, table.as_ref());
        let Some(table) = table.filter(|_| self.nodes[index].membership.is_none()) else { return };
        let node = &mut self.nodes[index];
        node.has_table = true;
        node.warnings.extend(table.damage.map(|damage| Warning::new(WarningKind::PartitionTable, damage)));
        let prefix = if index == 0 { String::new() } else { format!("{}/", node.name) };
        for partition in table.partitions.into_iter().take(MAX_VOLUMES.saturating_sub(self.nodes.len())) {
            let part = self.add_part(index, format!("{prefix}p{}", partition.number), partition.bytes);
            self.nodes[part].partition = Some(partition.number);
            self.identify(part);
        }
    }

    /// Tells what a partition holds, and whether it belongs to a set.
    fn identify(&mut self, index: usize) {
        self.nodes[index].content = self.reader(index).and_then(|reader| identify(&*reader));
        self.note_membership(index, None);
    }

    /// `table` is the partition table that node `index` has as well, if any.
    fn note_membership(&mut self, index: usize, table: Option<&PartitionTable>) {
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

    fn assemble(&mut self) {
        for _ in 0..MAX_ROUNDS {
            let sets = [Membership::Array, Membership::VolumeGroup].map(|kind| self.new_volumes(kind));
            let is_whole = |volume: &Assembled| {
                volume.device.is_ok() && volume.incomplete.is_none() && volume.warnings.is_empty()
            };
            let ready: Vec<Assembled> = if sets.iter().flatten().any(is_whole) {
                sets.into_iter().flatten().filter(is_whole).collect()
            } else {
                // A degraded array may hold the PV that a volume group lacks, so arrays go first.
                sets.into_iter().find(|volumes| !volumes.is_empty()).unwrap_or_default()
            };
            if ready.is_empty() {
                return;
            }
            let room = MAX_VOLUMES.saturating_sub(self.nodes.len());
            ready.into_iter().take(room).for_each(|volume| self.add_volume(volume));
        }
    }

    fn new_volumes(&self, kind: Membership) -> Vec<Assembled> {
        let members = self.members.iter().filter(|(node, _)| self.nodes[*node].membership == Some(kind));
        let members: Vec<_> = members.map(|(_, device)| device.clone()).collect();
        let Some(containers) = self.containers.filter(|_| !members.is_empty()) else { return Vec::new() };
        let mut volumes = containers.assemble(kind, &members);
        volumes.retain(|volume| !self.taken.contains(&(volume.name.clone(), volume.uuid.clone())));
        volumes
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

    /// Whether any of node `index` lies on disk number `disk`.
    pub(super) fn uses_disk(&self, index: usize, disk: usize) -> bool {
        self.nodes[index].device.as_ref().is_some_and(|device| lies_on(device, &self.disks[disk].device))
    }
}
