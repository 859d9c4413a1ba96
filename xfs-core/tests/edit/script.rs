//! Random operations, and applying them through the kernel or through an edit.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;

use rustix::fs::{FallocateFlags, fallocate};
use xfs_core::{Edit, Ino, Monitor};
use xfs_testkit::Rng;

/// Files are known by their index.
#[derive(Clone, Copy, Debug)]
pub enum Operation {
    Write {
        file: usize,
        at: u64,
        len: u64,
        seed: u64,
    },
    Punch {
        file: usize,
        at: u64,
        len: u64,
    },
    Clone {
        source: usize,
        offset: u64,
        len: u64,
        file: usize,
        at: u64,
    },
    /// Changes no contents, so the kernel does nothing for it.
    Dedupe {
        min_run: u64,
    },
}

/// Half of all writes repeat one of a few bytes, so that there is something to deduplicate.
fn data(len: u64, seed: u64) -> Vec<u8> {
    let mut bytes = vec![(seed % 8) as u8; len as usize];
    if seed % 8 > 3 {
        Rng::with_seed(seed).fill(&mut bytes);
    }
    bytes
}

impl Operation {
    pub fn through_kernel(self, files: &[File]) -> io::Result<()> {
        match self {
            Self::Write { file, at, len, seed } => files[file].write_all_at(&data(len, seed), at),
            Self::Punch { file, at, len } => {
                Ok(fallocate(&files[file], FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE, at, len)?)
            }
            Self::Clone { source, offset, len, file, at } => {
                let src_fd = files[source].as_raw_fd().into();
                let range =
                    libc::file_clone_range { src_fd, src_offset: offset, src_length: len, dest_offset: at };
                // SAFETY: the request reads one `file_clone_range`, which outlives the call.
                let status = unsafe { libc::ioctl(files[file].as_raw_fd(), libc::FICLONERANGE, &range) };
                if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
            }
            Self::Dedupe { .. } => Ok(()),
        }
    }

    pub fn through_edit(self, edit: &mut Edit<'_>, files: &[Ino]) -> xfs_core::Result<()> {
        match self {
            Self::Write { file, at, len, seed } => edit.write(files[file], at, &data(len, seed)),
            Self::Punch { file, at, len } => edit.punch(files[file], at, len),
            Self::Clone { source, offset, len, file, at } => {
                edit.clone_range(files[source], offset, len, files[file], at)
            }
            Self::Dedupe { min_run } => edit.dedupe(files, Some(min_run), &mut Monitor::none()).map(drop),
        }
    }
}

/// Makes up operations on files whose sizes it is told, so that many aim at their ends.
pub struct Author<'a> {
    pub rng: &'a mut Rng,
    pub block: u64,
    /// Most operations stay below this many blocks.
    pub span: u64,
    /// The most blocks that one write brings.
    pub longest_write: u64,
}

impl Author<'_> {
    /// One operation, or a comb of many that makes a tree grow.
    pub fn next(&mut self, sizes: &[u64]) -> Vec<Operation> {
        let (block, span) = (self.block, self.span);
        let (file, source) = (self.rng.usize(..sizes.len()), self.rng.usize(..sizes.len()));
        let at = self.offset(sizes[file]);
        let first = self.rng.u64(..span / 4);
        let teeth = (first..self.rng.u64(first..span)).step_by(2).map(move |tooth| tooth * block);
        match self.rng.u8(..40) {
            0..=13 => {
                vec![Operation::Write { file, at, len: self.len(self.longest_write), seed: self.rng.u64(..) }]
            }
            14..=20 => vec![Operation::Punch { file, at, len: self.len(span / 4) }],
            21..=32 => vec![self.clone_range(source, file, sizes)],
            33 => vec![Operation::Dedupe { min_run: self.rng.u64(..3) * 8 * block }],
            34 => vec![Operation::Punch { file, at: 0, len: 4 * span * block }],
            35 | 36 => teeth.map(|at| Operation::Punch { file, at, len: block }).collect(),
            37 => teeth
                .map(|at| Operation::Clone { source, offset: at, len: block, file, at: at + block })
                .collect(),
            _ => vec![Operation::Write {
                file,
                at: 0,
                len: self.longest_write * block,
                seed: self.rng.u64(..) | 4,
            }],
        }
    }

    fn clone_range(&mut self, source: usize, file: usize, sizes: &[u64]) -> Operation {
        let (offset, at) = (self.offset(sizes[source]), self.offset(sizes[file]));
        let (offset, at) = (self.mostly_aligned(offset), self.mostly_aligned(at));
        let rest = sizes[source].saturating_sub(offset);
        let some = self.rng.u64(..=rest + self.block);
        let len = [0, rest, self.mostly_aligned(some), self.mostly_aligned(some)][self.rng.usize(..4)];
        // Files must not double in size without end.
        let at = if at + rest > 2 * self.span * self.block { 0 } else { at };
        Operation::Clone { source, offset, len, file, at }
    }

    fn mostly_aligned(&mut self, bytes: u64) -> u64 {
        if self.rng.u8(..16) == 0 { bytes } else { bytes - bytes % self.block }
    }

    fn offset(&mut self, size: u64) -> u64 {
        let anywhere = self.rng.u64(..self.span * self.block);
        match self.rng.u8(..8) {
            0 => size,
            1 | 2 => (size + self.rng.u64(..4 * self.block)).saturating_sub(2 * self.block),
            3 => anywhere,
            4 => anywhere - anywhere % self.block,
            _ => self.rng.u64(..=size),
        }
    }

    fn len(&mut self, most_blocks: u64) -> u64 {
        match self.rng.u8(..4) {
            0 => self.rng.u64(..self.block),
            1 => self.rng.u64(1..4 * self.block),
            2 => self.rng.u64(1..=most_blocks.div_ceil(8)) * self.block,
            _ => self.rng.u64(1..=most_blocks * self.block / 2),
        }
    }
}
