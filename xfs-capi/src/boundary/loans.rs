//! Strings and arrays that are lent to C.

use std::any::Any;
use std::ffi::c_char;
use std::ptr;

/// Holds what the pointers in some records point to. They last until it is cleared.
#[derive(Default)]
pub(crate) struct Loans {
    strings: Vec<Vec<u8>>,
    arrays: Vec<Box<dyn Any>>,
}

impl Loans {
    /// Lends `bytes`, with a NUL after them.
    pub fn lend(&mut self, bytes: impl Into<Vec<u8>>) -> *const c_char {
        let mut bytes = bytes.into();
        bytes.push(0);
        let start = bytes.as_ptr().cast();
        self.strings.push(bytes);
        start
    }

    /// NULL for `None`.
    pub fn lend_if_any(&mut self, bytes: Option<impl Into<Vec<u8>>>) -> *const c_char {
        bytes.map_or(ptr::null(), |bytes| self.lend(bytes))
    }

    /// NULL if there are no `items`.
    pub fn lend_array<T: 'static>(&mut self, items: Vec<T>) -> *const T {
        let start = items.first().map_or(ptr::null(), |_| items.as_ptr());
        self.arrays.push(Box::new(items));
        start
    }

    /// Lends an array of strings, with a NULL after them.
    pub fn lend_list(&mut self, list: Vec<Vec<u8>>) -> *const *const c_char {
        let list = list.into_iter().map(|bytes| self.lend(bytes)).chain([ptr::null()]).collect();
        self.lend_array(list)
    }

    pub fn clear(&mut self) {
        self.strings.clear();
        self.arrays.clear();
    }
}
