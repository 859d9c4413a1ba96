//! Devices that are made of other devices, and where their bytes lie in those.
//!
//! A partition, a logical volume and an array each know only their own step. Following a byte
//! through a stack of them, in either direction, is the job of `stack.rs`.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::source::Device;

/// How a [`Device`] is laid out on the devices below it.
///
/// With it, a disk's bad sector can be followed up to a file and a file's extent down to the disks,
/// and no output replaces a file at the bottom of the stack.
pub trait Layer: Send + Sync {
    /// What messages call it: `p2`, `vg/data`, `md/home`.
    fn name(&self) -> &str;

    /// The devices directly below. A member that is missing is not among them.
    fn members(&self) -> &[Arc<dyn Device>];

    /// Whether sector numbers count in this device and go no further down, as in a virtual disk.
    ///
    /// The two mapping methods of such a layer are never called.
    fn is_disk(&self) -> bool {
        false
    }

    /// Reports where `bytes` of this device lie: each copy, and the parity that covers them.
    ///
    /// Bytes that lie nowhere, because they were never provisioned or their member is missing, are left out.
    fn map_down(&self, _bytes: Range<u64>, _found: &mut dyn FnMut(Segment)) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Reports what `bytes` of member number `member` hold. All of them are reported, in any order.
    fn map_up(&self, _member: usize, _bytes: Range<u64>, _found: &mut dyn FnMut(Segment)) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Reports parts of `bytes` with the place that they are read from, even in a virtual disk.
    ///
    /// Two layers that name the same place must read the same bytes, which a comparison then skips. Any part
    /// may be left out. By default a disk reports nothing, and others what [`map_down`](Self::map_down) does,
    /// which suits a layer that keeps one copy.
    fn map_stored(&self, bytes: Range<u64>, found: &mut dyn FnMut(Range<u64>, Stored)) -> io::Result<()> {
        if self.is_disk() {
            return Ok(());
        }
        self.map_down(bytes, &mut |Segment { member, bytes, role }| {
            if let Role::Data { offset, .. } = role {
                found(
                    offset..offset + (bytes.end - bytes.start),
                    Stored::Plain { member, offset: bytes.start },
                );
            }
        })
    }
}

/// Where [`Layer::map_stored`] finds the first of some consecutive bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stored {
    /// They are in a member as they are.
    Plain {
        /// An index into [`Layer::members`].
        member: usize,
        /// Where in that member.
        offset: u64,
    },
    /// They are part of a compressed cluster.
    Compressed {
        /// An index into [`Layer::members`].
        member: usize,
        /// Where in that member the cluster starts.
        offset: u64,
        /// How many bytes come before them once it is decompressed.
        skip: u64,
    },
}

/// Consecutive bytes of one member of a [`Layer`], and what they hold.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Segment {
    /// An index into [`Layer::members`].
    pub member: usize,
    /// Where in that member.
    pub bytes: Range<u64>,
    /// What is there.
    pub role: Role,
}

impl Segment {
    /// `bytes` of member number `member`, which hold `role`.
    pub fn new(member: usize, bytes: Range<u64>, role: Role) -> Self {
        Self { member, bytes, role }
    }
}

/// What a [`Segment`] holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// The layer's own bytes.
    Data {
        /// Where in the layer the segment starts.
        offset: u64,
        /// Whether other members can make good their loss, from a mirror or from parity.
        redundant: bool,
    },
    /// Parity.
    Parity,
    /// Labels, superblocks and tables.
    Metadata,
    /// The bytes of another volume, which has this name.
    Volume(Arc<str>),
    /// Nothing: unallocated space, a spare, or a member that is out of date.
    Unused,
}
