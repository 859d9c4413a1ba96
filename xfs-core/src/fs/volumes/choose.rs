//! Choosing the volume that holds the filesystem.

use std::ops::Range;
use std::sync::Arc;

use super::node::Node;
use super::survey::Survey;
use crate::answer::{Warning, WarningKind};
use crate::device::{ByteRanges, Content, Device, Membership, Part, Stack, lies_on, read_at};
use crate::error::{Error, ErrorKind, Result};
use crate::fs::secondary::find_secondary;
use crate::fs::superblocks::{distance_from_start, read_superblock};
use crate::hint::Hint;

/// A message lists this many volumes.
pub(super) const MAX_LISTED: usize = 32;

/// Where the caller says that the filesystem is.
#[derive(Clone, Debug, Default)]
pub(crate) struct Choice {
    pub partition: Option<u32>,
    pub volume: Option<String>,
    /// Counts from the start of `volume` if there is one.
    pub offset: Option<u64>,
}

impl Choice {
    pub fn is_automatic(&self) -> bool {
        self.partition.is_none() && self.volume.is_none() && self.offset.is_none()
    }
}

/// The volume to open. It may still turn out to hold no XFS.
pub(crate) struct Chosen {
    pub(super) index: usize,
    /// What holds it, and where: the image if that is plain, and otherwise the volume. An edit copies it.
    pub container: (Arc<dyn Device>, Range<u64>),
    /// The bytes of the container that were not rescued.
    pub lost: Arc<ByteRanges>,
    pub stack: Stack,
    /// `None` for a plain image or a partition of one.
    pub volume: Option<String>,
    pub partition: Option<u32>,
    pub content: Option<Content>,
    /// Whether the caller gave its very byte, so that another format's mark there is passed over.
    pub insisted: bool,
    /// Where a secondary superblock is known to lie.
    pub secondary: Option<u64>,
    pub warnings: Vec<Warning>,
}

impl Survey<'_> {
    /// Explores as much as `choice` needs, and picks the volume.
    pub fn choose(&mut self, choice: &Choice) -> Result<Chosen> {
        if choice.volume.is_some() {
            self.name_every_array();
        }
        // With an offset into the image, whatever its start says is beside the point.
        self.explore_disks(usize::from(choice.offset.is_some() && choice.volume.is_none()));
        let mut scope = match (&choice.volume, choice.partition) {
            (Some(name), _) => self.named(name)?,
            (None, Some(number)) => self.numbered(number)?,
            (None, None) => 0,
        };
        let mut secondary = None;
        if let Some(offset) = choice.offset {
            let Node { size, name, .. } = &self.nodes[scope];
            if offset >= *size {
                let whole = if scope == 0 { "the image" } else { name };
                let message = format_args!("offset {offset} is past the end of {whole} ({size} bytes)");
                return Err(Error::new(ErrorKind::OutOfRange, message));
            }
            // The offset of any superblock opens the filesystem that it belongs to.
            let distance = |reader: Arc<dyn Device>| {
                distance_from_start(&*reader, offset, &read_superblock(&*reader, offset).ok()?)
            };
            secondary = self.reader(scope).and_then(distance).filter(|&distance| distance > 0);
            scope = self.explore_from(scope, offset - secondary.unwrap_or(0));
        }
        let mut warnings = Vec::new();
        let index = self.only_xfs_in(scope, choice, &mut warnings)?;
        let mut chosen = self.open(index)?;
        chosen.warnings.append(&mut warnings);
        Ok(Chosen { insisted: choice.offset.is_some() && index == scope, secondary, ..chosen })
    }

    /// Explores everything, and picks each XFS that holds any of `bytes` of the image, with those bytes.
    ///
    /// The first also gets the bytes that none holds. Empty unless there are several to choose from.
    pub fn choose_holding(&mut self, bytes: &ByteRanges) -> Result<Vec<(Chosen, ByteRanges)>> {
        self.explore_disks(0);
        let candidates = self.inside(0).filter(|&index| self.nodes[index].looks_like_xfs());
        let all = candidates.map(|index| self.open(index)).collect::<Result<Vec<_>>>()?;
        if all.len() < 2 {
            return Ok(Vec::new());
        }
        let (mut picked, mut rest, mut spare) = (Vec::new(), bytes.clone(), None::<(Chosen, u64)>);
        for chosen in all {
            let trace = Stack {
                top: Part::of(&chosen.container.0, chosen.container.1.clone()),
                ..chosen.stack.clone()
            }
            .up(bytes)?;
            let explained = trace.elsewhere.values().map(ByteRanges::bytes).sum();
            if trace.held.bytes() > 0 {
                rest = rest.without(&trace.held);
                picked.push((chosen, trace.held));
            } else if spare.as_ref().is_none_or(|&(_, best)| explained > best) {
                spare = Some((chosen, explained));
            }
        }
        match picked.first_mut() {
            Some((_, held)) => *held = held.union(&rest),
            None => picked.extend(spare.map(|(chosen, _)| (chosen, rest))),
        }
        Ok(picked)
    }

    /// The volume called `name`, as a realtime device or an external log. `None` if there is no such volume.
    pub(super) fn side_volume(&self, name: &str) -> Option<Result<Chosen>> {
        self.named(name).ok().map(|index| self.open(index))
    }

    pub(super) fn open(&self, index: usize) -> Result<Chosen> {
        let node = &self.nodes[index];
        let Some(device) = node.device.clone() else { return Err(self.not_xfs(index)) };
        let below = self.below(index);
        let mut warnings: Vec<_> = below.iter().flat_map(|&at| self.nodes[at].warnings.clone()).collect();
        let missing = below.iter().filter_map(|&at| self.nodes[at].lacks());
        warnings.extend(
            missing.map(|missing| Warning::new(WarningKind::Volume, missing).with_hint(Hint::OtherDisks)),
        );
        let image = &self.disks[0].device;
        let (top, container, volume) = match node.place {
            Some((0, start)) if self.image_is_plain() => {
                let end = if node.partition.is_some() { start + node.size } else { u64::MAX };
                // A filesystem may be larger than its partition says, and its places still count from there.
                (Part::of(image, start..u64::MAX), (image.clone(), start..end), None)
            }
            _ => (device.clone(), (device, 0..u64::MAX), Some(node.name.clone())),
        };
        Ok(Chosen {
            index,
            lost: Arc::new(self.lost(&container.0)?),
            stack: self.stack(index, top),
            container,
            volume,
            partition: node.partition,
            content: node.content,
            insisted: false,
            secondary: None,
            warnings,
        })
    }

    /// A warning for each other disk that none of the `used` devices lies on.
    pub fn unused_disks(&self, used: &[&Arc<dyn Device>]) -> Vec<Warning> {
        let is_needed = |disk: usize| {
            // The other PVs of a volume group are welcome, though a volume lies on few of them.
            let is_pv = |node: &Node| node.membership == Some(Membership::VolumeGroup);
            used.iter().any(|device| lies_on(device, &self.disks[disk].device))
                || (0..self.nodes.len()).any(|index| is_pv(&self.nodes[index]) && self.uses_disk(index, disk))
        };
        let unused = (1..self.disks.len()).filter(|&disk| !is_needed(disk));
        let message =
            |disk: usize| format!("{} is not used: the filesystem does not lie on it", self.disks[disk].name);
        unused.map(|disk| Warning::new(WarningKind::Volume, message(disk))).collect()
    }

    /// By its whole name, by the end of it if that is unique, or by its path in /dev.
    fn named(&self, name: &str) -> Result<usize> {
        let name = name
            .strip_prefix("/dev/")
            .filter(|_| self.matching(|node| node.name == name).is_empty())
            .unwrap_or(name);
        let mapper_name = |node: &Node| format!("mapper/{}", node.name.replace('-', "--").replace('/', "-"));
        let exact = self.matching(|node| node.name == name || mapper_name(node) == name);
        let by_end =
            || self.matching(|node| node.name.strip_suffix(name).is_some_and(|rest| rest.ends_with('/')));
        match if exact.is_empty() { by_end() } else { exact }[..] {
            [only] => Ok(only),
            [] => Err(self.refusal(ErrorKind::NotFound, &format!("no volume {name}"), 0)),
            _ => Err(self.refusal(ErrorKind::InvalidInput, &format!("several volumes are called {name}"), 0)),
        }
    }

    /// A partition of the image, or else of the one volume on it that has partitions.
    fn numbered(&self, number: u32) -> Result<usize> {
        let image = &self.nodes[0];
        let is_wanted = |node: &Node| {
            node.partition == Some(number)
                && if image.has_table { node.parents == [0] } else { node.place.is_none() }
        };
        match (&self.matching(is_wanted)[..], &image.problem) {
            (&[only], _) => Ok(only),
            (_, Some(damage)) => Err(damage.clone()),
            _ if self.inside(0).next().is_none() && !image.has_table => {
                let message = format_args!("no partition {number}: the image has no partition table");
                Err(Error::new(ErrorKind::NotFound, message))
            }
            _ => Err(self.refusal(ErrorKind::NotFound, &format!("no partition {number}"), 0)),
        }
    }

    fn matching(&self, is_wanted: impl Fn(&Node) -> bool) -> Vec<usize> {
        (0..self.nodes.len()).filter(|&index| is_wanted(&self.nodes[index])).collect()
    }

    /// What lies on node `scope`. For the image, that includes every volume of the sets that it has a member of.
    pub(super) fn inside(&self, scope: usize) -> impl Iterator<Item = usize> {
        let has_member =
            self.nodes.iter().any(|node| node.membership.is_some() && node.place.is_some_and(|at| at.0 == 0));
        (scope + 1..self.nodes.len()).filter(move |&index| {
            (scope == 0 && has_member && self.nodes[index].place.is_none())
                || self.below(index).contains(&scope)
        })
    }

    fn only_xfs_in(&self, scope: usize, choice: &Choice, warnings: &mut Vec<Warning>) -> Result<usize> {
        let (outer, inside) = (&self.nodes[scope], self.inside(scope).collect::<Vec<_>>());
        if inside.is_empty() && !outer.has_table {
            return match &outer.problem {
                Some(damage) if damage.place().is_some() => Err(damage.clone()),
                _ if outer.membership.is_some() && choice.offset.is_none() => Err(self.not_xfs(scope)),
                _ => Ok(scope),
            };
        }
        let unknown = || inside.iter().copied().filter(|&index| self.is_unknown(index));
        let mut xfs: Vec<_> =
            inside.iter().copied().filter(|&index| self.nodes[index].looks_like_xfs()).collect();
        if xfs.is_empty() {
            xfs.extend(unknown().filter(|&index| self.has_secondary(index)));
        } else {
            warnings.extend(unknown().filter_map(|index| self.wiped_xfs(index)));
        }
        warnings.extend(unknown().filter_map(|index| self.read_failure(index)));

        // A plain disk's one XFS partition needs no option, whatever its other partitions hold.
        let is_plain_disk = self.disks.len() == 1 && self.image_is_plain();
        let plain: Vec<_> =
            xfs.iter().copied().filter(|&at| is_plain_disk && self.nodes[at].place.is_some()).collect();
        match (&xfs[..], &plain[..]) {
            (&[only], _) => Ok(only),
            (_, &[only]) => {
                let others = xfs.iter().filter(|&&index| index != only).take(MAX_LISTED);
                let others: Vec<_> = others.map(|&index| self.nodes[index].name.as_str()).collect();
                let (ours, others) = (self.subject(only), others.join(", "));
                let message = format_args!("reading {ours}, but XFS is also in {others}");
                warnings.push(Warning::new(WarningKind::Volume, message).with_hint(Hint::ChooseVolume));
                Ok(only)
            }
            ([], _) if outer.membership.is_none() && matches!(outer.content, Some(Content::Foreign(_))) => {
                Ok(scope)
            }
            ([], _) => {
                let noun = if inside.iter().all(|&at| self.nodes[at].place.is_some()) {
                    "partition"
                } else {
                    "volume"
                };
                let error = self.refusal(ErrorKind::NotXfs, &format!("no {noun} holds XFS"), scope);
                Err(self.with_advice(scope, error))
            }
            _ if xfs
                .iter()
                .all(|&index| self.nodes[index].parents == [0] && self.nodes[index].place.is_some()) =>
            {
                Err(self
                    .refusal(ErrorKind::InvalidInput, "several partitions hold XFS", scope)
                    .with_hint(Hint::ChoosePartition))
            }
            _ => Err(self
                .refusal(ErrorKind::InvalidInput, "several volumes hold XFS", scope)
                .with_hint(Hint::ChooseVolume)),
        }
    }

    fn is_unknown(&self, index: usize) -> bool {
        let node = &self.nodes[index];
        node.content.is_none() && node.membership.is_none() && !node.has_table && node.device.is_some()
    }

    /// Whether a superblock other than the first survives, which is slow to tell.
    pub(super) fn has_secondary(&self, index: usize) -> bool {
        self.reader(index)
            .is_some_and(|reader| find_secondary(&*reader, reader.size().unwrap_or(0)).is_some())
    }

    /// Why nothing is known of a volume that the image has, if its start cannot be read.
    fn read_failure(&self, index: usize) -> Option<Warning> {
        let reader = self.reader(index).filter(|reader| reader.size().is_ok_and(|size| size >= 512))?;
        let cause = read_at(&*reader, &mut [0; 512], 0).err()?;
        Some(Warning::new(
            WarningKind::PartitionTable,
            format_args!("{} may hold XFS too: {cause}", self.subject(index)),
        ))
    }

    /// Tells of a partition that starts with zeros and has a superblock further on. Others are spared the search.
    fn wiped_xfs(&self, index: usize) -> Option<Warning> {
        let (number, mut start) =
            (self.nodes[index].partition.filter(|_| self.nodes[index].parents == [0])?, [0; 8192]);
        read_at(&*self.reader(index)?, &mut start, 0).ok()?;
        (start == [0; 8192] && self.has_secondary(index)).then(|| {
            let message = format_args!("partition {number} holds XFS too, with its start wiped");
            Warning::new(WarningKind::PartitionTable, message).with_hint(Hint::Partition(number))
        })
    }
}
