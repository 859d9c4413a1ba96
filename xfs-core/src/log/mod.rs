//! Replaying the log into memory.

#![allow(dead_code, unused_imports)]

mod item;
mod overlay;

pub(crate) use item::Item;
pub(crate) use overlay::Overlay;
