//! Answers from damaged and failing images: right, or marked as partial.

mod derived;
mod edits;
mod extraction;
mod faulty;
mod guard;
mod lost_names;
mod operations;
mod read_errors;
mod recover;
