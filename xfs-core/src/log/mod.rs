//! Replaying the log into memory.

#![allow(dead_code, unused_imports)]

mod intents;
mod item;
mod overlay;
pub(crate) mod step;

pub(crate) use intents::Intents;
pub(crate) use item::Item;
pub(crate) use overlay::Overlay;
