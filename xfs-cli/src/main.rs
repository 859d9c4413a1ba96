//! The `xfslens` command.

#![deny(unsafe_code)]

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
mod pax;
mod verbs;

use std::process::ExitCode;

use clap::Parser;

use crate::command::Command;
use crate::console::Console;

fn main() -> ExitCode {
    let command = Command::parse();
    let mut console = Console::new(command.json);
    let outcome = command.run(&mut console);
    ExitCode::from(console.finish(outcome) as u8)
}
