//! A virtual disk of any format as a device: it asks the format's [`Map`] for runs, and
//! reads them from the image, its backing files or the decompressor.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use xfs_core::{Device, Layer, Stored};

use super::compressed::{self, Job};
use super::image::Image;
use super::map::{Content, Map, Run};

/// How much of a hint is followed. Its tables have to be read first, which must not take long.
const MAX_PREFETCH: u64 = 256 << 20;

/// An image whose headers have been read.
pub(super) struct Layout {
    /// The length of the disk in bytes.
    pub size: u64,
    pub map: Box<dyn Map>,
    pub backing: Option<Backing>,
}

pub(super) struct Disk {
    name: &'static str,
    layout: Layout,
    files: Vec<Arc<dyn Device>>,
}

/// The backing file, which is read where the image has allocated nothing. If it is shorter, zeros follow.
pub(super) enum Backing {
    Raw(Image),
    Disk(Box<Disk>),
}

type Visit<'a, 'v> = &'v mut dyn FnMut(Run<'a>) -> io::Result<()>;

impl Disk {
    pub fn new(name: &'static str, layout: Layout, files: Vec<Arc<dyn Device>>) -> Self {
        Self { name, layout, files }
    }

    /// Visits the runs of `bytes` in order, through the backing chain, with neighbours joined.
    fn walk<'a>(&'a self, bytes: Range<u64>, visit: Visit<'a, '_>) -> io::Result<()> {
        let run_at = |offset: u64| {
            let run = (offset < bytes.end).then(|| self.layout.map.run_at(offset)).transpose()?;
            io::Result::Ok(run.map(|run| Run { len: run.len.min(bytes.end - offset), ..run }))
        };
        let mut offset = bytes.start;
        let mut next = run_at(offset)?;
        while let Some(mut run) = next {
            next = run_at(offset + run.len)?;
            while next.as_ref().is_some_and(|next| run.join(next)) {
                next = run_at(offset + run.len)?;
            }
            let end = offset + run.len;
            match (&run.content, &self.layout.backing) {
                (Content::Unallocated, Some(backing)) => backing.walk(offset..end, visit)?,
                _ => visit(run)?,
            }
            offset = end;
        }
        Ok(())
    }
}

impl Backing {
    fn walk<'a>(&'a self, bytes: Range<u64>, visit: Visit<'a, '_>) -> io::Result<()> {
        let size = match self {
            Self::Raw(image) => image.size,
            Self::Disk(disk) => disk.layout.size,
        };
        let (offset, end) = (bytes.start, size.clamp(bytes.start, bytes.end));
        if offset < end {
            match self {
                Self::Raw(image) => {
                    visit(Run { len: end - offset, content: Content::Stored { image, offset } })
                }
                Self::Disk(disk) => disk.walk(offset..end, visit),
            }?;
        }
        if end < bytes.end { visit(Run { len: bytes.end - end, content: Content::Zeros }) } else { Ok(()) }
    }
}

impl Device for Disk {
    fn read_exact_at(&self, mut buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let (end, size) = (offset.saturating_add(buffer.len() as u64), self.layout.size);
        if end > size {
            let cause = format!("the virtual disk ends at byte {size}");
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, cause));
        }
        let mut jobs = Vec::new();
        self.walk(offset..end, &mut |run| {
            let part = buffer.split_off_mut(..run.len as usize).expect("the runs add up to the buffer");
            match run.content {
                Content::Zeros | Content::Unallocated => part.fill(0),
                Content::Stored { image, offset } => image.read("data", part, offset)?,
                Content::Compressed { cluster, skip } => {
                    jobs.push(Job { cluster, skip: skip as usize, part })
                }
            }
            Ok(())
        })?;
        compressed::run_all(jobs)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.layout.size)
    }

    fn prefetch(&self, offset: u64, len: u64) {
        let end = offset.saturating_add(len.min(MAX_PREFETCH)).min(self.layout.size);
        // The read that follows will report a failure.
        let _ = self.walk(offset..end, &mut |run| {
            match run.content {
                Content::Zeros | Content::Unallocated => {}
                Content::Stored { image, offset } => image.device.prefetch(offset, run.len),
                Content::Compressed { cluster, .. } => cluster.prefetch(),
            }
            Ok(())
        });
    }

    fn as_layer(&self) -> Option<&dyn Layer> {
        Some(self)
    }
}

impl Layer for Disk {
    fn name(&self) -> &str {
        self.name
    }

    fn members(&self) -> &[Arc<dyn Device>] {
        &self.files
    }

    fn is_disk(&self) -> bool {
        true
    }

    fn map_stored(&self, bytes: Range<u64>, found: &mut dyn FnMut(Range<u64>, Stored)) -> io::Result<()> {
        let mut start = bytes.start;
        // Only the top of a backing chain is handed out, and its files are numbered as the images are.
        self.walk(start..bytes.end.min(self.layout.size), &mut |Run { len, content }| {
            let own = start..start + len;
            start = own.end;
            match content {
                Content::Zeros | Content::Unallocated => {}
                Content::Stored { image, offset } => found(own, Stored::Plain { member: image.id, offset }),
                Content::Compressed { cluster, skip } => {
                    found(own, Stored::Compressed { member: cluster.image.id, offset: cluster.offset, skip });
                }
            }
            Ok(())
        })
    }
}
