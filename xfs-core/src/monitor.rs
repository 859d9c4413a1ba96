//! [`Monitor`], which every long call takes: it reports progress to the caller, who can cancel the work.

use std::fmt;
use std::ops::ControlFlow;

use crate::error::{Error, ErrorKind, Result};

/// How far one stage of a long call has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done, for people: "reading inodes". A call may have several stages.
    pub stage: &'static str,
    /// Units of this stage that are finished.
    pub done: u64,
    /// Units that this stage has. It grows in a stage that finds its work as it goes.
    pub total: u64,
}

type Callback<'a> = Box<dyn FnMut(Progress) -> ControlFlow<()> + 'a>;

/// Passed to every call that can take long. Its callback runs on the calling thread only.
#[derive(Default)]
pub struct Monitor<'a> {
    callback: Option<Callback<'a>>,
}

impl<'a> Monitor<'a> {
    /// Reports nothing and never cancels.
    pub fn none() -> Self {
        Self::default()
    }

    /// When `callback` breaks, the call ends soon after with [`ErrorKind::Cancelled`].
    pub fn new(callback: impl FnMut(Progress) -> ControlFlow<()> + 'a) -> Self {
        Self { callback: Some(Box::new(callback)) }
    }

    /// Watches a further round of a stage in which `earlier` units are already finished.
    pub(crate) fn after(&mut self, earlier: u64) -> Monitor<'_> {
        let Some(callback) = &mut self.callback else { return Monitor::none() };
        Monitor::new(move |round| {
            callback(Progress { done: earlier + round.done, total: earlier + round.total, ..round })
        })
    }

    pub(crate) fn report(&mut self, stage: &'static str, done: u64, total: u64) -> Result<()> {
        match self.callback.as_mut().map(|callback| callback(Progress { stage, done, total })) {
            Some(ControlFlow::Break(())) => {
                Err(Error::new(ErrorKind::Cancelled, format_args!("cancelled while {stage}")))
            }
            _ => Ok(()),
        }
    }
}

impl fmt::Debug for Monitor<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor").finish_non_exhaustive()
    }
}
