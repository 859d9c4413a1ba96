//! VMware's VMDK: a descriptor, and the extents that it strings together.
//!
//! The descriptor is a text file of its own, or lies inside the disk's only extent.

mod descriptor;
mod sparse;

use std::io;

use super::disk::{Backing, Layout};
use super::image::{CONVERT, Image};
use super::map::{Content, Flat, Map, Run};
use super::opener::Opener;
use descriptor::{Descriptor, ExtentKind, ExtentLine};
use sparse::Sparse;

const SECTOR: u64 = 512;
/// Starts a snapshot's extent on ESXi.
const VMFS_SPARSE_MAGIC: &[u8] = b"COWD";

/// Whether a file that starts like this is a VMDK.
pub(super) fn is_start(start: &[u8]) -> bool {
    start.starts_with(sparse::MAGIC) || start.starts_with(VMFS_SPARSE_MAGIC) || descriptor::is_start(start)
}

/// In the order of the disk, with no gaps.
struct Extents(Vec<Extent>);

struct Extent {
    start: u64,
    end: u64,
    /// `None` for an extent of zeros.
    map: Option<Box<dyn Map>>,
}

pub(super) fn open(opener: &mut Opener<'_>, image: &Image) -> io::Result<Layout> {
    let (descriptor, mut own_extent) = read_descriptor(image)?;
    let mut extents = Vec::new();
    let mut size = 0_u64;
    for &ExtentLine { len, ref kind } in &descriptor.extents {
        let map: Option<Box<dyn Map>> = match kind {
            ExtentKind::Zero => None,
            ExtentKind::Flat { file, start } => {
                Some(Box::new(Flat { image: opener.follow(image, "extent", file)?, start: *start }))
            }
            ExtentKind::Sparse { file } => {
                // A monolithic file names itself, by a name that it may no longer have.
                let sparse = match own_extent.take() {
                    Some(sparse) => sparse,
                    None => Sparse::open(&opener.follow(image, "extent", file)?)?,
                };
                if sparse.capacity() < len {
                    let cause = format_args!("its extent {file:?} holds fewer than the {len} bytes listed");
                    return Err(image.damaged(cause));
                }
                Some(Box::new(sparse))
            }
        };
        let end = size.saturating_add(len);
        extents.push(Extent { start: size, end, map });
        size = end;
    }
    let backing = open_parent(opener, image, &descriptor)?;
    Ok(Layout { size, map: Box::new(Extents(extents)), backing })
}

/// Also gives the extent that `image` is, if it is one.
fn read_descriptor(image: &Image) -> io::Result<(Descriptor, Option<Sparse>)> {
    let magic: [u8; 4] = image.read_struct("the VMDK header", 0)?;
    if magic == VMFS_SPARSE_MAGIC {
        return Err(image.unsupported("it is a VMDK extent of type \"VMFSSPARSE\"", CONVERT));
    }
    let sparse = (magic == sparse::MAGIC).then(|| Sparse::open(image)).transpose()?;
    let descriptor = match &sparse {
        Some(sparse) => sparse.descriptor()?,
        None => Descriptor::read(image, 0, image.size)?,
    };
    match (&descriptor.extents[..], &sparse) {
        ([], None) => Err(image.damaged("its VMDK descriptor lists no extents")),
        ([_, ..], None) | ([ExtentLine { kind: ExtentKind::Sparse { .. }, .. }], _) => {
            Ok((descriptor, sparse))
        }
        (_, Some(_)) => {
            let cause = "it is only one extent of a VMDK; open the descriptor file that lists it";
            Err(image.error(io::ErrorKind::InvalidInput, cause))
        }
    }
}

fn open_parent(opener: &mut Opener<'_>, image: &Image, own: &Descriptor) -> io::Result<Option<Backing>> {
    let name = match (&own.parent, own.parent_cid) {
        (None, None) => return Ok(None),
        (None, Some(_)) => return Err(image.damaged("it is a snapshot, but does not name its parent")),
        (Some(name), _) => name,
    };
    let parent = opener.follow_backing(image, name)?;
    if own.parent_cid.is_some() && read_descriptor(&parent)?.0.cid != own.parent_cid {
        let name = &parent.name;
        let cause =
            format_args!("its parent {name} has another CID: it has changed since, or is another disk");
        return Err(image.damaged(cause));
    }
    opener.open_backing(&parent, Some("vmdk")).map(Some)
}

impl Map for Extents {
    fn run_at(&self, offset: u64) -> io::Result<Run<'_>> {
        let extent = &self.0[self.0.partition_point(|extent| extent.end <= offset)];
        let rest = extent.end - offset;
        let Some(map) = &extent.map else { return Ok(Run { len: rest, content: Content::Zeros }) };
        let run = map.run_at(offset - extent.start)?;
        Ok(Run { len: run.len.min(rest), ..run })
    }
}
