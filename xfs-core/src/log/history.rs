//! Every transaction that the ring still holds, including those behind the tail. `remains/` reads them to
//! learn what deleted files looked like.
//!
//! Nothing erases a record when the tail moves past it, or at unmount. It stays until the head comes round
//! again, which on a quiet filesystem takes weeks.

use std::ops::Range;

use super::records::Records;
use super::ring::Ring;
use super::transactions::{Assembler, Transaction};
use crate::error::{Error, Result};
use crate::monitor::Monitor;

const STAGE: &str = "reading the log";

impl Ring<'_> {
    /// Visits the committed transactions from one ring's length before `head` up to `end`, oldest first.
    ///
    /// A bad record is passed to `visit` as an error, the transactions that it belongs to are dropped, and
    /// reading goes on at the next record. This fails only if it is cancelled.
    pub fn history(
        self,
        (head, end): (u64, u64),
        monitor: &mut Monitor<'_>,
        mut visit: impl FnMut(Result<&Transaction, Error>),
    ) -> Result<()> {
        // The first pass has cycle 1.
        let Range { start, end } = head.saturating_sub(self.sectors).max(self.sectors)..end;
        let (mut records, mut assembler) = (Records::new(self, start..end), Assembler::default());
        // Errors before the first commit are expected: the head has partly overwritten the oldest record, and
        // a mount blanks some sectors after the head.
        let mut has_begun = false;
        loop {
            let at = records.position();
            monitor.report(STAGE, at - start, end.saturating_sub(start))?;
            let outcome = match records.next() {
                Ok(Some(record)) => assembler.add(record),
                Ok(None) => return Ok(()),
                Err(error) => Err(error),
            };
            while let Some(transaction) = assembler.take_committed() {
                has_begun = true;
                visit(Ok(&transaction));
            }
            let Err(error) = outcome else { continue };
            assembler = Assembler::default();
            if has_begun {
                visit(Err(error));
            }
            if records.position() == at
                && let Err(error) = records.skip_to_record()
            {
                visit(Err(error));
                return Ok(());
            }
        }
    }
}
