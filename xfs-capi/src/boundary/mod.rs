//! What it takes to cross from C and back: failures, pointers, lifetimes, strings and constants.

mod constants;
mod failure;
mod hint;
mod keep;
mod loans;
mod pointer;

pub(crate) use constants::{Constants, flag, known_flags};
pub(crate) use failure::{Failure, Result};
pub(crate) use hint::hinted;
pub(crate) use keep::Keeping;
pub(crate) use loans::Loans;
pub(crate) use pointer::{
    Extensible, Slots, array, array_mut, array_to_fill, give, give_text, path, required, string,
};
