//! [`Device`], the trait through which every input is read, and reads whose errors say what failed.

use std::fs::File;
use std::io;
use std::sync::Arc;

use super::direct::drop_page_cache;
use super::layer::Layer;
use crate::error::{Error, Result};

/// Anything that can be read at an offset, from several threads at once.
///
/// Implement it to read a filesystem through your own storage. Its contents must not change
/// while a filesystem is open on it.
pub trait Device: Send + Sync {
    /// Fills all of `buffer` from byte `offset`, or fails.
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;

    /// The length in bytes.
    fn size(&self) -> io::Result<u64>;

    /// A hint that these bytes will be read soon.
    fn prefetch(&self, _offset: u64, _len: u64) {}

    /// The file that holds these same bytes at the same offsets, if there is one.
    ///
    /// No output then replaces that file, and a copy of it can skip its holes.
    fn as_file(&self) -> Option<&File> {
        None
    }

    /// How it is laid out on other devices, if it is made of any.
    fn as_layer(&self) -> Option<&dyn Layer> {
        None
    }

    /// Forgets bytes that were read earlier and may be out of date. Opening a filesystem calls it.
    ///
    /// By default it drops the page cache of every block device that [`as_file`](Self::as_file) and
    /// [`as_layer`](Self::as_layer) lead to.
    fn drop_cache(&self) {
        self.as_file().into_iter().for_each(drop_page_cache);
        self.as_layer().into_iter().flat_map(Layer::members).for_each(Device::drop_cache);
    }
}

impl<D: Device + ?Sized> Device for Arc<D> {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        (**self).read_exact_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        (**self).size()
    }

    fn prefetch(&self, offset: u64, len: u64) {
        (**self).prefetch(offset, len);
    }

    fn as_file(&self) -> Option<&File> {
        (**self).as_file()
    }

    fn as_layer(&self) -> Option<&dyn Layer> {
        (**self).as_layer()
    }

    fn drop_cache(&self) {
        (**self).drop_cache();
    }
}

/// Reads, and says which bytes failed and whether the device is simply too short.
pub(crate) fn read_at(device: &dyn Device, buffer: &mut [u8], offset: u64) -> Result<()> {
    device.read_exact_at(buffer, offset).map_err(|cause| {
        let action = format!("cannot read {} bytes at byte {offset}", buffer.len());
        match device.size() {
            Ok(size) if offset.saturating_add(buffer.len() as u64) > size => {
                let short = format!("the image is truncated: it ends at byte {size}");
                Error::io(action, io::Error::new(io::ErrorKind::UnexpectedEof, short))
            }
            _ => Error::io(action, cause),
        }
    })
}

pub(crate) fn size_of_device(device: &dyn Device) -> Result<u64> {
    device.size().map_err(|cause| Error::io("cannot tell the size of the device", cause))
}
