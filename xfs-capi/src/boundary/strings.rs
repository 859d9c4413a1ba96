//! Strings that are lent to C.

use std::ffi::c_char;
use std::ptr;

/// Holds what the pointers in some records point to. They last until it is cleared.
#[derive(Default)]
pub(crate) struct Strings {
    strings: Vec<Vec<u8>>,
    lists: Vec<Vec<*const c_char>>,
}

impl Strings {
    /// Lends `bytes`, with a NUL after them.
    pub fn lend(&mut self, bytes: impl Into<Vec<u8>>) -> *const c_char {
        let mut bytes = bytes.into();
        bytes.push(0);
        let start = bytes.as_ptr().cast();
        self.strings.push(bytes);
        start
    }

    /// Lends an array of strings, with a NULL after them.
    pub fn lend_list(&mut self, list: Vec<Vec<u8>>) -> *const *const c_char {
        let list: Vec<_> = list.into_iter().map(|bytes| self.lend(bytes)).chain([ptr::null()]).collect();
        let start = list.as_ptr();
        self.lists.push(list);
        start
    }

    pub fn clear(&mut self) {
        self.strings.clear();
        self.lists.clear();
    }
}
