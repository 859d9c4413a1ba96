//! Choosing the volume that holds the filesystem, and explaining when none does or several do.

use std::ops::Range;
use std::sync::Arc;

use super::survey::{Node, Survey};
use crate::answer::{Warning, WarningKind};
use crate::device::{
    ByteRanges, Content, Device, Membership, Part, Stack, Window, identify, identify_by_end, lies_on, read_at,
};
use crate::error::{Error, ErrorKind, Result};
use crate::fs::secondary::find_secondary;
use crate::fs::superblocks::{distance_from_start, is_whole_filesystem, read_superblock};

/// Where the first partition of most disks starts, now and before 2010.
const USUAL_STARTS: [u64; 2] = [1 << 20, 63 * 512];
/// A message lists this many volumes.
const MAX_LISTED: usize = 32;
const SCAN: &str = "`xfslens volumes --scan IMAGE` searches the whole disk";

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
            Some((_, held)) => *held = [held.as_slice(), rest.as_slice()].concat().into_iter().collect(),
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
        for Node { name, problem, .. } in below.iter().map(|&at| &self.nodes[at]) {
            let missing = problem.as_ref().filter(|problem| problem.kind() == ErrorKind::NoData);
            let message = missing.map(|missing| format!("{name} cannot be read in full: {missing}"));
            warnings.extend(message.map(|message| Warning::new(WarningKind::Volume, message)));
        }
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
    fn inside(&self, scope: usize) -> impl Iterator<Item = usize> {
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
        let mut warn = |kind, message: String| warnings.push(Warning::new(kind, message));
        let unknown = || inside.iter().copied().filter(|&index| self.is_unknown(index));
        let mut xfs: Vec<_> =
            inside.iter().copied().filter(|&index| self.nodes[index].looks_like_xfs()).collect();
        if xfs.is_empty() {
            xfs.extend(unknown().filter(|&index| self.has_secondary(index)));
        } else {
            unknown()
                .filter_map(|index| self.wiped_xfs(index))
                .for_each(|text| warn(WarningKind::PartitionTable, text));
        }
        unknown()
            .filter_map(|index| self.read_failure(index))
            .for_each(|text| warn(WarningKind::PartitionTable, text));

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
                warn(WarningKind::Volume, format!("reading {ours}; --volume chooses another XFS: {others}"));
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
                Err(Error::new(ErrorKind::NotXfs, format_args!("{error}{}", self.advice(scope))))
            }
            _ if xfs
                .iter()
                .all(|&index| self.nodes[index].parents == [0] && self.nodes[index].place.is_some()) =>
            {
                Err(self.refusal(
                    ErrorKind::InvalidInput,
                    "several partitions hold XFS: choose one with --partition",
                    scope,
                ))
            }
            _ => Err(self.refusal(
                ErrorKind::InvalidInput,
                "several volumes hold XFS: choose one with --volume",
                scope,
            )),
        }
    }

    fn is_unknown(&self, index: usize) -> bool {
        let node = &self.nodes[index];
        node.content.is_none() && node.membership.is_none() && !node.has_table && node.device.is_some()
    }

    /// Whether a superblock other than the first survives, which is slow to tell.
    fn has_secondary(&self, index: usize) -> bool {
        self.reader(index)
            .is_some_and(|reader| find_secondary(&*reader, reader.size().unwrap_or(0)).is_some())
    }

    /// Why nothing is known of a volume that the image has, if its start cannot be read.
    fn read_failure(&self, index: usize) -> Option<String> {
        let reader = self.reader(index).filter(|reader| reader.size().is_ok_and(|size| size >= 512))?;
        let cause = read_at(&*reader, &mut [0; 512], 0).err()?;
        Some(format!("{} may hold XFS too: {cause}", self.subject(index)))
    }

    /// Tells of a partition that starts with zeros and has a superblock further on. Others are spared the search.
    fn wiped_xfs(&self, index: usize) -> Option<String> {
        let (number, mut start) =
            (self.nodes[index].partition.filter(|_| self.nodes[index].parents == [0])?, [0; 8192]);
        read_at(&*self.reader(index)?, &mut start, 0).ok()?;
        (start == [0; 8192] && self.has_secondary(index)).then(|| {
            format!("partition {number} holds XFS too, with its start wiped: try --partition {number}")
        })
    }

    /// The error for a chosen volume in which no superblock was found.
    pub fn refuse(&self, chosen: &Chosen) -> Error {
        self.not_xfs(chosen.index)
    }

    fn not_xfs(&self, index: usize) -> Error {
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
    fn advice(&self, index: usize) -> String {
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
        } else if leads_on(node) || self.inside(index).any(|at| leads_on(&self.nodes[at])) {
            String::new()
        } else if is_marked && self.has_secondary(index) {
            format!("; that was written over an XFS: {volume}--offset {base} reads what is left of it")
        } else {
            format!("; {SCAN}")
        }
    }

    fn subject(&self, index: usize) -> String {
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
    fn refusal(&self, kind: ErrorKind, reason: &str, scope: usize) -> Error {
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
