//! Following bytes through a stack of layers: up from a disk's sectors, and down to them.
//!
//! ```text
//!     top        the filesystem's bytes       ^ up: what does this sector hold?
//!     vg/data    a logical volume             |
//!     md/0       an array                     |
//!     p2   p2    partitions                   |
//!     sda  sdb   disks; the first is IMAGE    v down: where does this extent lie?
//! ```
//!
//! Each layer maps one step. Whatever counts from the start of the image asks a `Stack`.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::layer::{Layer, Role};
use super::ranges::ByteRanges;
use super::source::Device;
use crate::error::{Error, Result};

/// Stripes cut one range into many. This many take 256 MiB.
const MAX_PIECES: usize = 1 << 24;

/// A file or block device that the user gave, as its guest sees it if it is a virtual disk.
#[derive(Clone)]
pub(crate) struct Disk {
    pub name: Arc<str>,
    pub device: Arc<dyn Device>,
}

/// The layers between a filesystem's device, `top`, and the disks that the user gave.
#[derive(Clone)]
pub(crate) struct Stack {
    pub top: Arc<dyn Device>,
    /// The first is the image.
    pub disks: Vec<Disk>,
    /// Whether bytes that are free at the top matter to nothing else, as they do to parity and snapshots.
    pub exclusive: bool,
}

/// What bytes of the image hold when they are not the top device's, with the name of the layer or volume.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Elsewhere {
    Parity(Arc<str>),
    Metadata(Arc<str>),
    Volume(Arc<str>),
    Unused(Arc<str>),
}

/// Where some bytes of the image lead.
pub(crate) struct Trace {
    /// The bytes of the top that they hold.
    pub in_top: ByteRanges,
    /// Those among them, counted in the top, that a mirror or parity can make good.
    pub redundant: ByteRanges,
    /// The bytes of the image that hold those.
    pub held: ByteRanges,
    /// What a layer says of the other bytes of the image. Of those outside all layers nothing is said.
    pub elsewhere: BTreeMap<Elsewhere, ByteRanges>,
}

impl Stack {
    /// A device that is its own disk.
    pub fn bare(name: Arc<str>, device: Arc<dyn Device>) -> Self {
        Self { top: device.clone(), disks: vec![Disk { name, device }], exclusive: true }
    }

    /// Follows `bytes` of the image up.
    pub fn up(&self, bytes: &ByteRanges) -> Result<Trace> {
        let [mut in_top, mut spared, mut held] = [(); 3].map(|()| Pieces::default());
        let mut elsewhere = BTreeMap::<Elsewhere, Pieces>::new();
        let mut found = |on_disk: Range<u64>, role: &Role, layer: &str| {
            let other = match role {
                &Role::Data { offset, redundant } => {
                    let above = offset..offset.saturating_add(on_disk.end - on_disk.start);
                    if redundant {
                        spared.push(above.clone());
                    }
                    in_top.push(above);
                    return held.push(on_disk);
                }
                Role::Parity => Elsewhere::Parity(layer.into()),
                Role::Metadata => Elsewhere::Metadata(layer.into()),
                Role::Volume(name) => Elsewhere::Volume(name.clone()),
                Role::Unused => Elsewhere::Unused(layer.into()),
            };
            elsewhere.entry(other).or_default().push(on_disk);
        };
        for range in bytes.as_slice() {
            climb(&self.top, &self.disks[0].device, range, &mut found).map_err(cannot_follow)?;
        }
        let held = held.finish()?;
        // Where two members share a disk, each reports the other's bytes as not its own. Those that hold data
        // win.
        let others = elsewhere.into_iter().map(|(what, bytes)| Ok((what, bytes.finish()?.without(&held))));
        let elsewhere = others.collect::<Result<_>>()?;
        Ok(Trace { in_top: in_top.finish()?, redundant: spared.finish()?, held, elsewhere })
    }

    /// Reports each copy of `bytes` of the top: its disk, its bytes there, and where it starts in the top.
    pub fn down(&self, bytes: Range<u64>, mut found: impl FnMut(usize, Range<u64>, u64)) -> Result<()> {
        descend(&self.top, &self.disks, bytes, &mut found).map_err(cannot_follow)
    }

    /// The bytes of the image that hold `ranges` of the top.
    pub fn in_image(&self, ranges: impl IntoIterator<Item = Range<u64>>) -> Result<ByteRanges> {
        let mut pieces = Pieces::default();
        for range in ranges {
            self.down(range, |disk, on_disk, _| {
                if disk == 0 {
                    pieces.push(on_disk);
                }
            })?;
        }
        pieces.finish()
    }
}

/// Whether `device` is `disk` or is laid out on it.
pub(crate) fn lies_on(device: &Arc<dyn Device>, disk: &Arc<dyn Device>) -> bool {
    Arc::ptr_eq(device, disk)
        || mapped(device).is_some_and(|layer| layer.members().iter().any(|member| lies_on(member, disk)))
}

fn mapped(device: &Arc<dyn Device>) -> Option<&dyn Layer> {
    device.as_layer().filter(|layer| !layer.is_disk())
}

/// Reports what `bytes` of `disk` are to `device`, with the name of the layer that says so.
fn climb(
    device: &Arc<dyn Device>,
    disk: &Arc<dyn Device>,
    bytes: &Range<u64>,
    found: &mut dyn FnMut(Range<u64>, &Role, &str),
) -> io::Result<()> {
    if Arc::ptr_eq(device, disk) {
        found(bytes.clone(), &Role::Data { offset: bytes.start, redundant: false }, "");
        return Ok(());
    }
    let Some(layer) = mapped(device) else { return Ok(()) };
    let mut outcome = Ok(());
    for (index, member) in layer.members().iter().enumerate() {
        climb(member, disk, bytes, &mut |on_disk, role, name| {
            let &Role::Data { offset: start, redundant: below } = role else {
                return found(on_disk, role, name);
            };
            let in_member = start..start.saturating_add(on_disk.end - on_disk.start);
            let mapped = layer.map_up(index, in_member, &mut |mut segment| {
                if let Role::Data { redundant, .. } = &mut segment.role {
                    *redundant |= below;
                }
                let back = |byte: u64| on_disk.start + (byte - start);
                found(back(segment.bytes.start)..back(segment.bytes.end), &segment.role, layer.name());
            });
            if mapped.is_err() {
                outcome = mapped;
            }
        })?;
    }
    outcome
}

fn descend(
    device: &Arc<dyn Device>,
    disks: &[Disk],
    bytes: Range<u64>,
    found: &mut dyn FnMut(usize, Range<u64>, u64),
) -> io::Result<()> {
    if let Some(disk) = disks.iter().position(|disk| Arc::ptr_eq(&disk.device, device)) {
        found(disk, bytes.clone(), bytes.start);
        return Ok(());
    }
    let Some(layer) = mapped(device) else { return Ok(()) };
    let mut outcome = Ok(());
    layer.map_down(bytes, &mut |segment| {
        if let (Role::Data { offset, .. }, Ok(())) = (&segment.role, &outcome) {
            let start = segment.bytes.start;
            let mut above =
                |disk, on_disk, in_member: u64| found(disk, on_disk, offset + (in_member - start));
            outcome = descend(&layer.members()[segment.member], disks, segment.bytes, &mut above);
        }
    })?;
    outcome
}

fn cannot_follow(cause: io::Error) -> Error {
    Error::io("cannot follow the bytes through the volumes", cause)
}

/// Ranges as they are reported, joined where one continues the last, up to a limit.
#[derive(Default)]
struct Pieces(Vec<Range<u64>>);

impl Pieces {
    fn push(&mut self, bytes: Range<u64>) {
        let has_room = self.0.len() <= MAX_PIECES;
        match self.0.last_mut() {
            Some(last) if last.end == bytes.start => last.end = bytes.end,
            _ if has_room => self.0.push(bytes),
            _ => {}
        }
    }

    fn finish(self) -> Result<ByteRanges> {
        if self.0.len() > MAX_PIECES {
            let cause = format!("they fall into more than {MAX_PIECES} pieces");
            return Err(cannot_follow(io::Error::other(cause)));
        }
        Ok(self.0.into_iter().collect())
    }
}
