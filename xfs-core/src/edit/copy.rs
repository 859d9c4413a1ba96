//! Copying parts of the input to an output file, on all threads, leaving zeros as holes; and other help with
//! output files.

use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::runs::count;
use crate::device::{ByteRanges, Device, OutputFile, read_at, written_ranges};
use crate::error::Result;
use crate::parallel::ThreadPool;

/// Small enough to stay in the CPU's cache between its read and its write.
const CHUNK: u64 = 256 << 10;
/// One unit of work.
const STRIDE: u64 = 64 * CHUNK;
/// Zeros become holes in pieces of this size, the usual block of a host.
const PAGE: usize = 4096;

/// Copies the `wanted` bytes to the same offsets of `output`, which holds only zeros there.
pub(super) fn copy_image(
    image: &dyn Device,
    wanted: &ByteRanges,
    output: &OutputFile,
    mut thread_pool: ThreadPool<'_, '_>,
) -> Result<()> {
    let written = written_ranges(image, u64::MAX);
    let data: ByteRanges = written.as_slice().iter().flat_map(|range| wanted.within(range.clone())).collect();
    let strides_of = |range: &Range<u64>| range.start / STRIDE..range.end.div_ceil(STRIDE);
    let mut strides: Vec<u64> = data.as_slice().iter().flat_map(strides_of).collect();
    strides.dedup();

    let failure = OnceLock::new();
    let copy_stride = |buffer: &mut Vec<u8>, unit: usize| {
        let start = strides[unit] * STRIDE;
        let chunks = (start..start + STRIDE).step_by(CHUNK as usize);
        for range in chunks.flat_map(|chunk| data.within(chunk..chunk + CHUNK)) {
            if failure.get().is_some() {
                return;
            }
            let bytes = &mut buffer[..count(&range) as usize];
            let copied =
                read_at(image, bytes, range.start).and_then(|()| write_sparse(bytes, range.start, output));
            if let Err(error) = copied {
                failure.get_or_init(|| error);
            }
        }
    };
    thread_pool.fold("copying the image", strides.len(), || vec![0; CHUNK as usize], copy_stride)?;
    failure.into_inner().map_or(Ok(()), Err)
}

/// Writes all but the zeros.
pub(super) fn write_sparse(bytes: &[u8], offset: u64, output: &OutputFile) -> Result<()> {
    let write = |range: Range<usize>| {
        let written = output.file().write_all_at(&bytes[range.clone()], offset + range.start as u64);
        written.map_err(|cause| output.cannot_write(cause))
    };
    let (mut unwritten, mut page) = (0, 0..0);
    while page.end < bytes.len() {
        page = page.end..bytes.len().min(page.end + PAGE - (offset as usize + page.end) % PAGE);
        if bytes[page.clone()] == [0; PAGE][..page.len()] {
            write(unwritten..page.start)?;
            unwritten = page.end;
        }
    }
    write(unwritten..bytes.len())
}

/// What has been written to `output` so far.
pub(super) fn reader_of(output: &OutputFile) -> Result<Arc<dyn Device>> {
    Ok(Arc::new(output.file().try_clone().map_err(|cause| output.cannot_write(cause))?))
}

/// Whether two paths, which need not exist, are one name in one directory.
pub(super) fn is_same_place(first: &Path, second: &Path) -> bool {
    let place = |path: &Path| {
        let path = std::path::absolute(path).ok()?;
        Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?))
    };
    place(first).is_some_and(|first| Some(first) == place(second))
}
