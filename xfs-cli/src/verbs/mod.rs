//! A file for each verb: its arguments, whose doc comment is its help, and `run`.

pub mod cat;
pub mod check;
pub mod clone;
pub mod dedupe;
pub mod demo;
pub mod diff;
pub mod du;
pub mod dump;
pub mod extents;
pub mod extract;
pub mod generate;
pub mod info;
pub mod log;
pub mod ls;
pub mod map;
pub mod mount;
pub mod owners;
pub mod punch;
pub mod rebuild;
pub mod recover;
pub mod replay;
pub mod shared;
pub mod stat;
pub mod used;
pub mod volumes;
pub mod write;
