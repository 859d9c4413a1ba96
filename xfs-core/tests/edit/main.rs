//! Edits, judged by the kernel, `xfs_repair` and the recorded answers.

mod churn;
mod dedupe;
mod differential;
mod operations;
mod output;
mod rebuild;
mod refusals;
mod script;
mod space;
mod support;
mod trim;
