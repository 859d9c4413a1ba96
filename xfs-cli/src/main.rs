//! The `xfslens` command: arguments and output, over the public interface of `xfs-core`.
//!
//! `command.rs` lists the verbs, and each has a file in `verbs/`. A verb takes its arguments from `args/`,
//! asks the library, and gives rows to `console.rs`, which `output/` prints as a table or as JSON.

#![forbid(unsafe_code)]

mod args;
mod command;
mod console;
mod failure;
mod fuse;
mod hint;
mod live;
mod map;
mod measured;
mod output;
mod verbs;

use std::process::ExitCode;

use clap::Parser;

use crate::command::Command;
use crate::console::Console;

fn main() -> ExitCode {
    let command = Command::parse_from(verbs::du::with_help_restored(std::env::args_os().collect()));
    let mut console = Console::new(command.json);
    let outcome = command.run(&mut console);
    ExitCode::from(console.finish(outcome) as u8)
}
