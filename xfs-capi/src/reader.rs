//! Devices that C code reads.

use std::ffi::{c_int, c_void};
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use xfs_core::Device;

use crate::boundary::{Extensible, Result, required};

/// A device that you read yourself. Its contents must not change while it is in use.
#[repr(C)]
pub struct xfslens_reader {
    /// The size of this struct.
    pub size: usize,
    /// Fills all `len` bytes of `buffer` from byte `offset` and returns 0, or returns a negative errno.
    /// It is never asked for bytes past `device_len`. Several threads may call it at once.
    pub read: Option<
        unsafe extern "C" fn(context: *mut c_void, buffer: *mut c_void, len: usize, offset: u64) -> c_int,
    >,
    /// If not NULL, called once when the last handle that could read is freed. Not called if opening fails.
    pub release: Option<unsafe extern "C" fn(context: *mut c_void)>,
    /// Passed to both.
    pub context: *mut c_void,
    /// The length of the device in bytes.
    pub device_len: u64,
}

// SAFETY: it has four pointer-sized fields, the size first, and an integer. All may be zero.
unsafe impl Extensible for xfslens_reader {}

pub(crate) struct Reader {
    callbacks: xfslens_reader,
    /// Whether the context is ours to release.
    adopted: AtomicBool,
}

// SAFETY: the header says that the callbacks are called from any thread.
unsafe impl Send for Reader {}
// SAFETY: the header says that several threads may read at once.
unsafe impl Sync for Reader {}

impl Reader {
    /// # Safety
    /// `reader` is NULL or as the header describes it.
    pub unsafe fn new(reader: *const xfslens_reader, name: &str) -> Result<Arc<Self>> {
        required((!reader.is_null()).then_some(()), name)?;
        // SAFETY: the caller vouches for it.
        let callbacks = unsafe { xfslens_reader::read(reader, name) }?;
        required(callbacks.read, &format!("{name}->read"))?;
        Ok(Arc::new(Self { callbacks, adopted: AtomicBool::new(false) }))
    }

    /// Takes over the context, once opening can no longer fail.
    pub fn adopt(&self) {
        self.adopted.store(true, Relaxed);
    }
}

impl Device for Reader {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        const MAX_ERRNO: c_int = 4095;
        let xfslens_reader { read, context, device_len, .. } = self.callbacks;
        let inside = offset.checked_add(buffer.len() as u64).is_some_and(|end| end <= device_len);
        let read = read.filter(|_| inside).ok_or(io::ErrorKind::UnexpectedEof)?;
        // SAFETY: the callback gets its own context, and a buffer of that length.
        match unsafe { read(context, buffer.as_mut_ptr().cast(), buffer.len(), offset) } {
            0 => Ok(()),
            code if (-MAX_ERRNO..0).contains(&code) => Err(io::Error::from_raw_os_error(-code)),
            code => Err(io::Error::other(format!("the read callback returned {code}, not 0 or -errno"))),
        }
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.callbacks.device_len)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        if let Some(release) = self.callbacks.release.filter(|_| *self.adopted.get_mut()) {
            // SAFETY: the callback gets its own context, which is not used again.
            unsafe { release(self.callbacks.context) }
        }
    }
}
