//! Reading a file past its bad sectors, so that each costs 512 bytes and no more.

use std::io;
use std::ops::Range;

use super::inode::Inode;
use crate::error::{Error, ErrorKind, Result, Structure};

/// The sizes in which a read that failed is tried again. Most of its pages are sound, and take one try each.
const RETRY_SIZES: [u64; 2] = [4096, 512];

/// Bytes of a file that could not be read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loss {
    /// Where in the file.
    pub bytes: Range<u64>,
    /// Why the first of them failed.
    pub cause: Error,
}

impl Loss {
    /// Whether the image ends before these bytes.
    pub fn is_truncation(&self) -> bool {
        self.cause.io_error().is_some_and(|cause| cause.kind() == io::ErrorKind::UnexpectedEof)
    }

    /// Grows over `next` if that follows at once. Tells whether it did.
    pub fn absorb(&mut self, next: &Self) -> bool {
        let follows = self.bytes.end == next.bytes.start && self.is_truncation() == next.is_truncation();
        if follows {
            self.bytes.end = next.bytes.end;
        }
        follows
    }

    /// The cause, with the file's bytes in its message.
    pub fn into_error(self) -> Error {
        self.cause.concerning(format_args!("its bytes {}-{}", self.bytes.start, self.bytes.end - 1))
    }
}

/// What [`Inode::salvage_at`] put into its buffer.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use]
pub struct Salvaged {
    /// The number of bytes, the lost ones included. 0 only at the end of the file, or for an empty buffer.
    pub len: usize,
    /// The parts that are zeros because they could not be read, in order.
    pub lost: Vec<Loss>,
}

impl Inode<'_> {
    /// Like [`read_at`](Self::read_at), but a sector of data that cannot be read becomes zeros and a [`Loss`].
    ///
    /// Any other failure, such as a damaged extent map, ends the result before the first byte that it
    /// affects. It is the error of the call that starts there.
    pub fn salvage_at(&self, buffer: &mut [u8], offset: u64) -> Result<Salvaged> {
        match self.read_at(buffer, offset) {
            Ok(len) => Ok(Salvaged { len, lost: Vec::new() }),
            Err(error) if error.kind() == ErrorKind::InvalidInput || offset >= self.size() => Err(error),
            Err(_) => {
                let len = (self.size() - offset).min(buffer.len() as u64) as usize;
                let is_loss = |error: &Error| {
                    error.kind() == ErrorKind::Io
                        && error.place().is_some_and(|place| place.structure == Structure::FileData)
                };
                salvage(&mut buffer[..len], offset, |part, at| self.read_at(part, at).map(drop), is_loss)
            }
        }
    }
}

/// Fills `buffer`, which `read` failed to fill at once, in ever smaller parts. `offset` is its place in a file.
///
/// Stops at the first failure that is not `is_loss`, and returns it if nothing came before.
pub(crate) fn salvage(
    buffer: &mut [u8],
    offset: u64,
    read: impl Fn(&mut [u8], u64) -> Result<()>,
    is_loss: impl Fn(&Error) -> bool,
) -> Result<Salvaged> {
    let ([page, sector], end) = (RETRY_SIZES, offset + buffer.len() as u64);
    let (mut lost, mut at): (Vec<Loss>, _) = (Vec::new(), offset);
    // The end of the page that is being read by the sector.
    let mut failed_until = offset;
    while at < end {
        let size = if at < failed_until { sector } else { page };
        let next = end.min((at + 1).next_multiple_of(size));
        let part = &mut buffer[(at - offset) as usize..(next - offset) as usize];
        match read(part, at) {
            Ok(()) => {}
            Err(_) if size == page => {
                failed_until = next;
                continue;
            }
            Err(cause) if is_loss(&cause) => {
                part.fill(0);
                let loss = Loss { bytes: at..next, cause };
                if !lost.last_mut().is_some_and(|last| last.absorb(&loss)) {
                    lost.push(loss);
                }
            }
            Err(error) if at == offset => return Err(error),
            Err(_) => break,
        }
        at = next;
    }
    Ok(Salvaged { len: (at - offset) as usize, lost })
}
