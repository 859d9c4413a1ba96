//! Bounding the memory of a replay.
//!
//! A real log can change gigabytes of blocks, so there is no fixed limit. A forged one can ask for a
//! thousand times its own size, since forty bytes create a chunk of inodes.

use crate::error::{Error, ErrorKind, Result};

/// The bytes that any replay may use, however short its log.
const ALLOWANCE: u64 = 64 << 20;
/// The further bytes allowed for each byte of log. A real log needs less: the shortest item that changes a
/// block has about 180 bytes, and the overlay spends 4 KiB on it.
const BYTES_PER_LOG_BYTE: u64 = 48;
/// What must be left for the questions that follow the replay.
const HEADROOM: usize = 48 << 20;
const PROBE_EVERY: usize = 8 << 20;

/// Stops a replay before it outgrows its log, or the memory that the process may have.
pub(super) struct MemoryGuard {
    next_probe: usize,
    log_bytes: u64,
}

impl MemoryGuard {
    pub fn new() -> Self {
        Self { next_probe: PROBE_EVERY, log_bytes: 0 }
    }

    /// Counts more of the log as read.
    pub fn allow_for(&mut self, log_bytes: usize) {
        self.log_bytes += log_bytes as u64;
    }

    #[inline]
    pub fn check(&mut self, used: usize) -> Result<()> {
        if used < self.next_probe { Ok(()) } else { self.probe(used) }
    }

    #[cold]
    fn probe(&mut self, used: usize) -> Result<()> {
        self.next_probe = used + PROBE_EVERY;
        let limit = ALLOWANCE + BYTES_PER_LOG_BYTE * self.log_bytes;
        if used as u64 > limit {
            let what = format_args!("bytes changed by {} bytes of items", self.log_bytes);
            return Err(Error::damaged(what, format_args!("at most {limit}"), used));
        }
        // An ordinary allocation that fails aborts the process, so ask for the headroom in a way that can
        // fail. The memory is never touched, and so costs nothing.
        let mut probe = Vec::<u8>::new();
        let reserved = probe.try_reserve_exact(HEADROOM);
        std::hint::black_box(&probe);
        reserved.map_err(|_| out_of_memory())
    }
}

pub(super) fn out_of_memory() -> Error {
    Error::new(ErrorKind::Unsupported, "there is not enough memory for what it holds")
}
