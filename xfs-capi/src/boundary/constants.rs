//! The integers that stand for Rust's enums and flags.

use std::ffi::{CString, c_char};
use std::ptr;
use std::sync::OnceLock;

use super::failure::{Failure, Result};

/// The constants of one enum, and what the command calls them.
pub(crate) struct Constants<N: 'static, T: 'static> {
    pairs: &'static [(N, T)],
    names: OnceLock<Vec<CString>>,
}

impl<N: Copy + Default + PartialEq, T: Copy + PartialEq> Constants<N, T> {
    pub const fn new(pairs: &'static [(N, T)]) -> Self {
        Self { pairs, names: OnceLock::new() }
    }

    /// 0 for a value without a constant.
    pub fn number(&self, value: T) -> N {
        self.pairs.iter().find(|pair| pair.1 == value).map_or_else(N::default, |pair| pair.0)
    }

    /// A string that lasts for good, or NULL for an unknown number. `name` is the same in every call.
    pub fn name(&self, number: N, name: fn(T) -> &'static str) -> *const c_char {
        let terminated = |pair: &(N, T)| CString::new(name(pair.1)).unwrap_or_default();
        let names = self.names.get_or_init(|| self.pairs.iter().map(terminated).collect());
        self.pairs.iter().position(|pair| pair.0 == number).map_or(ptr::null(), |index| names[index].as_ptr())
    }
}

/// `bit` if `set`.
#[inline(always)]
pub(crate) fn flag(set: bool, bit: u32) -> u32 {
    u32::from(set) * bit
}

/// Refuses bits outside `known`, so that a later release can give them a meaning. Tests for the others.
#[inline(always)]
pub(crate) fn known_flags(flags: u32, known: u32) -> Result<impl Fn(u32) -> bool> {
    #[cold]
    fn unknown(bits: u32) -> Failure {
        Failure::invalid(format_args!("the flags {bits:#x} mean nothing here"))
    }
    if flags & !known == 0 { Ok(move |bit| flags & bit != 0) } else { Err(unknown(flags & !known)) }
}
