//! Every transaction that the ring still holds, behind the tail as well.
//!
//! Nothing erases a record when the tail moves past it, or at unmount. It stays until the head comes
//! round again, which on a quiet filesystem takes weeks.

use std::ops::Range;

use super::records::Records;
use super::ring::Ring;
use super::transactions::{Assembler, Transaction};
use crate::error::{Error, Result};
use crate::monitor::Monitor;

const STAGE: &str = "reading the log";

impl Ring<'_> {
    /// Visits the committed transactions in the one pass over the ring that ends at `end`, oldest first.
    ///
    /// An error takes the place of those that a bad record breaks. The only failure is cancellation.
    pub fn history(
        self,
        (head, end): (u64, u64),
        monitor: &mut Monitor<'_>,
        mut visit: impl FnMut(Result<&Transaction, Error>),
    ) -> Result<()> {
        // The first pass has cycle 1.
        let Range { start, end } = head.saturating_sub(self.sectors).max(self.sectors)..end;
        let (mut records, mut assembler) = (Records::new(self, start..end), Assembler::default());
        // The oldest record is usually overwritten in part, and a mount blanks some more after it.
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
