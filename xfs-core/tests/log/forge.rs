//! Taking a log apart into items, and writing items as a new log with right checksums.
//!
//! The fuzz target uses this too.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use xfs_core::{Device, Filesystem, FsBlock, Monitor, OpenOptions};

const SECTOR: usize = 512;
const START: u8 = 0x1;
const COMMIT: u8 = 0x2;
const CONTINUE: u8 = 0x4;
const WAS_CONTINUED: u8 = 0x8;

/// Its regions.
pub type Item = Vec<Vec<u8>>;
pub type Transaction = Vec<Item>;

fn be32(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(bytes[at..at + 4].try_into().unwrap())
}

/// How a log is written.
#[derive(Clone, Copy)]
pub struct Style {
    /// The sector at which the first record starts.
    pub start: u64,
    /// The bytes in each record's body, at most 32 KiB.
    pub record_bytes: usize,
    /// What the checksum covers of a header: 328 bytes, or 324 on 32-bit x86.
    pub header_bytes: usize,
    /// 1 for little-endian items, 2 for big-endian.
    pub byte_order: u32,
    pub commit_last: bool,
}

impl Default for Style {
    fn default() -> Self {
        Self { start: 0, record_bytes: 4096, header_bytes: 328, byte_order: 1, commit_last: true }
    }
}

/// A crashed image with an internal log.
pub struct Crashed {
    image: Arc<File>,
    /// The log's bytes in the image.
    pub log: Range<u64>,
    uuid: [u8; 16],
    /// Later than any in the image, so that every forged item applies.
    cycle: u64,
    pub transactions: Vec<Transaction>,
}

impl Crashed {
    pub fn new(image: Arc<File>) -> Self {
        let fs = OpenOptions::new().no_replay(true).open_device(image.clone()).unwrap();
        let (geometry, mut superblock) = (fs.geometry(), [0; SECTOR]);
        image.read_exact_at(&mut superblock, 0).unwrap();
        let start = FsBlock(u64::from_be_bytes(superblock[48..56].try_into().unwrap()));
        let (ag, block) = geometry.split_fsblock(start).unwrap();
        let start = geometry.byte_of(ag, block);
        let log = start..start + u64::from(be32(&superblock, 96)) * u64::from(geometry.block_size);
        let (listed, _) = fs.log_transactions(&mut Monitor::none()).unwrap().into_parts();
        let cycle = u64::from(listed[0].lsn.cycle()) + 3;
        let mut crashed = Self { image, log, uuid: geometry.uuid.0, cycle, transactions: Vec::new() };
        crashed.read_transactions(listed[0].lsn.sector().into(), listed.len());
        crashed
    }

    pub fn sectors(&self) -> u64 {
        (self.log.end - self.log.start) / SECTOR as u64
    }

    fn read_transactions(&mut self, mut position: u64, count: usize) {
        let mut open = std::collections::HashMap::<u32, Vec<Vec<u8>>>::new();
        while self.transactions.len() < count {
            let (operations, body) = self.read_record(&mut position);
            let mut at = 0;
            for _ in 0..operations {
                let (id, len, flags) = (be32(&body, at), be32(&body, at + 4) as usize, body[at + 9]);
                let payload = &body[at + 12..][..len];
                at += 12 + len;
                match open.get_mut(&id) {
                    None if flags & START != 0 => drop(open.insert(id, Vec::new())),
                    None => {}
                    Some(regions) if flags & COMMIT != 0 => {
                        self.transactions.push(into_items(&regions[1..]));
                        open.remove(&id);
                    }
                    Some(regions) if flags & WAS_CONTINUED != 0 => {
                        regions.last_mut().unwrap().extend(payload)
                    }
                    Some(regions) => regions.push(payload.to_vec()),
                }
            }
        }
    }

    /// The number of operations, and the body.
    fn read_record(&self, position: &mut u64) -> (u32, Vec<u8>) {
        let mut next = || {
            let mut sector = [0; SECTOR];
            self.image.read_exact_at(&mut sector, self.log.start + *position % self.sectors() * 512).unwrap();
            *position += 1;
            sector
        };
        let header = next();
        let mut saved = header[44..300].to_vec();
        (1..be32(&header, 320) / 32768).for_each(|_| saved.extend(&next()[4..260]));
        let sectors = saved.chunks(4).take(be32(&header, 12).div_ceil(512) as usize);
        (be32(&header, 40), sectors.flat_map(|word| [word, &next()[4..]].concat()).collect())
    }

    /// The image with a log that holds just `transactions`.
    pub fn forge(&self, transactions: &[Transaction], style: Style) -> Forged {
        let start = self.cycle * self.sectors() + style.start;
        let mut log = Forged {
            image: self.image.clone(),
            log: self.log.clone(),
            start,
            written: Vec::new(),
            records: Vec::new(),
        };
        let header = [&b"NART"[..], &[0; 12]].concat();
        let (mut body, mut operations) = (Vec::new(), 0);
        for (index, transaction) in transactions.iter().enumerate() {
            let regions =
                [&header].into_iter().chain(transaction.iter().flatten()).map(|region| (0, &region[..]));
            let commit = (style.commit_last || index + 1 < transactions.len()).then_some((COMMIT, &[][..]));
            for (mut flags, mut payload) in [(START, &[][..])].into_iter().chain(regions).chain(commit) {
                loop {
                    if body.len() + 12 >= style.record_bytes {
                        self.append(
                            &mut log,
                            std::mem::take(&mut body),
                            std::mem::take(&mut operations),
                            style,
                        );
                    }
                    let (now, later) =
                        payload.split_at(payload.len().min(style.record_bytes - body.len() - 12));
                    body.extend([index as u32 + 1, now.len() as u32].map(u32::to_be_bytes).as_flattened());
                    body.extend([0x69, flags | if later.is_empty() { 0 } else { CONTINUE }, 0, 0]);
                    body.extend(now);
                    operations += 1;
                    if later.is_empty() {
                        break;
                    }
                    (flags, payload) = (WAS_CONTINUED, later);
                }
            }
        }
        self.append(&mut log, body, operations, style);
        log
    }

    fn append(&self, log: &mut Forged, mut body: Vec<u8>, operations: u32, style: Style) {
        let position = log.start + (log.written.len() / SECTOR) as u64;
        let cycle = |position: u64| ((position / self.sectors()) as u32).to_be_bytes();
        let lsn = |position: u64| [cycle(position), ((position % self.sectors()) as u32).to_be_bytes()];
        body.resize(body.len().max(1).next_multiple_of(SECTOR), 0);
        let mut header = [0; SECTOR];
        let mut set = |at: usize, bytes: &[u8]| header[at..at + bytes.len()].copy_from_slice(bytes);
        set(4, &cycle(position));
        set(16, lsn(position).as_flattened());
        set(24, lsn(log.start).as_flattened());
        set(304, &self.uuid);
        let len = body.len() as u32;
        for (at, word) in
            [(0, 0xfeed_babe), (8, 2), (12, len), (40, operations), (300, style.byte_order), (320, 32768)]
        {
            set(at, &u32::to_be_bytes(word));
        }
        for (index, sector) in body.chunks_mut(SECTOR).enumerate() {
            set(44 + 4 * index, &sector[..4]);
            sector[..4].copy_from_slice(&cycle(position + 1 + index as u64));
        }
        let checksum = crc32c::crc32c_append(crc32c::crc32c(&header[..style.header_bytes]), &body);
        header[32..36].copy_from_slice(&checksum.to_le_bytes());
        log.records.push(log.written.len());
        log.written.extend(header.iter().chain(&body));
    }
}

fn into_items(mut regions: &[Vec<u8>]) -> Transaction {
    let mut items = Vec::new();
    while let Some(format) = regions.first() {
        let (item, rest) = regions.split_at(u16::from_le_bytes([format[2], format[3]]).into());
        items.push(item.to_vec());
        regions = rest;
    }
    items
}

/// An image with another log. Outside `written`, that holds empty sectors of the pass before.
pub struct Forged {
    image: Arc<File>,
    log: Range<u64>,
    /// The sectors that the log had taken in all its passes before `written`.
    start: u64,
    pub written: Vec<u8>,
    /// Where each record starts in `written`.
    pub records: Vec<usize>,
}

impl Forged {
    pub fn open(self) -> Filesystem {
        OpenOptions::new().threads(1).open_device(self).unwrap()
    }
}

impl Device for Forged {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        if !self.log.contains(&offset) {
            return self.image.read_exact_at(buffer, offset);
        }
        let sectors = (self.log.end - self.log.start) / 512;
        for (bytes, sector) in buffer.chunks_mut(SECTOR).zip((offset - self.log.start) / 512..) {
            let index = (sector + sectors - self.start % sectors) % sectors;
            let mut older = [0; SECTOR];
            older[..4].copy_from_slice(&(((self.start + index) / sectors - 1) as u32).to_be_bytes());
            let written = self.written.chunks_exact(SECTOR).nth(index as usize);
            bytes.copy_from_slice(&written.unwrap_or(&older)[..bytes.len()]);
        }
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        self.image.size()
    }
}
