//! A verb's way to the user: rows on standard output, all else on standard error, and the exit status.

use std::fmt::Display;
use std::io::{self, Write};

use xfs_core::{Answer, Monitor, Warning};

use crate::failure::{Failure, Result, Status};
use crate::hint::hinted;
use crate::output::{Output, escape, progress};

/// A ruined image fails in thousands of places; this many are printed.
const MAX_GAPS_SHOWN: u64 = 20;

pub struct Console {
    pub out: Output,
    /// What to exit with if the verb runs to its end and nothing was missing.
    pub status: Status,
    gaps: u64,
    /// Several stages of one answer often meet the same obstacle.
    gaps_shown: Vec<String>,
}

impl Console {
    pub fn new(json: bool) -> Self {
        Self { out: Output::new(json), status: Status::Answered, gaps: 0, gaps_shown: Vec::new() }
    }

    pub fn warn(&self, message: impl Display) {
        tell(format_args!("warning: {message}"));
    }

    /// Passes on the library's warnings, each with the option that helps.
    pub fn warn_of(&self, warnings: &[Warning]) {
        warnings.iter().for_each(|warning| self.warn(hinted(warning, warning.hint())));
    }

    /// Notes that the answer is only partial, and why.
    pub fn gap(&mut self, cause: impl Display) {
        let cause = cause.to_string();
        if self.gaps_shown.contains(&cause) {
            return;
        }
        self.gaps += 1;
        if self.gaps <= MAX_GAPS_SHOWN {
            tell(&cause);
            self.gaps_shown.push(cause);
        }
    }

    /// Like [`gap`](Self::gap), for what the user must be told however many there are.
    pub fn loss(&mut self, message: impl Display) {
        self.gaps = self.gaps.max(1);
        tell(message);
    }

    pub fn is_partial(&self) -> bool {
        self.gaps > 0
    }

    /// Turns a failure into a gap, so that the verb can go on.
    #[inline]
    pub fn tolerate<T>(&mut self, result: xfs_core::Result<T>) -> Option<T> {
        result.map_err(|error| self.gap(error)).ok()
    }

    /// Runs long work behind a progress bar.
    pub fn watch<T>(&self, work: impl FnOnce(&mut Monitor<'_>) -> xfs_core::Result<T>) -> Result<T> {
        Ok(progress::with_bar(work)?)
    }

    /// Runs long work behind a progress bar, and reports its answer's warnings and gaps.
    pub fn ask<T>(
        &mut self,
        work: impl FnOnce(&mut Monitor<'_>) -> xfs_core::Result<Answer<T>>,
    ) -> Result<T> {
        let answer = self.watch(work)?;
        Ok(self.take(answer))
    }

    /// Reports an answer's warnings and gaps.
    pub fn take<T>(&mut self, answer: Answer<T>) -> T {
        let (value, caveats) = answer.into_parts();
        self.warn_of(caveats.warnings());
        caveats.gaps().iter().for_each(|gap| self.gap(hinted(gap, gap.hint())));
        self.gaps += caveats.gap_count() - caveats.gaps().len() as u64;
        value
    }

    /// Like [`ask`](Self::ask), and also tells whether the answer has gaps.
    pub fn ask_partial<T>(
        &mut self,
        work: impl FnOnce(&mut Monitor<'_>) -> xfs_core::Result<Answer<T>>,
    ) -> Result<(T, bool)> {
        let before = self.gaps;
        Ok((self.ask(work)?, self.gaps > before))
    }

    /// Flushes the output, and says why the answer is missing or partial if it is.
    pub fn finish(mut self, outcome: Result) -> Status {
        let flushed = self.out.flush();
        if let Err(Failure::Message(message)) = outcome.and(flushed) {
            tell(message);
            return Status::Unanswered;
        }
        match self.gaps {
            0 => return self.status,
            1..=MAX_GAPS_SHOWN => tell("the answer is incomplete"),
            gaps => tell(format_args!(
                "the answer is incomplete: {} more errors are not shown",
                gaps - MAX_GAPS_SHOWN
            )),
        }
        Status::Unanswered
    }
}

pub fn tell(message: impl Display) {
    let mut line = b"xfslens: ".to_vec();
    escape::message(&mut line, &message.to_string());
    line.push(b'\n');
    // With standard error gone there is nobody left to tell.
    let _ = io::stderr().write_all(&line);
}
