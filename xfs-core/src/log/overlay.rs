//! A device with some of its sectors replaced in memory. The replay writes here, and every reader above sees
//! a recovered filesystem without knowing of the crash.
//!
//! Changes are kept in 4 KiB pages, with a bit for each sector that is held. A sector that is replaced whole
//! is never read from the device, so a bad sector that the log overwrites does no harm.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use crate::device::{Device, read_at};
use crate::error::Result;

const SECTOR: usize = 512;
const PAGE: usize = 8 * SECTOR;

#[derive(Clone)]
struct Page {
    /// A bit for each sector of `bytes` that replaces the device's.
    held: u8,
    bytes: [u8; PAGE],
}

/// Writes go to memory, and reads see them. A clone shares the pages that neither changes.
#[derive(Clone)]
pub(crate) struct Overlay {
    base: Arc<dyn Device>,
    pages: BTreeMap<u64, Arc<Page>>,
}

impl Overlay {
    pub fn new(base: Arc<dyn Device>) -> Self {
        Self { base, pages: BTreeMap::new() }
    }

    /// The same changes over another view of the same device.
    pub fn over(&self, base: Arc<dyn Device>) -> Self {
        Self { base, pages: self.pages.clone() }
    }

    /// The bytes of memory that the changes take.
    pub fn memory(&self) -> usize {
        self.pages.len() * PAGE
    }

    /// Replaces the bytes at `offset`. The device is read only to complete a partly written sector.
    pub fn write(&mut self, offset: u64, mut bytes: &[u8]) -> Result<()> {
        for (number, within) in pieces(offset, bytes.len()) {
            let page = Self::page(&mut self.pages, number);
            for edge in [within.start, within.end].into_iter().filter(|edge| edge % SECTOR != 0) {
                page.hold(&*self.base, number, 1 << (edge / SECTOR))?;
            }
            page.held |= sectors_of(&within);
            let (now, later) = bytes.split_at(within.len());
            page.bytes[within].copy_from_slice(now);
            bytes = later;
        }
        Ok(())
    }

    /// The `len` bytes at `offset`, to be changed in place. They must lie within one aligned 4 KiB.
    pub fn bytes_mut(&mut self, offset: u64, len: usize) -> Result<&mut [u8]> {
        let (number, start) = (offset / PAGE as u64, offset as usize % PAGE);
        let (page, within) = (Self::page(&mut self.pages, number), start..start + len);
        page.hold(&*self.base, number, sectors_of(&within))?;
        Ok(&mut page.bytes[within])
    }

    /// Whether any of the pages that `bytes` lie in has been written to.
    pub fn touches(&self, bytes: Range<u64>) -> bool {
        self.pages.range(bytes.start / PAGE as u64..bytes.end.div_ceil(PAGE as u64)).next().is_some()
    }

    /// The ranges that are held in memory, in order: the changed sectors, and some next to them.
    pub fn changed(&self) -> Vec<Range<u64>> {
        let mut ranges: Vec<Range<u64>> = Vec::new();
        for (number, page) in &self.pages {
            for run in runs(page.held) {
                let [start, end] = [run.start, run.end].map(|byte| number * PAGE as u64 + byte as u64);
                match ranges.last_mut() {
                    Some(last) if last.end == start => last.end = end,
                    _ => ranges.push(start..end),
                }
            }
        }
        ranges
    }

    fn page(pages: &mut BTreeMap<u64, Arc<Page>>, number: u64) -> &mut Page {
        Arc::make_mut(pages.entry(number).or_insert_with(|| Arc::new(Page { held: 0, bytes: [0; PAGE] })))
    }
}

impl Page {
    /// Loads those of `sectors` that are not held yet. It tries the whole page first, since neighbours tend
    /// to be changed too, and falls back on `sectors` alone if that read fails.
    fn hold(&mut self, base: &dyn Device, number: u64, sectors: u8) -> Result<()> {
        if self.held & sectors == sectors || self.load(base, number, u8::MAX).is_ok() {
            return Ok(());
        }
        self.load(base, number, sectors)
    }

    /// Reads those of `sectors` that are not held yet.
    fn load(&mut self, base: &dyn Device, number: u64, sectors: u8) -> Result<()> {
        for run in runs(sectors & !self.held) {
            read_at(base, &mut self.bytes[run.clone()], number * PAGE as u64 + run.start as u64)?;
        }
        self.held |= sectors;
        Ok(())
    }
}

impl Device for Overlay {
    /// The device is not asked for what is replaced, which it may be unable to read.
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let end = offset.checked_add(buffer.len() as u64).ok_or(io::ErrorKind::UnexpectedEof)?;
        let mut done = 0;
        for (number, page) in self.pages.range(offset / PAGE as u64..end.div_ceil(PAGE as u64)) {
            let base = number * PAGE as u64;
            for run in runs(page.held) {
                let (from, to) = (offset.max(base + run.start as u64), end.min(base + run.end as u64));
                if from >= to {
                    continue;
                }
                let (at, len) = ((from - offset) as usize, (to - from) as usize);
                if done < at {
                    self.base.read_exact_at(&mut buffer[done..at], offset + done as u64)?;
                }
                buffer[at..at + len].copy_from_slice(&page.bytes[(from - base) as usize..][..len]);
                done = at + len;
            }
        }
        match &mut buffer[done..] {
            [] => Ok(()),
            rest => self.base.read_exact_at(rest, offset + done as u64),
        }
    }

    fn size(&self) -> io::Result<u64> {
        self.base.size()
    }

    fn prefetch(&self, offset: u64, len: u64) {
        self.base.prefetch(offset, len);
    }
}

/// The pages that `len` bytes at `offset` touch, each with its part of them.
fn pieces(offset: u64, len: usize) -> impl Iterator<Item = (u64, Range<usize>)> {
    let (mut at, end) = (offset, offset + len as u64);
    std::iter::from_fn(move || {
        let (number, start) = (at / PAGE as u64, at as usize % PAGE);
        let len = (end - at).min((PAGE - start) as u64);
        at += len;
        (len > 0).then_some((number, start..start + len as usize))
    })
}

/// A bit for each sector that these bytes of a page touch.
fn sectors_of(bytes: &Range<usize>) -> u8 {
    ((1_u32 << bytes.end.div_ceil(SECTOR)) - (1 << (bytes.start / SECTOR))) as u8
}

/// The bytes of a page that each run of set bits stands for.
fn runs(sectors: u8) -> impl Iterator<Item = Range<usize>> {
    let mut left = u32::from(sectors);
    std::iter::from_fn(move || {
        let first = (left != 0).then(|| left.trailing_zeros())?;
        let end = first + (left >> first).trailing_ones();
        left &= u32::MAX << end;
        Some(first as usize * SECTOR..end as usize * SECTOR)
    })
}
