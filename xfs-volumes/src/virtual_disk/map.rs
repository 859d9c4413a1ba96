//! [`Map`], the one question that each format answers: where does this byte of the guest's disk lie?

use std::io;

use super::compressed::Cluster;
use super::image::Image;

pub(super) trait Map: Send + Sync {
    /// The run that starts at `offset`, which is within the disk. It is never empty, and may pass the disk's end.
    fn run_at(&self, offset: u64) -> io::Result<Run<'_>>;
}

/// Consecutive bytes of the disk that are stored alike.
pub(super) struct Run<'a> {
    pub len: u64,
    pub content: Content<'a>,
}

pub(super) enum Content<'a> {
    Zeros,
    /// The backing file has them. Without one, they are zeros.
    Unallocated,
    Stored {
        image: &'a Image,
        offset: u64,
    },
    /// What follows the first `skip` bytes of `cluster`.
    Compressed {
        cluster: Cluster<'a>,
        skip: u64,
    },
}

impl<'a> Run<'a> {
    /// From `offset` to the next multiple of `unit`.
    pub fn rest_of(unit: u64, offset: u64, content: Content<'a>) -> Self {
        Self { len: unit - offset % unit, content }
    }

    /// Grows by `next` if one read serves both.
    pub fn join(&mut self, next: &Self) -> bool {
        let joins = match (&self.content, &next.content) {
            (Content::Zeros, Content::Zeros) | (Content::Unallocated, Content::Unallocated) => true,
            (Content::Stored { image, offset }, Content::Stored { image: next_image, offset: next }) => {
                image.id == next_image.id && offset.checked_add(self.len) == Some(*next)
            }
            _ => false,
        };
        if joins {
            self.len += next.len;
        }
        joins
    }
}

/// The disk's bytes in order, from byte `start` of a file.
pub(super) struct Flat {
    pub image: Image,
    pub start: u64,
}

impl Map for Flat {
    fn run_at(&self, offset: u64) -> io::Result<Run<'_>> {
        let content = Content::Stored { image: &self.image, offset: self.start.saturating_add(offset) };
        Ok(Run { len: u64::MAX, content })
    }
}
