//! Watching and cancelling long work.

use std::ffi::{c_char, c_int, c_void};
use std::ops::ControlFlow;

use xfs_core::{Monitor, Progress};

use crate::boundary::{Extensible, Loans, Result};

/// How far one stage of a long call has come.
#[repr(C)]
pub struct xfslens_progress {
    /// What is being done, for people: "reading inodes". A call may have several stages.
    pub stage: *const c_char,
    /// Units of this stage that are finished.
    pub done: u64,
    /// Units that this stage has.
    pub total: u64,
    /// Zero.
    pub reserved: [u64; 2],
}

/// Every call that can take long takes one of these, or NULL.
#[repr(C)]
pub struct xfslens_monitor {
    /// The size of this struct.
    pub size: usize,
    /// Called now and then, on the calling thread only. What it is shown lasts until it returns.
    /// If it returns anything but 0, the call ends soon after with -ECANCELED.
    pub progress:
        Option<unsafe extern "C" fn(context: *mut c_void, progress: *const xfslens_progress) -> c_int>,
    /// Passed to `progress`.
    pub context: *mut c_void,
}

// SAFETY: it has three pointer-sized fields that may be zero, the size first.
unsafe impl Extensible for xfslens_monitor {}

/// # Safety
/// `monitor` is NULL or as the header describes it, and the result does not outlive the call.
pub(crate) unsafe fn monitor_of(monitor: *const xfslens_monitor) -> Result<Monitor<'static>> {
    // SAFETY: the caller vouches for it.
    let monitor = unsafe { xfslens_monitor::read(monitor, "monitor") }?;
    let Some(callback) = monitor.progress else { return Ok(Monitor::none()) };
    Ok(Monitor::new(move |Progress { stage, done, total, .. }| {
        let mut loans = Loans::default();
        let progress = xfslens_progress { stage: loans.lend(stage), done, total, reserved: [0; 2] };
        // SAFETY: the callback gets its own context, and a struct that outlives it.
        match unsafe { callback(monitor.context, &progress) } {
            0 => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        }
    }))
}
