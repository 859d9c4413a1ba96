//! The C ABI of xfslens. It translates, and knows nothing of XFS that `xfs_core` does not tell it.
//!
//! `include/xfslens.h` is generated from this crate, in the order of the modules below, so the doc
//! comments of public items are written for the C reader. The rules that hold for every function
//! stand once, in `cbindgen.toml`.
//!
//! A pointer to one object arrives as an `Option` of a reference or a `Box`, which has the same ABI.
//! Only functions that take strings, arrays or callbacks are `unsafe`.

#![allow(non_camel_case_types, reason = "types have the names that C knows them by")]
#![allow(clippy::missing_safety_doc, reason = "the header's preamble is the contract of every function")]
#![warn(missing_docs)]

// A module uses only those before it.
mod boundary;

mod error;

mod iter;

mod monitor;

mod bytes;

mod reader;

mod open_options;

mod open;

mod features;

mod info;

mod address;

mod volumes;

mod stat;

mod inode;

mod mapping;

mod tree;

mod owners;

mod listing;

mod names;

mod log;

mod hits;

mod rescue;

mod salvage;

mod sharing;

mod changes;

mod space;

mod check;

mod output;

mod recover;

mod deleted;

mod extract;

mod edit;

mod live;

pub use {
    address::*, bytes::*, changes::*, check::*, deleted::*, edit::*, error::*, extract::*, features::*,
    hits::*, info::*, inode::*, iter::*, listing::*, live::*, log::*, mapping::*, monitor::*, names::*,
    open::*, open_options::*, output::*, owners::*, reader::*, recover::*, rescue::*, salvage::*, sharing::*,
    space::*, stat::*, tree::*, volumes::*,
};
