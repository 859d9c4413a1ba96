//! Assembling whole transactions from the operations in records.
//!
//! The operations of several transactions can be interleaved, and one region can be split over many records.
//! So each transaction collects its regions, by ID, until its commit operation comes.
//!
//! ```text
//! record 1   | A start | A region | A region, first part |
//! record 2   | A the rest | B start | A commit | B region |      A is complete
//! --- head ---                                                   B never committed, and is dropped
//! ```
//!
//! A transaction that started before the tail has already been written back, and its operations are ignored.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use super::item::Item;
use super::memory::out_of_memory;
use super::records::{Record, Records, in_record};
use super::ring::{Lsn, Ring};
use crate::error::{Error, Place, Result, Structure, expect_eq, expect_within};
use crate::format::bytes::{expect_magic, view};
use crate::format::log::{ItemHeader, OpHeader, TransactionHeader};

/// Kernels since 3.3 have a few at a time, and older ones one for each thread that writes.
const MAX_OPEN: usize = 4096;

/// A transaction's regions. Since Linux 3.3 it is a CIL checkpoint: every object that changed since the last
/// one, each once.
pub(crate) struct Transaction {
    pub id: u32,
    /// The LSN of the record in which it starts. Blocks that include it carry this LSN or a later one.
    pub lsn: Lsn,
    /// The regions, end to end.
    bytes: Vec<u8>,
    /// Where each region starts, and where the last ends.
    bounds: Vec<u32>,
}

impl Transaction {
    /// The bytes that its regions take.
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    /// Hands each item to `visit`, in the order in which they were logged. Errors get its place.
    pub fn visit_items<'a>(&'a self, mut visit: impl FnMut(Item<'a>) -> Result<()>) -> Result<()> {
        let place = |error: Error, what: &str| {
            let name = format_args!("{what}transaction {:#x} at {}", self.id, self.lsn);
            error.concerning(name).at(Place::of(Structure::Log))
        };
        let mut bounds = self.after_header().map_err(|error| place(error, ""))?;
        let mut number = 0;
        while bounds.len() > 1 {
            number += 1;
            let mut visit_next = || {
                let header: &ItemHeader = view(&self.bytes[bounds[0] as usize..bounds[1] as usize], 0)?;
                let count = usize::from(header.size.get());
                expect_within("number of regions", 1, bounds.len() - 1, count)?;
                visit(Item::new(header.kind.get(), &self.bytes, &bounds[..=count]))?;
                Ok(count)
            };
            let count = visit_next().map_err(|error| place(error, &format!("item {number} of ")))?;
            bounds = &bounds[count..];
        }
        Ok(())
    }

    /// The bounds of the items' regions.
    fn after_header(&self) -> Result<&[u32]> {
        if let [_, end, ..] = self.bounds[..] {
            expect_eq("length of the header", size_of::<TransactionHeader>(), end as usize)?;
            expect_magic(TransactionHeader::MAGIC, view::<TransactionHeader>(&self.bytes, 0)?.magic.get())?;
        }
        Ok(&self.bounds[1..])
    }

    fn add(&mut self, payload: &[u8], continues_last: bool) -> Result<()> {
        if continues_last {
            expect_within("regions before a continued one", 1, usize::MAX, self.bounds.len() - 1)?;
            self.bounds.pop();
        }
        self.bytes.try_reserve(payload.len()).and(self.bounds.try_reserve(1)).map_err(|_| out_of_memory())?;
        self.bytes.extend_from_slice(payload);
        // The whole log is no longer than 32 bits can count.
        self.bounds.push(self.bytes.len() as u32);
        Ok(())
    }
}

/// Collects the operations of the records that it is given in order.
#[derive(Default)]
pub(crate) struct Assembler {
    open: BTreeMap<u32, Transaction>,
    committed: VecDeque<Transaction>,
    /// The emptied buffers of an earlier transaction, reused to avoid page faults.
    spare: (Vec<u8>, Vec<u32>),
}

impl Assembler {
    pub fn add(&mut self, record: Record<'_>) -> Result<()> {
        let mut add = |(header, payload)| self.add_operation(header, payload, record.lsn);
        let added = record.operations().try_for_each(|operation| add(operation?));
        added.map_err(|error| in_record(error, record.lsn))
    }

    /// The earliest committed transaction that has not been taken yet.
    pub fn take_committed(&mut self) -> Option<Transaction> {
        self.committed.pop_front()
    }

    fn add_operation(&mut self, header: &OpHeader, payload: &[u8], lsn: Lsn) -> Result<()> {
        if header.clientid != OpHeader::CLIENT_LOG {
            expect_eq("client of an operation", OpHeader::CLIENT_TRANSACTION, header.clientid)?;
        }
        let id = header.tid.get();
        let Some(transaction) = self.open.get_mut(&id) else {
            if header.flags & OpHeader::START != 0 {
                expect_within("open transactions", 0, MAX_OPEN, self.open.len() + 1)?;
                let (bytes, mut bounds) = std::mem::take(&mut self.spare);
                bounds.push(0);
                self.open.insert(id, Transaction { id, lsn, bytes, bounds });
            }
            return Ok(());
        };
        match header.flags & !OpHeader::END {
            0 if payload.is_empty() => {}
            0 | OpHeader::CONTINUE => transaction.add(payload, false)?,
            flags if flags & !OpHeader::CONTINUE == OpHeader::WAS_CONTINUED => {
                transaction.add(payload, true)?
            }
            OpHeader::COMMIT => self.committed.extend(self.open.remove(&id)),
            OpHeader::UNMOUNT => drop(self.open.remove(&id)),
            flags => {
                let found = format_args!("{flags:#x}");
                return Err(Error::damaged("flags of an operation", "those of a region or a commit", found));
            }
        }
        Ok(())
    }
}

/// The committed transactions in a stretch of the log, in the order of their commits.
pub(crate) struct Transactions<'a> {
    records: Records<'a>,
    assembler: Assembler,
    current: Option<Transaction>,
}

impl<'a> Transactions<'a> {
    pub fn new(ring: Ring<'a>, positions: Range<u64>) -> Self {
        Self { records: Records::new(ring, positions), assembler: Assembler::default(), current: None }
    }

    pub fn next(&mut self) -> Result<Option<&Transaction>> {
        if let Some(Transaction { mut bytes, mut bounds, .. }) = self.current.take() {
            bytes.clear();
            bounds.clear();
            self.assembler.spare = (bytes, bounds);
        }
        loop {
            if let Some(transaction) = self.assembler.take_committed() {
                return Ok(Some(self.current.insert(transaction)));
            }
            let Some(record) = self.records.next()? else { return Ok(None) };
            self.assembler.add(record)?;
        }
    }
}
