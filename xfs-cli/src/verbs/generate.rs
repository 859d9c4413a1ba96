use std::path::{Path, PathBuf};
use std::{fs, io};

use clap_complete::Shell;

use crate::failure::{Failure, Result};

/// Write the manual pages into DIR/man1 and the shell completions into DIR/completions
#[derive(clap::Args)]
pub struct Args {
    dir: PathBuf,
}

pub fn run(args: Args, command: clap::Command) -> Result {
    write_all(&args.dir, command).map_err(|cause| Failure::on_file("write into", &args.dir, cause))
}

fn write_all(dir: &Path, mut command: clap::Command) -> io::Result<()> {
    let (pages, completions) = (dir.join("man1"), dir.join("completions"));
    fs::create_dir_all(&pages)?;
    fs::create_dir_all(&completions)?;
    clap_mangen::generate_to(command.clone(), pages)?;
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        clap_complete::generate_to(shell, &mut command, "xfslens", &completions)?;
    }
    Ok(())
}
