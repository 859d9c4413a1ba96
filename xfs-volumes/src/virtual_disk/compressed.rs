//! Compressed clusters: decompressing one, and sharing those of a large read among threads.

use std::cell::RefCell;
use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, Mutex};
use std::thread;

use zlib_rs::{Inflate, InflateFlush, Status};
use zstd::zstd_safe::{self, DCtx};

use super::cache::Key;
use super::image::Image;

/// Starting a thread costs a small part of the time that this much takes to decompress.
const BYTES_PER_THREAD: usize = 128 << 10;
const MAX_THREADS: usize = 16;

#[derive(Clone, Copy)]
pub(super) enum Codec {
    /// Without a header or a checksum, as in qcow2.
    Deflate,
    Zlib,
    Zstd,
}

/// A compressed cluster of qcow2, or grain of VMDK.
pub(super) struct Cluster<'a> {
    pub image: &'a Image,
    pub codec: Codec,
    pub offset: u64,
    /// The stream is at most this long. It may end earlier, and so may the file.
    pub stored_len: u64,
    /// Its length when decompressed.
    pub len: usize,
    /// The part of `len` that is within the disk. The last cluster may stop there.
    pub needed: usize,
}

impl Cluster<'_> {
    pub fn prefetch(&self) {
        self.image.device.prefetch(self.offset, self.stored_len);
    }

    fn decompress(&self, output: &mut [u8]) -> io::Result<()> {
        let Self { image, offset, .. } = *self;
        let available = self.stored_len.min(image.size.saturating_sub(offset));
        let input = image.read_vec("a compressed cluster", offset, available)?;
        let cause = match self.codec.decompress(&input, output) {
            Ok(len) if len >= self.needed => return Ok(()),
            Ok(len) => format!("it holds {len} bytes instead of {}", self.len),
            Err(cause) => cause.into(),
        };
        Err(if available < self.stored_len {
            let size = image.size;
            let cause = format_args!("truncated: it ends at byte {size}, but has a cluster at byte {offset}");
            image.error(ErrorKind::UnexpectedEof, cause)
        } else {
            image.damaged(format_args!("the compressed cluster at byte {offset} is damaged: {cause}"))
        })
    }
}

impl Codec {
    /// Decompresses the stream at the start of `input`, and returns its length.
    fn decompress(self, input: &[u8], output: &mut [u8]) -> Result<usize, &'static str> {
        match self {
            Self::Deflate => inflate(false, input, output),
            Self::Zlib => inflate(true, input, output),
            Self::Zstd => unzstd(input, output),
        }
    }
}

fn inflate(has_header: bool, input: &[u8], output: &mut [u8]) -> Result<usize, &'static str> {
    let mut stream = Inflate::new(has_header, 15);
    match stream.decompress(input, output, InflateFlush::Finish) {
        Ok(Status::StreamEnd) => Ok(stream.total_out() as usize),
        Ok(_) => Err("its stream does not end with the cluster"),
        Err(error) => Err(stream.error_message().unwrap_or(error.as_str())),
    }
}

/// A cluster may be several frames. Whole frames need no window, whatever size their headers ask for.
fn unzstd(mut input: &[u8], output: &mut [u8]) -> Result<usize, &'static str> {
    thread_local!(static CONTEXT: RefCell<DCtx<'static>> = RefCell::new(DCtx::create()));
    let mut done = 0;
    while done < output.len() {
        let len = zstd_safe::find_frame_compressed_size(input).map_err(zstd_safe::get_error_name)?;
        let (frame, rest) = input.split_at(len);
        let written = CONTEXT.with_borrow_mut(|context| context.decompress(&mut output[done..], frame));
        done += written.map_err(zstd_safe::get_error_name)?;
        input = rest;
    }
    Ok(done)
}

/// Fills `part` with what follows the first `skip` bytes of `cluster`.
pub(super) struct Job<'a> {
    pub cluster: Cluster<'a>,
    pub skip: usize,
    pub part: &'a mut [u8],
}

impl Job<'_> {
    fn run(self) -> io::Result<()> {
        let Self { cluster, skip, part } = self;
        // Whole clusters are seldom read twice, and would push out those that are.
        if part.len() == cluster.len {
            return cluster.decompress(part);
        }
        let key = Key { file: cluster.image.id, offset: cluster.offset, len: cluster.len };
        let whole = cluster.image.caches.clusters.get(key, |whole| cluster.decompress(whole))?;
        part.copy_from_slice(&whole[skip..][..part.len()]);
        Ok(())
    }
}

/// Runs the jobs of one read, on several threads if there is enough to do.
pub(super) fn run_all(jobs: Vec<Job<'_>>) -> io::Result<()> {
    let bytes: usize = jobs.iter().map(|job| job.part.len()).sum();
    let threads = (bytes / BYTES_PER_THREAD).min(jobs.len());
    if threads < 2 {
        return jobs.into_iter().try_for_each(Job::run);
    }
    let queue = Mutex::new(jobs.into_iter());
    let next = || queue.lock().expect("taking a job cannot panic").next();
    let work = || std::iter::from_fn(next).try_for_each(Job::run);
    let cores = Cores::claim(threads);
    thread::scope(|scope| {
        // If a thread cannot be started, the others do its share.
        let start = |_| thread::Builder::new().spawn_scoped(scope, work).ok();
        let helpers: Vec<_> = (1..cores.0).filter_map(start).collect();
        helpers.into_iter().fold(work(), |result, helper| {
            result.and(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    })
}

/// A share of the machine's cores, so that concurrent reads do not each start a thread for every core.
struct Cores(usize);

static IDLE_CORES: LazyLock<AtomicUsize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from).into());

impl Cores {
    fn claim(wanted: usize) -> Self {
        let share = |idle: usize| idle.min(wanted).min(MAX_THREADS);
        let (Ok(idle) | Err(idle)) =
            IDLE_CORES.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |idle| Some(idle - share(idle)));
        Self(share(idle))
    }
}

impl Drop for Cores {
    fn drop(&mut self) {
        IDLE_CORES.fetch_add(self.0, Ordering::Relaxed);
    }
}
