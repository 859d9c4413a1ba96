//! The last error of a thread, and the guard that every call runs in.

use std::any::Any;
use std::cell::RefCell;
use std::ffi::{c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr;

use xfs_core::Place;

use crate::boundary::{Failure, Loans, Result};
use crate::tree::XFSLENS_RT_GROUP;

/// In place of a number that does not apply.
pub const XFSLENS_NONE: u32 = u32::MAX;

/// Where something is wrong.
#[repr(C)]
pub struct xfslens_place {
    /// What was being read, such as "rmap tree", or NULL.
    pub structure: *const c_char,
    /// The inode that it belongs to, or 0.
    pub ino: u64,
    /// The AG that holds it, a realtime group with `XFSLENS_RT_GROUP`, or `XFSLENS_NONE`.
    pub ag: u32,
    /// The block within that AG, or `XFSLENS_NONE`.
    pub block: u32,
}

impl xfslens_place {
    const NOWHERE: Self = Self { structure: ptr::null(), ino: 0, ag: XFSLENS_NONE, block: XFSLENS_NONE };

    pub(crate) fn new(place: Option<Place>, loans: &mut Loans) -> Self {
        place.map_or(Self::NOWHERE, |place| Self {
            structure: loans.lend(place.structure.name()),
            ino: place.ino.map_or(0, |ino| ino.0),
            ag: place
                .ag
                .map(|ag| ag.0)
                .or(place.rt_group.map(|group| XFSLENS_RT_GROUP + group.0))
                .unwrap_or(XFSLENS_NONE),
            block: place.block.map_or(XFSLENS_NONE, |block| block.0),
        })
    }
}

/// A failure with its cause and place.
#[repr(C)]
pub struct xfslens_error {
    /// One line for people, which includes the place. It holds no control characters from the image.
    pub message: *const c_char,
    /// The place, for programs.
    pub place: xfslens_place,
    /// The negative errno.
    pub code: i32,
    /// Zero.
    pub reserved: [u32; 7],
}

impl xfslens_error {
    const NONE: Self =
        Self { message: c"no error".as_ptr(), place: xfslens_place::NOWHERE, code: 0, reserved: [0; 7] };

    pub(crate) fn new(Failure(cause): Failure, loans: &mut Loans) -> Self {
        let (message, place) = (loans.lend(&*cause.message), xfslens_place::new(cause.place, loans));
        Self { message, place, code: -cause.errno, ..Self::NONE }
    }
}

thread_local! {
    static LAST: RefCell<(xfslens_error, Loans)> = RefCell::new((xfslens_error::NONE, Loans::default()));
}

/// The latest failure of a call on this thread. Success does not clear it.
///
/// The result is never NULL, and lasts until this thread's next failure or its end.
#[unsafe(no_mangle)]
pub extern "C" fn xfslens_last_error() -> *const xfslens_error {
    // A thread that is ending may have lost its variables already.
    LAST.try_with(|last| &raw const last.borrow().0).unwrap_or(const { &xfslens_error::NONE })
}

/// Runs the body of a call, and turns a failure or a panic into a negative errno.
#[inline(always)]
pub(crate) fn guard<N: From<i32>>(body: impl FnOnce() -> Result<N>) -> N {
    match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(count)) => count,
        Ok(Err(failure)) => record(failure).into(),
        Err(panic) => record(bug(panic)).into(),
    }
}

/// Frees a handle.
pub(crate) fn free<T>(handle: Option<Box<T>>) {
    guard(|| {
        drop(handle);
        Ok(0)
    });
}

#[cold]
#[inline(never)]
fn record(failure: Failure) -> c_int {
    let (code, mut loans) = (-failure.0.errno, Loans::default());
    let _ = LAST.try_with(|last| last.replace((xfslens_error::new(failure, &mut loans), loans)));
    code
}

#[cold]
fn bug(panic: Box<dyn Any + Send>) -> Failure {
    let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
    Failure::new(libc::ENOTRECOVERABLE, format_args!("a bug in xfslens: {}", message.unwrap_or("a panic")))
}

#[cfg(test)]
mod tests {
    use std::ffi::CStr;

    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        let code: c_int = guard(|| panic!("block {} is nowhere", std::hint::black_box(7)));
        assert_eq!(code, -libc::ENOTRECOVERABLE);
        // SAFETY: the last error and its message last until this thread's next failure.
        let message = unsafe { CStr::from_ptr((*xfslens_last_error()).message) };
        assert_eq!(message, c"a bug in xfslens: block 7 is nowhere");
    }
}
