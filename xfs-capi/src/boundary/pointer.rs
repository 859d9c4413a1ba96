//! Every pointer cast of the crate. `name` is always the argument's name in the header.

use std::any::{TypeId, type_name};
use std::ffi::{CStr, OsStr, c_char, c_int};
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::NonNull;
use std::slice;

use super::failure::{Failure, Result};

/// An argument that must not be NULL.
#[inline(always)]
pub(crate) fn required<T>(argument: Option<T>, name: &str) -> Result<T> {
    #[cold]
    fn null(name: &str) -> Failure {
        Failure::invalid(format_args!("the argument `{name}` is NULL"))
    }
    argument.ok_or_else(|| null(name))
}

/// Stores what `make` returns, if it succeeds. No work is done for an output that is NULL.
#[inline(always)]
pub(crate) fn give<T>(
    output: Option<&mut MaybeUninit<T>>,
    name: &str,
    make: impl FnOnce() -> Result<T>,
) -> Result<c_int> {
    required(output, name)?.write(make()?);
    Ok(0)
}

/// # Safety
/// `text` is NULL, or a string that lasts for `'a`.
pub(crate) unsafe fn string<'a>(text: *const c_char, name: &str) -> Result<&'a [u8]> {
    required(NonNull::new(text.cast_mut()), name)?;
    // SAFETY: it is not NULL, and the caller vouches for the rest.
    Ok(unsafe { CStr::from_ptr(text) }.to_bytes())
}

/// # Safety
/// As for [`string`].
pub(crate) unsafe fn path<'a>(text: *const c_char, name: &str) -> Result<&'a Path> {
    // SAFETY: the contract is the same.
    unsafe { string(text, name) }.map(|bytes| Path::new(OsStr::from_bytes(bytes)))
}

/// Where an array starts. An empty one may be NULL.
#[inline(always)]
fn start_of<T>(items: *mut T, count: usize, name: &str) -> Result<NonNull<T>> {
    if count > isize::MAX as usize / size_of::<T>() {
        return Err(Failure::invalid(format_args!("the argument `{name}` cannot have {count} elements")));
    }
    if count == 0 { Ok(NonNull::dangling()) } else { required(NonNull::new(items), name) }
}

/// # Safety
/// `items` is NULL, or points to `count` values that last for `'a`.
pub(crate) unsafe fn array<'a, T>(items: *const T, count: usize, name: &str) -> Result<&'a [T]> {
    let start = start_of(items.cast_mut(), count, name)?;
    // SAFETY: it is not NULL and not too long, and the caller vouches for the rest.
    Ok(unsafe { slice::from_raw_parts(start.as_ptr(), count) })
}

/// # Safety
/// `items` is NULL, or points to room for `count` values that nothing else uses for `'a`.
pub(crate) unsafe fn array_to_fill<'a, T>(
    items: *mut T,
    count: usize,
    name: &str,
) -> Result<&'a mut [MaybeUninit<T>]> {
    let start = start_of(items, count, name)?;
    // SAFETY: it is not NULL and not too long, and the caller vouches for the rest.
    Ok(unsafe { slice::from_raw_parts_mut(start.cast().as_ptr(), count) })
}

/// The caller's buffer, zeroed, since Rust may not lend out bytes that were never written.
///
/// # Safety
/// `bytes` is NULL, or points to room for `len` bytes that nothing else uses for `'a`.
pub(crate) unsafe fn array_mut<'a>(bytes: *mut u8, len: usize, name: &str) -> Result<&'a mut [u8]> {
    let start = start_of(bytes, len, name)?;
    // SAFETY: it is not NULL and not too long, and the caller vouches for the rest.
    unsafe {
        start.write_bytes(0, len);
        Ok(slice::from_raw_parts_mut(start.as_ptr(), len))
    }
}

/// Copies as much of `text` as fits, with a NUL, as snprintf() does. Returns the length of all of it.
///
/// # Safety
/// As for [`array_mut`].
pub(crate) unsafe fn give_text(text: &str, buffer: *mut c_char, capacity: usize) -> Result<i64> {
    // SAFETY: the contract is the same, for no more bytes.
    let buffer = unsafe { array_mut(buffer.cast(), capacity.min(text.len() + 1), "buffer") }?;
    let len = buffer.len().saturating_sub(1);
    buffer[..len].copy_from_slice(&text.as_bytes()[..len]);
    Ok(text.len() as i64)
}

/// The caller's array of records with its type put aside, so that it can pass through a trait object.
pub(crate) struct Slots<'a> {
    start: NonNull<()>,
    capacity: usize,
    record: TypeId,
    borrow: PhantomData<&'a mut ()>,
}

impl<'a> Slots<'a> {
    /// # Safety
    /// `records` is NULL, or points to room for `capacity` values that nothing else uses for `'a`.
    #[inline(always)]
    pub unsafe fn new<R: 'static>(records: *mut R, capacity: usize) -> Result<Self> {
        if capacity == 0 {
            return Err(Failure::invalid("the argument `capacity` is 0"));
        }
        // The count is returned as an int.
        let capacity = capacity.min(c_int::MAX as usize);
        let start = start_of(records, capacity, "records")?.cast();
        Ok(Self { start, capacity, record: TypeId::of::<R>(), borrow: PhantomData })
    }

    /// The array, if it is one of `R`.
    #[inline(always)]
    pub fn of<R: 'static>(self) -> Result<&'a mut [MaybeUninit<R>]> {
        if self.record != TypeId::of::<R>() {
            return Err(wrong_record(type_name::<R>()));
        }
        // SAFETY: `new` was given this type and this capacity.
        Ok(unsafe { slice::from_raw_parts_mut(self.start.cast().as_ptr(), self.capacity) })
    }
}

#[cold]
fn wrong_record(rust_name: &str) -> Failure {
    let name = rust_name.rsplit("::").next().unwrap_or(rust_name);
    Failure::invalid(format_args!("the records of this iterator are `struct {name}`"))
}

/// A struct that starts with its own size, so that programs and libraries of different ages can share it.
///
/// # Safety
/// The first field is a `usize`, there is no padding, and any field may be zero.
pub(crate) unsafe trait Extensible: Sized {
    /// Its size in the release that introduced it. State it when the struct first grows.
    const FIRST_SIZE: usize = size_of::<Self>();

    /// Copies the caller's struct. What it lacks is zero, as is everything if it is NULL.
    ///
    /// # Safety
    /// `given` is NULL, or points to as many bytes as its first field says.
    unsafe fn read(given: *const Self, name: &str) -> Result<Self> {
        /// Beyond this, `size` is taken to be uninitialised.
        const MAX_SIZE: usize = 4096;
        let mut ours = MaybeUninit::<Self>::zeroed();
        // SAFETY: the first field is the size.
        if let Some(&size) = unsafe { given.cast::<usize>().as_ref() } {
            if !(Self::FIRST_SIZE..=MAX_SIZE).contains(&size) {
                return Err(Failure::invalid(format_args!(
                    "`{name}->size` is {size}, not the struct's size"
                )));
            }
            // SAFETY: the caller vouches for `size` bytes.
            let bytes = unsafe { slice::from_raw_parts(given.cast::<u8>(), size) };
            let (known, unknown) = bytes.split_at(size.min(size_of::<Self>()));
            if unknown.iter().any(|&byte| byte != 0) {
                let message = format_args!("`{name}` sets fields that this release does not know");
                return Err(Failure::new(libc::E2BIG, message));
            }
            // SAFETY: `known` is no longer than `Self`.
            unsafe { ours.as_mut_ptr().cast::<u8>().copy_from_nonoverlapping(known.as_ptr(), known.len()) };
        }
        // SAFETY: each field is the caller's or zero.
        Ok(unsafe { ours.assume_init() })
    }
}
