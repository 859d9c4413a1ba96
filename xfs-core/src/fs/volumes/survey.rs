//! Everything that lies on a set of disks: partitions, arrays and logical volumes, nested in any order.
//!
//! This file looks into disks and partitions. `sets` puts arrays and volume groups together from the
//! members that turn up, and hands their volumes back here to be looked into in turn.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::disks::{Input, distinct_disks};
use super::node::Node;
use crate::answer::{Warning, WarningKind};
use crate::device::{
    Assembled, ByteRanges, Containers, Content, Device, Disk, Masked, Membership, Part, Stack, identify,
    lies_on, read_partition_table, size_of_device,
};
use crate::error::{Error, ErrorKind, Result};

pub(super) const MAX_VOLUMES: usize = 1 << 16;

pub(crate) struct Survey<'a> {
    /// The first are the `disks`, in their order.
    pub(super) nodes: Vec<Node>,
    pub(super) disks: Vec<Disk>,
    image: Input,
    pub(super) containers: Option<&'a dyn Containers>,
    /// Bytes of the image that were not rescued.
    unreadable: Arc<ByteRanges>,
    /// Whether half of a mirror is read as the plain disk that it also is.
    pub(super) mirrors_are_plain: bool,
    is_explored: bool,
    /// The nodes that belong to sets, each with the device that its set reads it through.
    pub(super) members: Vec<(usize, Arc<dyn Device>)>,
    /// The names and UUIDs of the volumes so far.
    pub(super) taken: BTreeSet<(String, String)>,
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
        let node = &self.nodes[index];
        let device = node.device.as_ref()?;
        node.reader
            .get_or_init(|| Some(Masked::over(device, &Arc::new(self.lost(device).ok()?), true)))
            .clone()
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
    pub(super) fn explore(&mut self, index: usize) {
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

    /// Whether any of node `index` lies on disk number `disk`.
    pub(super) fn uses_disk(&self, index: usize, disk: usize) -> bool {
        self.nodes[index].device.as_ref().is_some_and(|device| lies_on(device, &self.disks[disk].device))
    }
}
