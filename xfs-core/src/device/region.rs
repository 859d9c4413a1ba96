//! Choosing the part of an image that holds the filesystem, and explaining when none does.

use std::fmt::Write;
use std::ops::Range;

use super::partition::{Partition, read_partition_table};
use super::signature::{Content, identify, identify_by_end};
use super::source::{Device, read_at, size_of_device};
use super::window::Window;
use crate::error::{Error, ErrorKind, Result};

/// Where the first partition of most disks starts, now and before 2010.
const USUAL_STARTS: [u64; 2] = [1 << 20, 63 * 512];

/// Where the caller says that the filesystem is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Choice {
    #[default]
    Automatic,
    Partition(u32),
    Offset(u64),
}

/// A whole image, a partition, or all that follows an offset.
#[derive(Clone, Debug)]
pub(crate) struct Region {
    pub partition: Option<u32>,
    pub bytes: Range<u64>,
    pub content: Option<Content>,
}

impl Region {
    fn new(image: &dyn Device, partition: Option<u32>, bytes: Range<u64>) -> Self {
        Self { partition, content: identify(&Window::new(image, bytes.clone())), bytes }
    }

    fn of_partition(image: &dyn Device, partition: &Partition) -> Self {
        Self::new(image, Some(partition.number), partition.bytes.clone())
    }

    /// The region that `choice` names. It may still turn out to hold no XFS.
    ///
    /// `has_spare` says whether a superblock other than the first survives, which is slow to tell.
    /// Damage to the partition table that does not stop the choice goes to `warn`.
    pub(crate) fn choose(
        image: &dyn Device,
        choice: Choice,
        has_spare: impl Fn(&dyn Device) -> bool,
        mut warn: impl FnMut(Error),
    ) -> Result<Self> {
        let size = size_of_device(image)?;
        if size == 0 {
            return Err(Error::new(ErrorKind::NotXfs, "not XFS: the image is empty"));
        }
        if let Choice::Offset(offset) = choice {
            if offset >= size {
                let message = format_args!("offset {offset} is past the end of the image ({size} bytes)");
                return Err(Error::new(ErrorKind::OutOfRange, message));
            }
            return Ok(Self::new(image, None, offset..u64::MAX));
        }
        let whole = Self::new(image, None, 0..u64::MAX);
        let table = match whole.content {
            Some(Content::Xfs | Content::Metadump) => None,
            Some(Content::Foreign(_)) => read_partition_table(image).unwrap_or(None),
            Some(Content::XfsRemains) | None => read_partition_table(image)?,
        };
        let Some(table) = table else {
            let Choice::Partition(number) = choice else { return Ok(whole) };
            let message = format_args!("no partition {number}: the image has no partition table");
            return Err(Error::new(ErrorKind::NotFound, message));
        };

        let regions: Vec<_> = table.partitions.iter().map(|each| Self::of_partition(image, each)).collect();
        let refusal = |kind, reason: &str| {
            let mut message = format!("{reason}; {}", list(image, &regions));
            if let Some(damage) = &table.damage {
                let _ = write!(message, "; {damage}");
            }
            Error::new(kind, message)
        };
        let chosen = if let Choice::Partition(number) = choice {
            let found = regions.iter().find(|region| region.partition == Some(number));
            found.ok_or_else(|| refusal(ErrorKind::NotFound, &format!("no partition {number}")))?
        } else {
            let mut xfs: Vec<_> = regions.iter().filter(|region| region.looks_like_xfs()).collect();
            let searched = xfs.is_empty();
            if searched {
                let unknown = regions.iter().filter(|region| region.content.is_none());
                xfs.extend(unknown.filter(|region| has_spare(&Window::new(image, region.bytes.clone()))));
            }
            match xfs[..] {
                [only] => {
                    regions.iter().filter_map(|region| region.read_failure(image, size)).for_each(&mut warn);
                    regions
                        .iter()
                        .filter(|_| !searched)
                        .filter_map(|region| region.wiped_xfs(image, &has_spare))
                        .for_each(&mut warn);
                    only
                }
                [] if matches!(whole.content, Some(Content::Foreign(_))) => return Ok(whole),
                [] => return Err(refusal(ErrorKind::NotXfs, "no partition holds XFS")),
                _ => {
                    let reason = "several partitions hold XFS: choose one with --partition";
                    return Err(refusal(ErrorKind::InvalidInput, reason));
                }
            }
        };
        table.damage.map(warn);
        Ok(chosen.clone())
    }

    /// Why nothing is known of a partition that the image has, if its start cannot be read.
    fn read_failure(&self, image: &dyn Device, image_size: u64) -> Option<Error> {
        let is_unknown = self.content.is_none() && self.bytes.start.saturating_add(512) <= image_size;
        let number = self.partition.filter(|_| is_unknown)?;
        let cause = read_at(image, &mut [0; 512], self.bytes.start).err()?;
        Some(Error::new(ErrorKind::Io, format_args!("partition {number} may hold XFS too: {cause}")))
    }

    /// Tells of a partition that starts with zeros and has a superblock further on. Others are spared the search.
    fn wiped_xfs(&self, image: &dyn Device, has_spare: impl Fn(&dyn Device) -> bool) -> Option<Error> {
        let number = self.partition.filter(|_| self.content.is_none())?;
        let (window, mut start) = (Window::new(image, self.bytes.clone()), [0; 8192]);
        read_at(&window, &mut start, 0).ok()?;
        let message =
            format_args!("partition {number} holds XFS too, with its start wiped: try --partition {number}");
        (start == [0; 8192] && has_spare(&window)).then(|| Error::new(ErrorKind::Damaged, message))
    }

    fn looks_like_xfs(&self) -> bool {
        matches!(self.content, Some(Content::Xfs | Content::XfsRemains))
    }

    /// The error for a region in which no superblock was found.
    pub(crate) fn not_xfs(&self, image: &dyn Device) -> Error {
        let subject = match (self.partition, self.bytes.start) {
            (Some(number), _) => format!("partition {number}"),
            (None, 0) => "the image".into(),
            (None, offset) => format!("what starts at byte {offset}"),
        };
        let message = format!("not XFS: {subject} is {}", self.description(image));
        let has_xfs = |&start: &u64| Self::new(image, None, start..u64::MAX).content == Some(Content::Xfs);
        let start = USUAL_STARTS.into_iter().filter(|_| self.bytes.start == 0).find(has_xfs);
        match start.filter(|_| self.content.is_none()) {
            Some(start) => {
                let hint = format_args!("{message}, but an XFS starts at byte {start}: try --offset {start}");
                Error::new(ErrorKind::NotXfs, hint)
            }
            None => Error::new(ErrorKind::NotXfs, message),
        }
    }

    /// Completes "it is".
    fn description(&self, image: &dyn Device) -> String {
        let window = Window::new(image, self.bytes.clone());
        match self.content.or_else(|| identify_by_end(&window)) {
            Some(Content::Xfs) => "XFS".into(),
            Some(Content::XfsRemains) => "XFS without its first superblock".into(),
            Some(Content::Metadump) => "a metadump".into(),
            Some(Content::Foreign(foreign)) => foreign.to_string(),
            None if window.size().is_ok_and(|size| size == 0) => "beyond the end of the image".into(),
            None => "of no known kind (no magic number XFSB)".into(),
        }
    }
}

fn list(image: &dyn Device, regions: &[Region]) -> String {
    let entry = |region: &Region| {
        let (number, Range { start, end }) = (region.partition.unwrap_or(0), &region.bytes);
        let mebibytes = (end - start).div_ceil(1 << 20);
        format!("partition {number} ({mebibytes} MiB at byte {start}) is {}", region.description(image))
    };
    let entries: Vec<_> = regions.iter().map(entry).collect();
    if entries.is_empty() { "the partition table is empty".into() } else { entries.join("; ") }
}
